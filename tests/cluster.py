"""A real Dask scheduler and worker processes on loopback.

A test module gets the `cluster` fixture with ``pytest_plugins = ["tests.cluster"]``. It has two
workers at the start of each test, so a test may kill one. They run in a folder of their own, where
a test's relative paths mean nothing.
"""

import os
import subprocess
import sys

import pytest
from distributed import Client

from tests.conftest import ROOT
from tests.server.harness import PATIENCE, free_port, is_listening, wait_for

# Without an address, even a switched-off dashboard listens on every interface.
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Cluster:
    def __init__(self, folder):
        self._folder, self._port, self.workers = folder, free_port(), []
        self.address = f"tcp://127.0.0.1:{self._port}"
        self.scheduler = self._start("dask_scheduler", "--port", str(self._port))

    def _start(self, program, *flags):
        command = [sys.executable, "-m", f"distributed.cli.{program}", *flags, *LOOPBACK]
        paths = os.pathsep.join([str(ROOT), str(ROOT / "builder")])
        with (self._folder / "log").open("ab") as log:
            return subprocess.Popen(
                command, cwd=self._folder, stderr=log, env=os.environ | {"PYTHONPATH": paths}
            )

    def scale(self, size):
        """Kill or start workers, and wait until the scheduler knows of `size`."""
        while len(self.workers) > size:
            self.kill_worker()
        flags = ["--no-nanny", "--nthreads", "1", "--local-directory", str(self._folder)]
        # First, or a worker may take the scheduler's port for itself.
        wait_for(lambda: is_listening(self._port), "the scheduler")
        while len(self.workers) < size:
            self.workers.append(self._start("dask_worker", self.address, *flags))
        with self.client() as client:
            wait_for(lambda: len(client.nthreads()) == size, f"{size} workers")

    def client(self):
        return Client(self.address, timeout=PATIENCE, set_as_default=False)

    def kill_worker(self):
        """SIGKILL, with no nanny to start it again."""
        worker = self.workers.pop(0)
        worker.kill()
        worker.wait()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in [*self.workers, self.scheduler]:
            process.kill()
            process.wait()


@pytest.fixture(scope="session")
def running_cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster")) as running:
        yield running


@pytest.fixture
def cluster(running_cluster):
    running_cluster.scale(2)
    return running_cluster


@pytest.fixture
def empty_cluster(tmp_path_factory):
    """A scheduler of the test's own, with no workers."""
    with Cluster(tmp_path_factory.mktemp("cluster")) as empty:
        empty.scale(0)
        yield empty
