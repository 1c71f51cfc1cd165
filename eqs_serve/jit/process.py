"""A process that fills the compile cache. It never outlives the one that started it."""

import contextlib
import importlib
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

from eqs_serve.errors import EqsError

Job = Callable[[], object]  # It is pickled, and calls the compiled code that is wanted.
_PROGRAM = f"import {__name__} as process; process.do_jobs()"


def job_for(function: Any, signature: Any) -> Job:
    """Compile one entry point, and do not run it."""
    return partial(_compile, function.__module__, function.__name__, signature)


def _compile(module: str, name: str, signature: Any) -> None:
    getattr(importlib.import_module(module), name).compile(signature)


@contextlib.contextmanager
def compiling(
    jobs: list[Job], settings: Mapping[str, str], *, is_quiet: bool = False
) -> Iterator["subprocess.Popen[bytes]"]:
    """A process that does `jobs`, with `settings` in its environment, until the block ends."""
    paths = {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    threads = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    with subprocess.Popen(
        [sys.executable, "-P", "-c", _PROGRAM],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL if is_quiet else None,
        env={**os.environ, **paths, **threads, **settings},
        start_new_session=True,  # Ctrl-C is for the parent.
    ) as process:
        try:
            assert process.stdin is not None
            pickle.dump(jobs, process.stdin)
            process.stdin.flush()
            yield process
        finally:
            process.kill()


def do_jobs() -> None:
    jobs = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    for job in jobs:
        with contextlib.suppress(EqsError):  # such as a bundle that has been removed since
            job()


def _end_with_parent() -> None:
    """Its end of the pipe closes even if it is killed."""
    os.read(0, 1)
    os._exit(1)
