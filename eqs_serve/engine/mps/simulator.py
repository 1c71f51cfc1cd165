"""From `Circuit` to matrix product state.

Each step multiplies the state exactly, and bonds are compressed only once one passes `SMALL_BOND`.
So a shallow circuit on a line runs without factoring any tensor.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqs_serve.cancellation import checkpoint
from eqs_serve.engine.contract import Floats
from eqs_serve.engine.mps.chain import (
    BOND,
    DRIFTED,
    LEFT,
    MAX_BOND,
    RIGHT,
    ROOM,
    START,
    TOP,
    WORK,
    compress,
    copy,
    size_at,
)
from eqs_serve.engine.mps.factoring import Entries, squared
from eqs_serve.engine.mps.fusion import HIGH, LOW, SOURCE, SPAN, UNFUSED, Integers, fuse
from eqs_serve.engine.mps.gates import apply, describe, is_unitary, operator_room, size_after, turn
from eqs_serve.engine.mps.states import MatrixProductStates
from eqs_serve.errors import QasmError
from eqs_serve.jit import compiled, helper
from eqs_serve.limits import DEFAULT_LIMITS, Limits
from eqs_serve.qasm.circuit import Circuit

WORK_A_MULTIPLICATION = 8  # One takes as long as so many amplitudes of a dense gate.
SMALL_BOND = 4
CHUNK = 1 << 14  # operations that are fused at a time
_FIRST_ROOM = 2 * SMALL_BOND**2
_BETWEEN_CHECKS = 1 << 24  # multiplications
_PAUSED, _TOO_WIDE, _TOO_LARGE = range(3)
# A gate may widen all the bonds that it crosses before they are compressed. The state may take
# so many entries for each squared unit of --max-bond meanwhile: 128 MB by default.
_ENTRIES_A_SQUARED_BOND = 1 << 11


def simulate(
    circuit: Circuit, limits: Limits = DEFAULT_LIMITS, start: MatrixProductStates | None = None
) -> MatrixProductStates:
    """The one normalized state that a circuit prepares, short of at most `MAX_DISCARDED`.

    If it runs on a `start` in place of its own, the result's tensors are right-orthonormal.

    Raises:
        QasmError: A gate needs more than the bond, or the work, that `limits` allow.
    """
    width, arrays = circuit.num_qubits, (circuit.operations, circuit.controls, circuit.entries)
    pool, sites, work, marks, tally = _start(width, limits.max_bond)
    if start is not None:
        pool, work = _resume(start, sites, marks)
    elif circuit.initial is not None:
        pool, work = _load(circuit.initial, sites, marks, tally)
    most_work = limits.max_work // WORK_A_MULTIPLICATION
    most_entries = max(_ENTRIES_A_SQUARED_BOND, 8 * width) * max(limits.max_bond, 64) ** 2
    for first in range(0, len(circuit), CHUNK):
        steps, matrices = fuse(*arrays, width, first, min(first + CHUNK, len(circuit)))
        done = 0
        while done < len(steps):
            checkpoint()
            pool, work, done, status = _advance(
                pool,
                sites,
                work,
                marks,
                tally,
                steps,
                matrices,
                done,
                *arrays,
                most_work,
                most_entries,
            )
            if status != _PAUSED or marks[WORK] > most_work:
                raise circuit.error_at(int(steps[done - 1, SOURCE]), _reason(status, limits))
    entries, bonds = _finish(pool, sites, work, marks, tally)
    if not len(entries):
        raise QasmError("the matrices are too far from unitary to be repeated so often")
    return MatrixProductStates(entries, np.zeros(1, np.int64), bonds, tally)


def _reason(status: int, limits: Limits) -> str:
    if status == _PAUSED:
        return (
            "up to this gate, the matrix product state takes more work than the limit of "
            f"{limits.max_work:,} (--max-work)"
        )
    needs = "a bond over" if status == _TOO_WIDE else "more memory than goes with"
    return (
        f"the circuit is too entangled for a matrix product state: this gate needs {needs} the "
        f"limit of {limits.max_bond} (--max-bond)"
    )


def _resume(
    state: MatrixProductStates, sites: Integers, marks: Integers
) -> tuple[Entries, Entries]:
    """A pool that holds one state, and scratch to match."""
    first, bonds = state.starts[0], state.bonds[0]
    sizes = 2 * bonds[:-1] * bonds[1:]
    ends = np.cumsum(sizes)
    sites[:, BOND], sites[:-1, ROOM], sites[:-1, START] = bonds, sizes, ends - sizes
    marks[LEFT], marks[RIGHT], marks[TOP], marks[DRIFTED] = 0, len(sizes) - 1, ends[-1], True
    pool = state.entries[first : first + ends[-1]].astype(np.complex128)
    return pool, np.empty(5 * sizes.max(), np.complex128)


def _load(
    amplitudes: NDArray[np.complex64], sites: Integers, marks: Integers, tally: Floats
) -> tuple[Entries, Entries]:
    """A pool that holds a dense state, and scratch to match."""
    tensors, rest = [], amplitudes.astype(np.complex128)[None]
    for qubit in range(len(sites) - 1):
        halves = rest.reshape(len(rest), -1, 2).swapaxes(1, 2).reshape(2 * len(rest), -1)
        left, values, right = np.linalg.svd(halves, full_matrices=False)
        is_kept = values > 1e-7 * values[0]  # The amplitudes have single precision.
        if is_kept.sum() > marks[MAX_BOND]:
            raise QasmError(
                f"the initial state needs a bond over the limit of {marks[MAX_BOND]} (--max-bond)"
            )
        tally += np.sum(values[~is_kept] ** 2)
        tensors.append(left[:, is_kept].ravel())
        rest = values[is_kept, None] * right[is_kept]
        sites[qubit, [START, ROOM]] = sum(map(len, tensors[:-1])), len(tensors[-1])
        sites[qubit + 1, BOND] = len(rest)
    tensors[-1] *= rest[0, 0]
    pool = np.concatenate(tensors)
    marks[[TOP, RIGHT, DRIFTED]] = len(pool), len(tensors) - 1, True
    return pool, np.empty(5 * max(map(len, tensors)), np.complex128)


@compiled
def _start(num_qubits: int, max_bond: int) -> tuple[Entries, Integers, Entries, Integers, Floats]:
    pool = np.empty(_FIRST_ROOM * num_qubits, np.complex128)
    sites, marks = np.empty((num_qubits + 1, 5), np.int64), np.empty(6, np.int64)
    for qubit in range(num_qubits):
        sites[qubit, START], sites[qubit, ROOM] = _FIRST_ROOM * qubit, _FIRST_ROOM
        sites[qubit, BOND] = sites[qubit + 1, BOND] = 1
        pool[_FIRST_ROOM * qubit], pool[_FIRST_ROOM * qubit + 1] = 1, 0
    marks[LEFT], marks[RIGHT], marks[TOP], marks[MAX_BOND] = num_qubits, 0, len(pool), max_bond
    tally = np.empty(1)
    tally[0] = marks[WORK] = marks[DRIFTED] = 0
    return pool, sites, np.empty(5 * _FIRST_ROOM, np.complex128), marks, tally


@helper
def _repack(pool: Entries, sites: Integers, marks: Integers, larger: Entries) -> None:
    marks[TOP] = 0
    for qubit in range(len(sites) - 1):
        copy(larger, marks[TOP], pool, sites[qubit, START], size_at(sites, qubit))
        sites[qubit, START] = marks[TOP]
        sites[qubit, ROOM] = max(size_at(sites, qubit), _FIRST_ROOM)
        marks[TOP] += sites[qubit, ROOM]


@compiled
def _advance(
    pool: Entries,
    sites: Integers,
    work: Entries,
    marks: Integers,
    tally: Floats,
    steps: Integers,
    matrices: Entries,
    done: int,
    operations: NDArray[Any],
    controls: NDArray[np.int16],
    entries: Entries,
    most_work: int,
    most_entries: int,
) -> tuple[Entries, Entries, int, int]:
    """Take steps for a while. Returns the pool and scratch, the steps begun, and the status."""
    operator, targets = np.empty(operator_room(2), np.complex128), np.empty(16, np.int64)
    pause = min(marks[WORK] + _BETWEEN_CHECKS, most_work)
    while done < len(steps) and marks[WORK] <= pause:
        low, high, at = steps[done, LOW], steps[done, HIGH], 16 * done
        span, source, num_controls = steps[done, SPAN], steps[done, SOURCE], 0
        done += 1
        if span == UNFUSED:
            num_targets, offset = operations[source].num_targets, operations[source].offset
            first, num_controls = operations[source].first_control, operations[source].num_controls
            if operator_room(num_targets) > len(operator):
                operator = np.empty(operator_room(num_targets), np.complex128)
            for bit in range(num_targets):
                targets[bit] = operations[source].targets[bit]
            marks[DRIFTED] |= num_targets > 2 or not is_unitary(entries, offset, 1 << num_targets)
            marks[WORK] += describe(
                operator,
                sites,
                low,
                high,
                entries,
                offset,
                targets,
                num_targets,
                controls,
                first,
                num_controls,
            )
        else:
            marks[DRIFTED] |= not is_unitary(matrices, at, 2 * span)
            if span == 1:
                turn(pool, sites, low, matrices, at)
                marks[WORK] += 2 * size_at(sites, low)
                continue
            targets[0], targets[1] = low, high
            describe(operator, sites, low, high, matrices, at, targets, 2, controls, 0, 0)
        added = whole = largest = 0
        for qubit in range(low, high + 1):
            size = size_after(sites, qubit)
            added += size * (size > sites[qubit, ROOM])
            whole, largest = whole + size, max(largest, size)
        if max(whole, 5 * largest) > most_entries:
            return pool, work, done, _TOO_LARGE
        if marks[TOP] + added > len(pool):
            held = 0
            for qubit in range(len(sites) - 1):
                held += size_at(sites, qubit) + _FIRST_ROOM
            larger = np.empty(2 * held + whole, np.complex128)
            _repack(pool, sites, marks, larger)
            pool, marks[WORK] = larger, marks[WORK] + held
        if 5 * largest > len(work):
            work = np.empty(5 * largest, np.complex128)
        widest = apply(pool, sites, work, marks, operator, low, high, num_controls > 0)
        marks[LEFT], marks[RIGHT] = min(marks[LEFT], low), max(marks[RIGHT], high)
        marks[WORK] += 2 * whole + 64 * (high - low + 1)
        if widest > min(SMALL_BOND, marks[MAX_BOND]) and not compress(
            pool, sites, work, marks, tally, low, high
        ):
            return pool, work, done, _TOO_WIDE
    return pool, work, done, _PAUSED


@compiled
def _finish(
    pool: Entries, sites: Integers, work: Entries, marks: Integers, tally: Floats
) -> tuple[NDArray[np.complex64], Integers]:
    """The entries in single precision, or none if the norm has run away, and the bonds."""
    num_qubits, norm, size = len(sites) - 1, 1.0, 0
    if marks[DRIFTED]:
        marks[RIGHT] = num_qubits - 1
        compress(pool, sites, work, marks, tally, 0, 0)
        norm = 0.0
        for index in range(size_at(sites, 0)):
            norm += squared(pool[sites[0, START] + index])
        norm = math.sqrt(norm)
    bonds = np.empty((1, num_qubits + 1), np.int64)
    for qubit in range(num_qubits):
        bonds[0, qubit], bonds[0, qubit + 1] = sites[qubit, BOND], sites[qubit + 1, BOND]
        size += size_at(sites, qubit)
    entries, at = np.empty(size if 1e-12 < norm < 1e12 else 0, np.complex64), 0
    for qubit in range(num_qubits if len(entries) else 0):
        scale = 1.0 if qubit else 1 / norm
        for index in range(size_at(sites, qubit)):
            entries[at] = scale * pool[sites[qubit, START] + index]
            at += 1
    return entries, bonds
