"""The subsystems of a projected kernel: reading ``--subsystems``, and its default."""

import itertools
import re

import numpy as np
from numpy.typing import NDArray

from eqs_serve.engine.contract import Subsystems
from eqs_serve.errors import InputError, count, quote
from eqs_serve.qasm import Register

MAX_WIDTH = 6  # An exact circuit grows fourfold with each qubit, and here has 2,208 cx.
_DEFAULT_WIDTH = 4


def parse_subsystems(text: str) -> Subsystems:
    """
    >>> parse_subsystems("0-2/5,3")
    ((0, 1, 2), (3, 5))
    """
    found: list[tuple[int, ...]] = []
    for part in re.split(r"[/;\s]+", re.sub(r"\s*([,-])\s*", r"\1", text).strip("/; \t\r\n")):
        qubits: list[int] = []
        for item in part.split(","):
            ends = re.fullmatch(r"([0-9]{1,4})(?:-([0-9]{1,4}))?", item)
            if not ends or int(ends[1]) > int(ends[2] or ends[1]):
                raise InputError(
                    f"--subsystems: {quote(item)} is no qubit or rising range of qubits: "
                    "write the subsystems as in 0,1/2,3 or 0-3/4-7"
                )
            qubits += range(int(ends[1]), int(ends[2] or ends[1]) + 1)
        if len(set(qubits)) > MAX_WIDTH:
            raise InputError(
                f"--subsystems: {quote(part)} has {len(set(qubits))} qubits, and the most is "
                f"{MAX_WIDTH}, since each subsystem gets an exact circuit: divide it with /"
            )
        if len(set(qubits)) < len(qubits):
            raise InputError(f"--subsystems: {quote(part)} names a qubit twice")
        for earlier in found:
            if shared := set(earlier) & set(qubits):
                raise InputError(
                    f"--subsystems: {write_subsystems((earlier,))} and {part} overlap on qubit "
                    f"{min(shared)}: only disjoint subsystems have observables that commute, and "
                    "so can be measured by one circuit"
                )
        found.append(tuple(sorted(qubits)))
    return tuple(found)


def write_subsystems(subsystems: Subsystems) -> str:
    return "/".join(",".join(map(str, qubits)) for qubits in subsystems)


def choose_subsystems(
    text: str | None,
    num_qubits: int,
    allowed: NDArray[np.int64],
    register: Register | None = None,
    are_single: bool = False,
) -> Subsystems:
    """Those in `text`, or else two or more even blocks of neighbours that cover all qubits.

    `text` numbers the qubits as the inputs do. `allowed` and the result have only active ones.
    If they `are_single`, each is one qubit.
    """
    width, active = (
        (register.width, register.active) if register else (num_qubits, range(num_qubits))
    )
    if text is None:
        number = (
            num_qubits if are_single else min(max(-(-num_qubits // _DEFAULT_WIDTH), 2), num_qubits)
        )
        subsystems = tuple(tuple(block.tolist()) for block in np.array_split(active, number))
    else:
        subsystems = parse_subsystems(text)
    if (highest := max(map(max, subsystems))) >= width:
        raise InputError(
            f"--subsystems names qubit {highest}, and the data has {count(width, 'qubit')} "
            f"(0 to {width - 1})"
        )
    kept = [part for qubits in subsystems if (part := tuple(q for q in qubits if q in active))]
    if not kept:
        raise InputError(f"--subsystems names only idle qubits: the gates act on {register}")
    if are_single and (wide := [qubits for qubits in kept if len(qubits) > 1]):
        raise InputError(
            f"subsystem {write_subsystems((wide[0],))} has several qubits, which needs state "
            "vectors: with the simulator mps or with --backend, give single qubits, as in 0/1/2"
        )
    edges = {(active[low], active[high]) for low, high in allowed.tolist()}
    for qubits in kept:
        if missing := set(itertools.combinations(qubits, 2)) - edges:
            low, high = min(missing)
            raise InputError(
                f"subsystem {write_subsystems((qubits,))} needs gates between qubits {low} and "
                f"{high}, which --coupling does not allow: give --subsystems that are its edges"
            )
    return tuple(tuple(map(active.index, qubits)) for qubits in kept)
