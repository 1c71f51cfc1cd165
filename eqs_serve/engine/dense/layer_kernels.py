"""Vector kernels that do many gates in one pass: phases, and real one-qubit rotations.

The planes are those of `kernels`, on at least `LAYER_QUBITS` qubits.
"""

from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from eqs_serve.engine.dense.blocks import MAX_QUBITS, Entries
from eqs_serve.engine.dense.kernels import Four, Plane
from eqs_serve.engine.dense.simd import (
    LANE_QUBITS,
    NUM_LANES,
    ComplexLanes,
    Lanes,
    flip,
    load,
    pick,
    splat,
    store,
    times,
)
from eqs_serve.jit import helper, inline

LAYER_QUBITS = LANE_QUBITS + 3
# A rotation is done as cos · [[1, −tan], [tan, 1]]. Seven such tangents must not overflow.
SMALLEST_COSINE = 1e-4
_TABLE_QUBITS = 10
# Where a table's imaginary parts start: after the real ones, and in other cache sets.
_IMAGINARY = (1 << _TABLE_QUBITS) + 17 * NUM_LANES

# The phase of basis state x is Π factors[0, q] over its set bits q, times Π couplings[q, p] over
# their pairs p < q.
LAYER = np.dtype(
    [
        ("tables", np.float32, (2, 2 * _IMAGINARY)),
        ("couplings", np.complex128, (MAX_QUBITS, MAX_QUBITS)),
        ("factors", np.complex128, (MAX_QUBITS, MAX_QUBITS)),
        ("constants", np.complex128, (MAX_QUBITS,)),
        ("cosines", np.float64, (MAX_QUBITS,)),
        ("tangents", np.float64, (MAX_QUBITS,)),
    ],
    align=True,
)
Layer = Any  # a record of LAYER
Table = NDArray[np.float32]


@inline
def _read(table: Table, index: int) -> ComplexLanes:
    return load(table, index), load(table, index + _IMAGINARY)


@inline
def _write(table: Table, index: int, value: ComplexLanes) -> None:
    store(table, index, value[0])
    store(table, index + _IMAGINARY, value[1])


@inline
def _times_where(qubit: int, value: ComplexLanes, factor: ComplexLanes) -> ComplexLanes:
    changed = times(value, factor)
    return pick(qubit, value[0], changed[0]), pick(qubit, value[1], changed[1])


@inline
def _everywhere(value: complex) -> ComplexLanes:
    return splat(value.real), splat(value.imag)


@helper
def _tabulate(table: Table, constant: complex, factors: Entries, num_qubits: int) -> None:
    """For each x, `constant` times the factors of its set bits."""
    first = _everywhere(constant)
    for qubit in range(LANE_QUBITS):
        if qubit < num_qubits:
            first = _times_where(qubit, first, _everywhere(factors[qubit]))
    _write(table, 0, first)
    for qubit in range(LANE_QUBITS, num_qubits):
        factor = _everywhere(factors[qubit])
        for index in range(0, 1 << qubit, NUM_LANES):
            _write(table, index + (1 << qubit), times(_read(table, index), factor))


