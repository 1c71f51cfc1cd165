"""Serve explicit quantum surrogates: read a circuit, load a bundle, predict."""

from eqs_serve import moved  # noqa: F401  Importing it makes released paths importable.
from eqs_serve.engine import fidelity, statevector
from eqs_serve.errors import (
    BundleError,
    DeviceError,
    DeviceTimeout,
    EqsError,
    HeldBack,
    InputError,
    QasmError,
)
from eqs_serve.inference import Device, DeviceSettings, Model, Options, Prediction, load_bundle
from eqs_serve.limits import Limits

__version__ = "0.1.0"
__all__ = [
    "BundleError",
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
    "fidelity",
    "load_bundle",
    "statevector",
]
