"""Compiled passes over a circuit that carry two stacks of states, `ket` and `bra`.

A stack is a pair of planes, as in `engine.dense.kernels`, with the states end to end. Real
stacks have an empty imaginary plane, and go with real gates. The *environment* of a pair of qubits
is E[i, j] = Σ bra[i, rest] · conj(ket[j, rest]), so that ⟨bra|G|ket⟩ = Σ G[i, j] · conj(E[i, j]).
"""

import numpy as np
from numpy.typing import NDArray

from eqs_serve.engine.dense.kernels import (
    Four,
    Matrix,
    Plane,
    apply_complex,
    apply_real,
    next_group,
    specialized,
    views,
)
from eqs_serve.engine.dense.simd import LANE_QUBITS, Lanes, pick, splat, total
from eqs_serve.jit import compiled, helper, inline

Stack = tuple[Plane, Plane]
Gates = NDArray[np.complex128]  # (count, 4, 4)
Pairs = NDArray[np.int64]  # (count, 2), low then high
Scratch = NDArray[np.float32]  # (2, 4, 4)


@inline
def _add_products(sums: Four, x: Lanes, y: Four) -> Four:
    return sums[0] + x * y[0], sums[1] + x * y[1], sums[2] + x * y[2], sums[3] + x * y[3]


@inline
def _spread(out: Matrix, row: int, sums: Four, sign: float, low: int, high: int) -> None:
    """Add each lane's sums to the entries that the lane's own bits select."""
    zero = splat(0.0)
    for view in range(4):
        if high < LANE_QUBITS:
            lower, upper = pick(high, sums[view], zero), pick(high, zero, sums[view])
            out[2, view ^ 2] += sign * total(pick(low, upper, zero))
            out[3, view ^ 3] += sign * total(pick(low, zero, upper))
        else:
            lower = sums[view]
        if low < LANE_QUBITS:
            out[row ^ 1, view ^ 1] += sign * total(pick(low, zero, lower))
            lower = pick(low, lower, zero)
        out[row, view] += sign * total(lower)


@specialized
@inline
def _correlate(arrays: tuple[Plane, Plane, Matrix, float], low: int, high: int) -> None:
    bra, ket, out, sign = arrays
    zero = splat(0.0)
    s0 = s1 = s2 = s3 = (zero, zero, zero, zero)
    base = 0
    while base < len(bra):
        x, y = views(bra, base, low, high), views(ket, base, low, high)
        s0 = _add_products(s0, x[0], y)
        if high >= LANE_QUBITS:
            s2 = _add_products(s2, x[2], y)
        if low >= LANE_QUBITS:
            s1, s3 = _add_products(s1, x[1], y), _add_products(s3, x[3], y)
        base = next_group(base, low, high)
    _spread(out, 0, s0, sign, low, high)
    if high >= LANE_QUBITS:
        _spread(out, 2, s2, sign, low, high)
    if low >= LANE_QUBITS:
        _spread(out, 1, s1, sign, low, high)
        _spread(out, 3, s3, sign, low, high)


@helper
def _environment(bra: Stack, ket: Stack, pair: Pairs, scratch: Scratch, out: Gates) -> None:
    for entry in range(32):
        scratch[entry >> 4, entry >> 2 & 3, entry & 3] = 0
    for term in range(4 if len(bra[1]) else 1):
        left, right = term & 1, (term + 1) >> 1 & 1  # re·re, im·im, re·im, im·re
        sign = -1.0 if term == 2 else 1.0
        _correlate((bra[left], ket[right], scratch[term >> 1], sign), pair[0], pair[1])
    for row in range(4):
        for column in range(4):
            out[row, column] = complex(scratch[0, row, column], scratch[1, row, column])


@helper
def _apply(stack: Stack, gate: Gates, pair: Pairs, inverse: bool, scratch: Scratch) -> None:
    for row in range(4):
        for column in range(4):
            entry = gate[column, row].conjugate() if inverse else gate[row, column]
            scratch[0, row, column], scratch[1, row, column] = entry.real, entry.imag
    if len(stack[1]):
        apply_complex((stack[0], stack[1], scratch[0], scratch[1]), pair[0], pair[1])
    else:
        apply_real((stack[0], scratch[0]), pair[0], pair[1])


