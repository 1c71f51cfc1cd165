"""Stand-ins for features, which write down in OpenQASM 3 what Python and NumPy do with them.

They have no value, so code that would decide anything by one is refused, and is never traced along
just one of its branches.
"""

import math
from collections.abc import Callable
from functools import partial, partialmethod
from typing import Any, NoReturn

import numpy as np

from eqs_serve.errors import InputError

_LONGEST = 80  # A longer formula gets a name, so that using it again does not repeat it.
_TINY = 1e-150  # It keeps a divisor from being zero, and changes no other.


class Symbol:
    """A real number that depends on the features."""

    def __init__(self, formula: str, declarations: list[str]) -> None:
        self.formula, self.text, self.declarations = formula, formula, declarations
        if len(formula) > _LONGEST:
            self.text = f"v{len(declarations)}"
            declarations.append(f"float[64] {self.text} = {formula};")

    def __repr__(self) -> str:
        return self.text

    def _call(self, name: str) -> "Symbol":
        return Symbol(f"{name}({self})", self.declarations)

    def _combine(self, pattern: str, other: Any) -> Any:
        if np.ndim(other):
            return NotImplemented
        return Symbol(pattern.format(self, formula_of(other)), self.declarations)

    def _compare(self, sign: str, other: Any) -> NoReturn:
        raise InputError(f"it branches on a feature's value ({self} {sign} {other})")

    def _to_number(self, *_: Any) -> NoReturn:
        raise InputError(
            f"it needs the value of {self}, as float(), int() and the math module do: use the "
            "features as they are, in NumPy's functions and as the angles of gates"
        )

    __add__ = __radd__ = partialmethod(_combine, "({0} + {1})")
    __mul__ = __rmul__ = partialmethod(_combine, "({0} * {1})")
    __sub__ = partialmethod(_combine, "({0} - {1})")
    __rsub__ = partialmethod(_combine, "({1} - {0})")
    __truediv__ = partialmethod(_combine, "({0} / {1})")
    __rtruediv__ = partialmethod(_combine, "({1} / {0})")
    __pow__ = partialmethod(_combine, "({0} ** {1})")
    __rpow__ = partialmethod(_combine, "({1} ** {0})")
    __mod__ = partialmethod(_combine, "({0} - {1} * floor({0} / {1}))")
    __neg__ = partialmethod(_combine, "({1} * {0})", -1)
    __abs__ = partialmethod(_call, "abs")
    __lt__, __le__ = partialmethod(_compare, "<"), partialmethod(_compare, "<=")
    __gt__, __ge__ = partialmethod(_compare, ">"), partialmethod(_compare, ">=")
    __eq__ = partialmethod(_compare, "==")
    __bool__ = partialmethod(_compare, "!=", 0)
    __float__ = __int__ = __index__ = __complex__ = __round__ = __hash__ = _to_number

    def __getattr__(self, name: str) -> Any:
        """NumPy applies a function to an object by calling its method of that name."""
        if name in ("sin", "cos", "tan", "arcsin", "arccos", "arctan", "exp", "log", "sqrt"):
            return partial(self._call, name)
        if name not in _DERIVED:
            raise AttributeError(f"a formula of the features has no {name}")
        return partial(_DERIVED[name], self)

    def __array_function__(self, function: Any, _: Any, inputs: Any, options: Any) -> Any:
        # PennyLane asks whether amplitudes have the norm 1. A state's angles do not depend on that.
        if function is np.allclose and self.formula.startswith("sqrt(") and inputs[1] == 1:
            return True
        return function.__wrapped__(*inputs, **options)


class _Row(np.ndarray[Any, Any]):
    def clip(self, min: Any = None, max: Any = None, out: None = None) -> Any:  # type: ignore[override]
        """NumPy's own would compare."""
        return np.frompyfunc(_clip, 3, 1)(self, min, max)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array.view(_Row) if array.ndim else array[()]


def symbolic_row(size: int) -> tuple[Any, list[str]]:
    """An array of inputs, and the declarations that they and all formulas of them will need."""
    declarations = [f"input float[64] x{index};" for index in range(size)]
    symbols = [Symbol(f"x{index}", declarations) for index in range(size)]
    return np.array(symbols, object).view(_Row), declarations


def formula_of(value: Any) -> str:
    """A symbol or a real number, also within an array of no dimensions."""
    while isinstance(value, np.ndarray):
        value = np.asarray(value).item()
    if isinstance(value, Symbol):
        return value.text
    if (number := complex(value)).imag:
        raise InputError("it makes a complex number of a feature, and only real ones can be angles")
    return repr(number.real) if number.real > 0 else f"({number.real!r})"


def arctan2(y: Any, x: Any) -> Any:
    """As NumPy's, where either may be a symbol."""
    x, y = x + _TINY, y + _TINY**2
    return np.arctan(y / x) + math.pi * _ramp(-x) / abs(x) * (y / abs(y))


def _ramp(value: Any) -> Any:
    """The value if it is positive, and else exactly zero."""
    return (value + abs(value)) / 2


def _clip(value: Any, low: Any, high: Any, out: None = None) -> Any:
    value = value if low is None else low + _ramp(value - low)
    return value if high is None else high - _ramp(high - value)


# NumPy's other functions, in terms of those that OpenQASM has.
_DERIVED: dict[str, Callable[..., Any]] = {
    "conjugate": lambda x: x,
    "deg2rad": lambda x: x * (math.pi / 180),
    "radians": lambda x: x * (math.pi / 180),
    "log1p": lambda x: np.log(1 + x),
    "log2": lambda x: np.log(x) / math.log(2),
    "log10": lambda x: np.log(x) / math.log(10),
    "tanh": lambda x: 2 / (1 + np.exp(-2 * _clip(x, -20, None))) - 1,
    "arctan2": arctan2,
    "clip": _clip,
}
