"""Serve explicit quantum surrogates: read a circuit, load a bundle, predict."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from eqs_serve.errors import (
    BundleError,
    DeviceError,
    DeviceTimeout,
    EqsError,
    HeldBack,
    InputError,
    QasmError,
    ServerError,
)

if TYPE_CHECKING:
    from eqs_serve.client import Client
    from eqs_serve.engine import fidelity, statevector
    from eqs_serve.inference import Device, DeviceSettings, Model, Options, Prediction, load_bundle
    from eqs_serve.limits import Limits

__version__ = "0.1.0"
__all__ = [
    "BundleError",
    "Client",
    "Device",
    "DeviceError",
    "DeviceSettings",
    "DeviceTimeout",
    "EqsError",
    "HeldBack",
    "InputError",
    "Limits",
    "Model",
    "Options",
    "Prediction",
    "QasmError",
    "ServerError",
    "fidelity",
    "load_bundle",
    "statevector",
]


def __getattr__(name: str) -> Any:
    """NumPy and Numba take a second to import, and a server must be stoppable before that."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    homes = {"fidelity": "engine", "statevector": "engine", "Limits": "limits", "Client": "client"}
    home = homes.get(name, "inference")
    return globals().setdefault(name, getattr(import_module(f"eqs_serve.{home}"), name))


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