@compiled
def run(stack: Stack, gates: Gates, pairs: Pairs, inverse: bool) -> None:
    """Apply the circuit, or its inverse, in place."""
    scratch = np.empty((2, 4, 4), np.float32)
    for step in range(len(gates)):
        index = len(gates) - 1 - step if inverse else step
        _apply(stack, gates[index], pairs[index], inverse, scratch)


@compiled
def environments(bra: Stack, ket: Stack, pairs: Pairs) -> Gates:
    scratch, found = np.empty((2, 4, 4), np.float32), np.empty((len(pairs), 4, 4), np.complex128)
    for index in range(len(pairs)):
        _environment(bra, ket, pairs[index], scratch, found[index])
    return found


@compiled
def walk_back(bra: Stack, ket: Stack, gates: Gates, pairs: Pairs) -> Gates:
    """Undo the circuit on both stacks. Returns each gate's environment at its output."""
    scratch, found = np.empty((2, 4, 4), np.float32), np.empty((len(gates), 4, 4), np.complex128)
    for index in range(len(gates) - 1, -1, -1):
        _environment(bra, ket, pairs[index], scratch, found[index])
        _apply(bra, gates[index], pairs[index], True, scratch)
        _apply(ket, gates[index], pairs[index], True, scratch)
    return found


@compiled
def _best_gate(environment: Gates, is_real: bool, gate: Gates) -> float:
    """Write the unitary closest to `environment`, and return the overlap that it reaches.

    Real gates keep determinant 1, which two cx can make.
    """
    left, values, right = np.linalg.svd(environment)
    signs = np.ones(4)
    if is_real and (np.linalg.det(left) * np.linalg.det(right)).real < 0:
        signs[3] = -1
    overlap = 0.0
    for row in range(4):
        overlap += signs[row] * values[row]
        for column in range(4):
            entry = 0j
            for k in range(4):
                entry += left[row, k] * signs[k] * right[k, column]
            gate[row, column] = entry.real if is_real else entry
    return overlap


@compiled
def sweep(
    bra: Stack,
    ket: Stack,
    gates: Gates,
    pairs: Pairs,
    searched: NDArray[np.bool_],
    allowed: Pairs,
    backwards: bool,
    noise: Gates,
) -> None:
    """Replace each gate in turn by the one that maximizes Re ⟨bra|circuit|ket⟩.

    Both stacks start at the end that the sweep starts from, and arrive at the other. A gate marked
    in `searched` may move to any `allowed` pair. `noise` is empty, or holds an error for each
    environment in the order they are read.
    """
    scratch, is_real = np.empty((2, 4, 4), np.float32), len(bra[1]) == 0
    environment, trial = np.empty((4, 4), np.complex128), np.empty((4, 4), np.complex128)
    behind, ahead = (bra, ket) if backwards else (ket, bra)
    read = 0
    for step in range(len(gates)):
        index = len(gates) - 1 - step if backwards else step
        gate, pair = gates[index], pairs[index]
        _apply(ahead, gate, pair, backwards, scratch)
        best = -np.inf
        for option in range(-1, len(allowed) if searched[index] else 0):
            candidate = pair if option < 0 else allowed[option]
            _environment(bra, ket, candidate, scratch, environment)
            if read < len(noise):
                for at in range(16):
                    environment[at >> 2, at & 3] += noise[read, at >> 2, at & 3]
                read += 1
            norm = 0.0
            for entry in environment.flat:
                norm += entry.real**2 + entry.imag**2
            norm = np.sqrt(norm)
            if 2 * norm <= best:  # No gate on this pair can do better.
                continue
            # Where the states leave a gate undetermined, it stays as it is, or the identity.
            for row in range(4):
                for column in range(4):
                    fallback = gate[row, column] if option < 0 else (1 + 0j) * (row == column)
                    environment[row, column] += (1e-6 * norm + 1e-30) * fallback
            overlap = _best_gate(environment, is_real, trial)
            if overlap > best + 1e-5 * norm:
                best, pair[0], pair[1] = overlap, candidate[0], candidate[1]
                for at in range(16):
                    gate[at >> 2, at & 3] = trial[at >> 2, at & 3]
        _apply(behind, gate, pair, backwards, scratch)
