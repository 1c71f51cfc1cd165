"""A device of any width, whose two-qubit gates do nothing. It keeps its jobs in a folder."""

import os
import signal
from pathlib import Path

import numpy as np
from qiskit.primitives import BaseSamplerV2, BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.transpiler import PassManager

from eqs_serve import Device


class ProductSampler(BaseSamplerV2):
    """It misreads one bit in 20. `KILLED_IN_JOB` kills the process while it waits for that job."""

    def run(self, pubs, *, shots=None):
        Path("jobs").mkdir(exist_ok=True)
        job = Job(str(len(jobs())))
        np.savez(job.file, chances=list(map(chances_of, pubs)), shots=shots)
        return job


class Job:
    def __init__(self, number):
        self.number, self.file = number, Path(f"jobs/{number}.npz")

    def job_id(self):
        return self.number

    def status(self):
        return "DONE"

    def result(self):
        if os.environ.get("KILLED_IN_JOB") == self.number:
            os.kill(os.getpid(), signal.SIGKILL)
        (chances, shots), generator = (
            jobs()[int(self.number)],
            np.random.default_rng(int(self.number)),
        )
        bits = (generator.random((shots, len(ones))) < 0.05 + 0.9 * ones for ones in chances)
        arrays = (BitArray.from_bool_array(each, order="little") for each in bits)
        return PrimitiveResult([SamplerPubResult(DataBin(c=array)) for array in arrays])


def chances_of(circuit):
    qubits = {qubit: np.array([1, 0], complex) for qubit in circuit.qubits}
    for step in circuit.data:
        if len(step.qubits) == 1 and step.name != "measure":
            qubits[step.qubits[0]] = step.matrix @ qubits[step.qubits[0]]
    return [abs(state[1]) ** 2 for state in qubits.values()]


def jobs():
    """For each job so far: (circuits, qubits) of the chances of a 1, and the shots."""
    found = []
    while (file := Job(len(found)).file).exists():
        with np.load(file) as stored:
            found.append((stored["chances"], int(stored["shots"])))
    return found


def device():
    return Device(ProductSampler(), pass_manager=PassManager(), name="product", retrieve=Job)
