"""Samplers that stand in for a device's faults, and factories to name with ``--backend``."""

import threading

from qiskit.primitives import BaseSamplerV2, StatevectorSampler
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError
from qiskit_aer.primitives import SamplerV2


class Recording(BaseSamplerV2):
    """Notes each job's circuits and shots. From job number `fails_at` on, it fails."""

    def __init__(self, inner=None, fails_at=None):
        self.inner, self.fails_at, self.jobs = inner or SamplerV2(), fails_at, []

    def run(self, pubs, *, shots=None):
        if len(self.jobs) == self.fails_at:
            raise RuntimeError("the fridge is warm")
        self.jobs.append((list(pubs), shots))
        return self.inner.run(pubs, shots=shots)

    @property
    def sizes(self):
        return [(len(circuits), shots) for circuits, shots in self.jobs]

    @property
    def total_shots(self):
        return sum(SamplerPub.coerce(pub, shots).shots for pubs, shots in self.jobs for pub in pubs)


class Stuck(BaseSamplerV2):
    """A sampler that is also its one job, which waits in a queue until it is cancelled."""

    def __init__(self):
        self.submitted, self.cancelled = threading.Event(), threading.Event()

    def run(self, pubs, *, shots=None):
        self.submitted.set()
        return self

    def job_id(self):
        return "j-17"

    def result(self):
        self.cancelled.wait()
        raise RuntimeError("the job was cancelled")

    def cancel(self):
        self.cancelled.set()


def ideal():
    return StatevectorSampler()


def misreading():
    """A device that reads most bits the wrong way round."""
    noise = NoiseModel()
    noise.add_all_qubit_readout_error(ReadoutError([[0.05, 0.95], [0.97, 0.03]]))
    return AerSimulator(noise_model=noise)


def failing_on_the_third_job():
    return Recording(fails_at=2)
