"""The operations of `simd` on NumPy arrays, for the plain route."""

from typing import Any

import numpy as np

from eqs_serve.engine.dense import simd
from eqs_serve.jit.interpreter import in_python

_LANES = np.arange(simd.NUM_LANES)


def _place(array: Any, index: int) -> Any:
    return array.ravel()[index : index + simd.NUM_LANES]


in_python(simd.load, lambda array, index: _place(array, index).copy())
in_python(simd.store, lambda array, index, lanes: np.copyto(_place(array, index), lanes))
in_python(simd.splat, lambda value: np.full(simd.NUM_LANES, value, np.float32))
in_python(simd.splat_double, lambda value: np.full(simd.NUM_LANES, value, np.float64))
in_python(simd.narrow, lambda lanes: lanes.astype(np.float32))
in_python(simd.flip, lambda lanes, qubit: lanes[(_LANES ^ 1 << qubit) % simd.NUM_LANES])
in_python(simd.pick, lambda qubit, zero, one: np.where(_LANES >> qubit & 1, one, zero))
in_python(simd.blend, lambda mask, zero, one: np.where(mask >> _LANES & 1, one, zero))
in_python(simd.exceeds, lambda left, right: (~(left <= right) << _LANES).sum())
in_python(simd.total, np.sum)