@helper
def apply_phases(real: Plane, imag: Plane, layer: Layer) -> None:
    """Couplings among the low qubits are tabulated once, and the rest for each run of those."""
    width = trailing_zeros(len(real))
    inner = min(width // 2 + 3, _TABLE_QUBITS)
    coupled, rest = layer.tables[0], layer.tables[1]
    _write(coupled, 0, _everywhere(1 + 0j))
    for qubit in range(1, inner):
        _tabulate(rest, 1 + 0j, layer.couplings[qubit], qubit)
        if qubit < LANE_QUBITS:
            _write(coupled, 0, _times_where(qubit, _read(coupled, 0), _read(rest, 0)))
        else:
            for index in range(0, 1 << qubit, NUM_LANES):
                value = times(_read(coupled, index), _read(rest, index))
                _write(coupled, index + (1 << qubit), value)
    layer.constants[0], depth = 1, 0
    for base in range(0, len(real), 1 << inner):
        if base:  # Row d of `factors` has the d highest set bits of `base` taken in.
            qubit = trailing_zeros(base)
            depth += 1 - (qubit - inner)
            layer.constants[depth] = layer.constants[depth - 1] * layer.factors[depth - 1, qubit]
            for lower in range(qubit):
                coupling = layer.couplings[qubit, lower]
                layer.factors[depth, lower] = layer.factors[depth - 1, lower] * coupling
        _tabulate(rest, layer.constants[depth], layer.factors[depth], inner)
        for index in range(0, 1 << inner, NUM_LANES):
            phases, at = times(_read(coupled, index), _read(rest, index)), base + index
            x, y = times((load(real, at), load(imag, at)), phases)
            store(real, at, x)
            store(imag, at, y)


@inline
def _shear(x: Lanes, y: Lanes, tangent: Lanes) -> tuple[Lanes, Lanes]:
    return x - tangent * y, y + tangent * x


@inline
def _four(plane: Plane, at: int, low: int, high: int, s: Lanes, t: Lanes) -> Four:
    a, b = _shear(load(plane, at), load(plane, at + low), s)
    c, d = _shear(load(plane, at + high), load(plane, at + high + low), s)
    (a, c), (b, d) = _shear(a, c, t), _shear(b, d, t)
    return a, b, c, d


@inline
def _finish(x: Lanes, scale: Lanes, tangents: Four, with_lanes: bool) -> Lanes:
    if with_lanes:
        x = x + tangents[0] * flip(x, 0)
        x = x + tangents[1] * flip(x, 1)
        x = x + tangents[2] * flip(x, 2)
        x = x + tangents[3] * flip(x, 3)
    return x * scale


@inline
def _tangent(layer: Layer, qubits: int, qubit: int) -> Lanes:
    """On a lane qubit, with the sign that each lane takes."""
    tangent = layer.tangents[qubit] if qubits >> qubit & 1 else 0.0
    if qubit < LANE_QUBITS:
        return pick(qubit, splat(-tangent), splat(tangent))
    return splat(tangent)


@inline
def _rotate(plane: Plane, layer: Layer, qubits: int, with_lanes: bool) -> None:
    cosine, three, count = 1.0, qubits & -NUM_LANES, 0
    for qubit in range(trailing_zeros(len(plane))):
        if qubits >> qubit & 1:
            cosine *= layer.cosines[qubit]
            count += qubit >= LANE_QUBITS
    for _ in range(count, 3):  # Fill up with the lowest free qubits, which turn by nothing.
        three |= (three | (NUM_LANES - 1)) + 1
    low = three & -three
    middle = (three - low) & -(three - low)
    high = three - low - middle
    r = _tangent(layer, qubits, trailing_zeros(low))
    s = _tangent(layer, qubits, trailing_zeros(middle))
    t = _tangent(layer, qubits, trailing_zeros(high))
    lanes = (
        _tangent(layer, qubits, 0),
        _tangent(layer, qubits, 1),
        _tangent(layer, qubits, 2),
        _tangent(layer, qubits, 3),
    )
    scale, base = splat(cosine), 0
    while base < len(plane):
        x, y = _four(plane, base, low, middle, r, s), _four(plane, base + high, low, middle, r, s)
        _store_pair(plane, base, high, _shear(x[0], y[0], t), scale, lanes, with_lanes)
        _store_pair(plane, base + low, high, _shear(x[1], y[1], t), scale, lanes, with_lanes)
        at = base + middle
        _store_pair(plane, at, high, _shear(x[2], y[2], t), scale, lanes, with_lanes)
        _store_pair(plane, at + low, high, _shear(x[3], y[3], t), scale, lanes, with_lanes)
        base = ((base | three) + NUM_LANES) & ~three


@inline
def _store_pair(
    plane: Plane,
    at: int,
    step: int,
    pair: tuple[Lanes, Lanes],
    scale: Lanes,
    tangents: Four,
    with_lanes: bool,
) -> None:
    store(plane, at, _finish(pair[0], scale, tangents, with_lanes))
    store(plane, at + step, _finish(pair[1], scale, tangents, with_lanes))


@helper
def apply_rotations(plane: Plane, layer: Layer, qubits: int) -> None:
    """Rotate the qubits in a mask. A pass does three, and the first the lane qubits as well."""
    while qubits:
        later = qubits & -NUM_LANES
        for _ in range(3):
            later &= later - 1
        if qubits & (NUM_LANES - 1):
            _rotate(plane, layer, qubits ^ later, True)
        else:
            _rotate(plane, layer, qubits ^ later, False)
        qubits = later
