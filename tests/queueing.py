"""A provider whose queue is the folder `queue`, so that its jobs outlive a process.

Each job is a file, which tests read as the provider's log, and change to move the job along.
"""

import json
import time
from pathlib import Path

from qiskit.primitives import (
    BaseSamplerV2,
    BitArray,
    DataBin,
    PrimitiveResult,
    SamplerPubResult,
    StatevectorSampler,
)
from qiskit.providers import JobStatus

from eqs_serve import Device

QUEUE = Path("queue")


def log():
    return {file.stem: json.loads(file.read_text()) for file in sorted(QUEUE.glob("*.json"))}


def move(status, *ids):
    """Give some jobs, or else all that are queued, a new status."""
    for job_id in ids or [key for key, job in log().items() if job["status"] == "QUEUED"]:
        store(job_id, log()[job_id] | {"status": status})


def store(job_id, job):
    QUEUE.mkdir(exist_ok=True)
    (QUEUE / "new").write_text(json.dumps(job))
    (QUEUE / "new").replace(QUEUE / f"{job_id}.json")


class Job:
    def __init__(self, job_id):
        self._id = job_id
        self.status()

    def job_id(self):
        return self._id

    def status(self):
        return JobStatus[log()[self._id]["status"]]

    def cancel(self):
        move("CANCELLED", self._id)

    def result(self):
        while self.status() == JobStatus.QUEUED:
            time.sleep(0.01)
        if self.status() != JobStatus.DONE:
            raise RuntimeError("calibration was lost, see https://queue.invalid/?token=SECRET")
        arrays = [BitArray.from_counts(c, len(min(c))) for c in log()[self._id]["counts"]]
        return PrimitiveResult([SamplerPubResult(DataBin(c=bits)) for bits in arrays])


class Queue(BaseSamplerV2):
    """A circuit always gets the same counts, so that two commands can be compared."""

    status, order = "QUEUED", 1

    def run(self, pubs, *, shots=None):
        results = StatevectorSampler(seed=0).run(pubs, shots=shots).result()
        counts = [{k[:: self.order]: n for k, n in r.data.c.get_counts().items()} for r in results]
        job = {"status": self.status, "shots": shots, "counts": counts}
        job["names"] = [circuit.name for circuit in pubs]
        job["circuits"] = [str([(i.name, i.params) for i in circuit.data]) for circuit in pubs]
        store(job_id := f"q-{len(log()) + 1}", job)
        return Job(job_id)


def queue(**fields):
    return Device(type("Queue", (Queue,), fields)(), name="far", retrieve=Job)


def prompt():
    return queue(status="DONE")


def backwards():
    return queue(status="DONE", order=-1)
