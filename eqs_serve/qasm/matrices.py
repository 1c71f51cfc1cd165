"""The matrices of the primitive gates."""

import math

import numpy as np
from numpy.typing import NDArray

from eqs_serve.jit import compiled, helper, inline
from eqs_serve.qasm.gate_table import (
    FIXED,
    FIXED_MATRICES,
    GLOBAL_PHASE,
    PHASE,
    RX,
    RY,
    RZ,
    U3_PHASED,
)

_STEPS = 256  # of the circle
# A step in two parts. The first has 33 significant bits, so small multiples of it are exact.
_STEP_HEAD = 1.57079632673412561417 / (_STEPS // 4)
_STEP_TAIL = 6.07710050650619224932e-11 / (_STEPS // 4)
_QUARTER = np.exp(2j * np.pi / _STEPS * np.arange(_STEPS // 4))
_CIRCLE = np.concatenate([_QUARTER * power for power in (1, 1j, -1, -1j)])


@inline
def _turn(angle: float) -> complex:
    """exp(i·angle), from the nearest step and a short series: far quicker than the C library."""
    if not abs(angle) < 2e4:
        return complex(math.cos(angle), math.sin(angle))
    steps = np.rint(angle * (_STEPS / (2 * math.pi)))
    rest = (angle - steps * _STEP_HEAD) - steps * _STEP_TAIL
    square = rest * rest
    sine = rest + rest * square * (square * (1 / 120) - 1 / 6)
    cosine = 1 + square * (square * (1 / 24 - square * (1 / 720)) - 1 / 2)
    turned: complex = complex(cosine, sine) * _CIRCLE[int(steps) & (_STEPS - 1)]
    return turned


@inline
def _scaled(value: complex, factor: float) -> complex:
    """Numba would make `factor` complex first, and multiply by its zero too."""
    return complex(value.real * factor, value.imag * factor)


@helper
def write_matrix(
    family: int, angles: NDArray[np.float64], entries: NDArray[np.complex128], at: int
) -> None:
    """Write a primitive's 2×2 matrix, row by row, to ``entries[at : at + 4]``."""
    if family >= FIXED:
        for index in range(4):
            entries[at + index] = FIXED_MATRICES[family - FIXED, index]
        return
    if family in (PHASE, GLOBAL_PHASE):
        d = _turn(angles[0])
        a, b, c = (1 + 0j if family == PHASE else d), 0j, 0j
    else:
        half = _turn(0.5 * angles[0])
        cos, sin = half.real, half.imag
        if family == RX:
            a, b, c, d = complex(cos), complex(0, -sin), complex(0, -sin), complex(cos)
        elif family == RY:
            a, b, c, d = complex(cos), complex(-sin), complex(sin), complex(cos)
        elif family == RZ:
            a, b, c, d = half.conjugate(), 0j, 0j, half
        else:
            phi, lam = _turn(angles[1]), _turn(angles[2])
            a, b, c, d = (
                complex(cos),
                _scaled(lam, -sin),
                _scaled(phi, sin),
                _scaled(phi * lam, cos),
            )
            if family == U3_PHASED:
                gamma = _turn(angles[3])
                a, b, c, d = a * gamma, b * gamma, c * gamma, d * gamma
    entries[at], entries[at + 1], entries[at + 2], entries[at + 3] = a, b, c, d


@compiled
def primitive_matrix(family: int, angles: NDArray[np.float64]) -> NDArray[np.complex128]:
    entries = np.empty(4, np.complex128)
    write_matrix(family, angles, entries, 0)
    return entries.reshape(2, 2)
