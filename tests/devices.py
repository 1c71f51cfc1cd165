"""Samplers that stand in for a device's faults, and factories to name with ``--backend``."""

import threading

from qiskit.circuit import Measure, Parameter
from qiskit.circuit.library import CZGate, RZGate, SXGate, XGate
from qiskit.primitives import BaseSamplerV2, StatevectorSampler
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.transpiler import InstructionProperties, Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError
from qiskit_aer.primitives import SamplerV2

from eqs_serve import Device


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


def line_target(width, gate_error=0.0, readout_error=0.0):
    """A line of qubits with IBM's gates, whose only errors are those of cz and of reading."""
    target = Target(description=f"line_{width}", num_qubits=width)
    for gate in (RZGate(Parameter("angle")), SXGate(), XGate(), Measure()):
        error = readout_error if gate.name == "measure" else 0.0
        target.add_instruction(
            gate, {(q,): InstructionProperties(error=error) for q in range(width)}
        )
    pairs = [pair for low in range(width - 1) for pair in ((low, low + 1), (low + 1, low))]
    target.add_instruction(CZGate(), {p: InstructionProperties(error=gate_error) for p in pairs})
    return target


RECORDED = Recording()


def recorded():
    """It runs without noise, on a chip that is nearly without."""
    return Device(RECORDED, line_target(5, 1e-5, 1e-5), name="recorded")


def poor():
    """It runs without noise too, but its records say otherwise."""
    return Device(RECORDED, line_target(5, 0.15, 0.03), name="poor")
