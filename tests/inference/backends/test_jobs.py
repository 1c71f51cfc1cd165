"""A device's job is cancelled on every way out, as users pay for one that runs on."""

import signal
import subprocess
import sys
import threading
from unittest import mock

import pytest
from qiskit import QuantumCircuit

from eqs_serve import DeviceError, DeviceTimeout
from eqs_serve.inference.backends.devices import jobs
from eqs_serve.inference.backends.devices.providers import Provider
from tests.devices import Stuck
from tests.server.harness import PATIENCE

CIRCUIT = QuantumCircuit(1, 1)
CIRCUIT.measure(0, 0)
DOWN = ConnectionError("the network is down")


def run(submit, timeout=PATIENCE):
    return jobs.run_job(Provider(submit, None, None), [CIRCUIT], 8, "it", timeout, None)


@pytest.mark.parametrize(
    ("cancels", "is_over", "ending"),
    [
        ([None], False, "down, and was cancelled"),
        ([DOWN, DOWN, None], False, "down, and was cancelled"),
        ([DOWN] * 4, False, "down, and could not be cancelled: it may still run"),
        ([RuntimeError("it has failed already")], True, "down"),
    ],
)
def test_a_failed_poll_cancels_the_job_and_says_how_that_went(
    monkeypatch, cancels, is_over, ending
):
    monkeypatch.setattr(jobs, "_PAUSES", [0] * 4)
    job = mock.Mock(job_id=lambda: "j-1", in_final_state=lambda: is_over)
    job.result.side_effect, job.cancel.side_effect = DOWN, cancels
    with pytest.raises(DeviceError, match=f"^job j-1 on it failed: .*{ending}$"):
        run(lambda circuits, shots: job)
    assert job.cancel.call_count == len(cancels)


def test_a_job_that_is_submitted_after_its_caller_has_left_is_cancelled(monkeypatch):
    monkeypatch.setattr(jobs, "_CANCEL_SECONDS", 0)
    job, has_left = Stuck(), threading.Event()
    with pytest.raises(DeviceTimeout, match="may still run"):
        run(lambda circuits, shots: has_left.wait() and job, timeout=0.01)
    has_left.set()
    assert job.cancelled.wait(PATIENCE)


PROGRAM = """
import os, signal, sys, threading, time
from eqs_serve.inference.backends.devices.jobs import run_job

class Sampler:
    def submit(self, circuits, shots): return self
    def job_id(self): return "j-1"
    def cancel(self): print("cancelled", flush=True)
    def result(self):
        waiting.set()
        if how != "exit":
            os.kill(os.getpid(), getattr(signal, how))
        time.sleep(1000)

how, waiting, job = sys.argv[1], threading.Event(), (Sampler(), [None], 8, "it", 1000, None)
if how == "exit":
    threading.Thread(target=run_job, args=job, daemon=True).start()
    waiting.wait()
else:
    signal.signal(signal.SIGINT, signal.default_int_handler)
    run_job(*job)
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("how", "status"), [("SIGTERM", -signal.SIGTERM), ("SIGINT", -signal.SIGINT), ("exit", 0)]
)
def test_a_process_that_ends_cancels_its_job_first(how, status):
    command = [sys.executable, "-c", PROGRAM, how]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    assert (ended.stdout, ended.returncode) == ("cancelled\n", status), ended.stderr
