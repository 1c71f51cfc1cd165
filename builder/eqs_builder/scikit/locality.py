"""Whether calling a user's object stays on this machine, judged without calling it.

A kernel may hold a device whose jobs cost money, and a function can hide one anywhere. So all that
the object refers to must be the user's own code, or belong to a library that only computes.
"""

import dis
import gc
import sys
from collections.abc import Iterator
from logging import Logger
from types import BuiltinFunctionType, CodeType, FunctionType, ModuleType
from typing import Any

_COMPUTING = {
    *("numpy", "scipy", "sklearn", "pandas", "polars", "sympy", "symengine", "mpmath", "numba"),
    *("jax", "jaxlib", "torch", "autograd", "autoray", "networkx", "rustworkx", "cachetools"),
    *("joblib", "tqdm", "qulacs", "qulacs_core", "pennylane", "pennylane_lightning", "squlearn"),
    *("qiskit", "qiskit_aer", "qiskit_algorithms", "qiskit_machine_learning", "qc_executor"),
}
_REACHING_OUT = {
    *("socket", "_socket", "ssl", "http", "urllib", "xmlrpc", "asyncio", "subprocess", "ctypes"),
    "importlib",
}
_LOCAL = (_COMPUTING | sys.stdlib_module_names) - _REACHING_OUT
_SIMULATORS = ("default.", "lightning.")  # how the names of PennyLane's own devices begin


def device_in(value: Any) -> str | None:
    """The class of something that `value` holds, which takes jobs and is no known simulator."""
    return next((type(part).__name__ for part in _reachable(value) if _is_device(part)), None)


def unknown_in(value: Any) -> str | None:
    """As `device_in`, or else the name of any code that `value` uses and that might reach one."""
    return device_in(value) or next(filter(None, map(_unknown_code, _reachable(value))), None)


def instances_in(value: Any, kind: type) -> list[Any]:
    """The objects of a class that `value` holds or uses."""
    return [part for part in _reachable(value) if issubclass(type(part), kind)]


def _is_local(module: Any) -> bool:
    return str(module).partition(".")[0] in _LOCAL


def _is_device(value: Any) -> bool:
    kind = type(value)
    return not _is_local(kind.__module__) and (hasattr(kind, "run") or hasattr(kind, "execute"))


def _unknown_code(value: Any) -> str | None:
    if isinstance(value, ModuleType):
        return None if _is_local(value.__name__) else value.__name__
    if isinstance(value, type) and not _is_local(value.__module__):
        return value.__name__ if hasattr(value, "run") or hasattr(value, "execute") else None
    if isinstance(value, BuiltinFunctionType):
        return None if _is_local(value.__module__ or "builtins") else value.__name__
    if isinstance(value, CodeType):
        for step in dis.get_instructions(value):
            if step.opname == "IMPORT_NAME" and not _is_local(step.argval):
                return str(step.argval)
        names = [text for text in value.co_consts if isinstance(text, str) and "." in text]
        is_simulator = bool(names) and all(name.startswith(_SIMULATORS) for name in names)
        if "device" in value.co_names and not is_simulator:
            return f"a device that {value.co_name} opens"
    return None


def _reachable(value: Any) -> Iterator[Any]:
    waiting, found = [value], {id(value): value}
    while waiting:
        yield (value := waiting.pop())
        for part in _parts(value):
            if id(part) not in found:
                found[id(part)] = part
                waiting.append(part)


def _parts(value: Any) -> list[Any]:
    """What the object refers to. A known library's code is not looked into, but its data is."""
    if isinstance(value, ModuleType | Logger):  # A logger leads to all the others.
        return []
    if isinstance(value, type):
        return [] if _is_local(value.__module__) else [*vars(value).values(), *value.__bases__]
    if isinstance(value, CodeType):
        return [part for part in value.co_consts if isinstance(part, CodeType)]
    if not isinstance(value, FunctionType):
        return [type(value), *gc.get_referents(value)]
    parts = [value.__closure__, value.__defaults__, value.__kwdefaults__, vars(value)]
    if _is_local(value.__globals__.get("__name__")):
        return parts
    return [*parts, value.__code__, *map(value.__globals__.get, _names(value.__code__))]


def _names(code: CodeType) -> Iterator[str]:
    for step in dis.get_instructions(code):
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            yield step.argval
        elif isinstance(step.argval, CodeType):
            yield from _names(step.argval)
