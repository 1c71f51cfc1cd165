"""Running a compiled function's source in Python: some hundred times slower, but at once.

Numba calculates in 64 bits, where Python's integers have no end and NumPy's keep the width of their
array. So constants, arguments and the elements of narrow arrays all become NumPy's 64-bit numbers.
A sum or product that overflows even so is left to machine code.
"""

import functools
from collections.abc import Callable
from types import FunctionType
from typing import Any

import numpy as np
from numba.core.dispatcher import Dispatcher
from numba.cpython.unsafe.numbers import trailing_zeros

from eqs_serve.cancellation import checkpoint
from eqs_serve.jit.head_start import NotCompiled, is_plain

Callee = Callable[..., Any]
# What Python raises where machine code goes on, or has an intrinsic that Python lacks.
_DIFFERENCES = (
    ArithmeticError,
    AttributeError,
    LookupError,
    NameError,
    NotImplementedError,
    TypeError,
    ValueError,
)
_WIDE: dict[type, Callee] = {
    int: lambda value: np.int64(value) if value < 2**63 else np.uint64(value),
    float: np.float64,
    complex: np.complex128,
    **dict.fromkeys((np.int8, np.int16, np.int32), np.int64),
    **dict.fromkeys((np.uint8, np.uint16, np.uint32), np.int64),
    np.bool_: bool,
}
_BUILTINS = {
    "int": lambda value: np.int64(int(value)),
    "len": lambda value: np.int64(len(value)),
    "range": lambda *bounds: map(np.int64, range(*bounds)),
}
_forms: dict[int, Callee] = {id(trailing_zeros): lambda x: (int(x) & -int(x)).bit_length() - 1}


def in_python(intrinsic: Any, form: Callee) -> None:
    """Declare that `form` does in Python what `intrinsic` does in machine code."""
    _forms[id(intrinsic)] = form


@functools.cache
def interpreted(entry: Dispatcher) -> Callee:
    def call(*arguments: Any) -> Any:
        try:
            with np.errstate(all="ignore", over="raise"):
                return _as_python_sees(_python_form(entry)(*map(_as_numba_sees, arguments)))
        except _DIFFERENCES as error:
            raise NotCompiled from error

    return call


@functools.cache
def _python_form(dispatcher: Dispatcher) -> Callee:
    """The same code, among names that stand for the Python forms of what it calls."""
    source, names = dispatcher.py_func, _BUILTINS | dispatcher.py_func.__globals__
    code = source.__code__.replace(co_consts=_as_numba_sees(source.__code__.co_consts))
    for name in names.keys() & code.co_names:
        if isinstance(value := names[name], Dispatcher):
            names[name] = _python_form(value)
        else:
            names[name] = _forms.get(id(value)) or _as_numba_sees(value)
    defaults = _as_numba_sees(source.__defaults__)
    function = FunctionType(code, names, None, defaults, source.__closure__)
    if dispatcher.targetoptions.get("forceinline"):
        return function

    def call(*arguments: Any) -> Any:
        checkpoint()
        if not is_plain():  # Machine code has arrived, and will be done sooner.
            raise NotCompiled
        return function(*arguments)

    return call


def _as_numba_sees(value: Any) -> Any:
    """Numbers have 64 bits, and a record's fields are its attributes."""
    if widen := _WIDE.get(type(value)):
        return widen(value)
    if isinstance(value, np.ndarray):
        is_narrow = value.dtype.kind in "iub" and value.itemsize < 8
        return value.view(_Array) if is_narrow or value.dtype.names else value
    if isinstance(value, tuple):
        return tuple.__new__(type(value), map(_as_numba_sees, value))
    return _Record(value) if isinstance(value, np.void) else value


def _as_python_sees(value: Any) -> Any:
    """As machine code hands it back."""
    if isinstance(value, tuple):
        return tuple.__new__(type(value), map(_as_python_sees, value))
    if isinstance(value, np.number | np.bool_):
        return value.item()
    return np.asarray(value) if isinstance(value, _Array) else value


class _Array(np.ndarray[Any, Any]):
    def __getitem__(self, index: Any) -> Any:
        return _as_numba_sees(super().__getitem__(index))

    def __iter__(self) -> Any:
        return map(self.__getitem__, range(len(self)))


class _Record:
    _record: Any

    def __init__(self, record: np.void) -> None:
        vars(self)["_record"] = record

    def __getitem__(self, field: str) -> Any:
        return _as_numba_sees(self._record[field])

    def __setitem__(self, field: str, value: Any) -> None:
        self._record[field] = value

    __getattr__, __setattr__ = __getitem__, __setitem__
