"""What ``eqs predict`` would send to a device. Nothing is submitted."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from eqs_serve.batch.chunks import Predictor
from eqs_serve.errors import DeviceError, InputError, count
from eqs_serve.inference import Options
from eqs_serve.inference.backends.devices.backend import DeviceBackend, job_shares
from eqs_serve.inference.backends.devices.device import Device, jobs_for
from eqs_serve.inference.groups import Errors, Group
from eqs_serve.sources.reader import Item, with_place

# IBM's rules of thumb. A shot takes longer if its circuit's recorded time and a reset do.
SECONDS_A_JOB, _SECONDS_A_SHOT, _SECONDS_A_RESET = 2.0, 0.35e-3, 0.25e-3


@dataclass(slots=True)
class Bill:
    """With several rounds, it is that of every input taking part in all, up to its most shots."""

    inputs: int = 0
    jobs: int = 0
    circuits: int = 0
    total_shots: int = 0
    first_round_shots: int = 0
    rounds: int = 0
    two_qubit_gates: int = 0  # the most of any circuit
    seconds: float = 0.0


def bill_of(predictor: Predictor, items: Iterator[Item]) -> tuple[Bill, list[str]]:
    """For a predictor on a device. Also says why any of the work would be refused."""
    model, options, bad, warnings = predictor.model(), predictor.options, list[str](), list[str]()
    backend, (first, most, rounds) = model.backend, model.rounds_of(options)
    assert isinstance(backend, DeviceBackend)
    bill, some = Bill(rounds=rounds), None
    for chunk in predictor.chunks(items):
        errors: Errors = {}
        for group in model.groups([item.given for item in chunk.items], [options], errors):
            bill.inputs += len(group.places)
            if rounds:
                _add(bill, backend, group, options, first, most)
                some = some or group
        bad += [with_place(chunk.items[place].name, errors[place]) for place in sorted(errors)]
    if bad and not bill.inputs:
        raise InputError(bad[0])
    if bad:
        warnings.append(f"{count(len(bad), 'input')} would not run, the first as {bad[0]}")
    try:
        backend.device.check_total(bill.total_shots)
        if some:
            backend.check_noise(some.states, first)
    except DeviceError as error:
        warnings.append(str(error))
    bill.seconds = round(bill.seconds + SECONDS_A_JOB * bill.jobs, 3)
    return bill, warnings


def _add(
    bill: Bill, backend: DeviceBackend, group: Group, options: Options, first: int, most: int
) -> None:
    device, width, later = backend.device, len(backend.bundle.circuits), bill.rounds - 1
    for rows, _ in job_shares(device, len(group.places), group.streams(options.seed)):
        for shots in [first, *(-(-(most - first) // later) for _ in range(later))]:
            jobs = list(jobs_for(device, [shots] * len(rows) * width))
            bill.jobs += len(jobs)
            bill.circuits += sum(len(job.places) for job in jobs)
    for circuit in (circuit for state in group.states for circuit in backend.compile(state)):
        bill.total_shots += most
        bill.first_round_shots += first
        bill.two_qubit_gates = max(bill.two_qubit_gates, circuit.num_nonlocal_gates())
        bill.seconds += most * seconds_a_shot(device, circuit)


def seconds_a_shot(device: Device, routed: Any) -> float:
    return max(_SECONDS_A_RESET + device.chip.seconds(routed), _SECONDS_A_SHOT)
