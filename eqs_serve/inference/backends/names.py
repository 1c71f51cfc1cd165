"""From what a caller names as a back end, such as the text of ``--backend``, to one that runs."""

import copy
import difflib
import importlib
import re
import sys
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from eqs_serve.bundle import Bundle
from eqs_serve.engine import ENGINES, engine_for
from eqs_serve.errors import DeviceError, EqsError, InputError, device_error, needing_extra, quote
from eqs_serve.inference.backends.contract import Backend
from eqs_serve.inference.backends.devices.backend import DeviceBackend
from eqs_serve.inference.backends.devices.device import (
    DEFAULT_DEVICE_SETTINGS,
    Device,
    DeviceSettings,
)
from eqs_serve.inference.backends.noisy import NoiseModel, NoisyBackend
from eqs_serve.inference.backends.simulator import SimulatorBackend

Opened = str | Device | NoiseModel
NOISE = "simulate the recorded errors of this device: fake_NAME, ibm_NAME or MODULE:FUNCTION"
BACKEND_NAMES = f"{', '.join(ENGINES)}, aer, fake_NAME, ibm_NAME or MODULE:FUNCTION"
_DEVICE = re.compile(r"aer|(fake|ibm)_\w+|\w+(\.\w+)*:\w+")


def is_device_name(text: str) -> bool:
    return _DEVICE.fullmatch(text) is not None


def check_backend(text: str) -> None:
    """Raise `InputError` if `text` names no back end. Nothing is imported or contacted.

    >>> check_backend("fake_manila")
    """
    if text not in ENGINES and not is_device_name(text):
        raise InputError(f"backend must be one of {BACKEND_NAMES}, not {quote(text)}")


def open_backend(
    backend: Any, settings: DeviceSettings = DEFAULT_DEVICE_SETTINGS, *, noise: Any = None
) -> Opened:
    """Find the place where circuits will run. No job is submitted.

    Args:
        backend: A name as ``--backend`` takes it, a `Device`, or a Qiskit `SamplerV2` or
            `BackendV2`.
        settings: How to use a device. A ready `Device` keeps those of its own settings that are
            left at their defaults here.
        noise: A device, named as `backend` is, or a Qiskit `Target`. Our own simulator then runs
            the circuits under its recorded errors, and `backend` must be ``tuned``.

    Returns:
        A simulator's name as it is, a `Device`, or the noise model of one.

    >>> open_backend("tuned"), open_backend("aer").name
    ('tuned', 'aer')
    """
    if noise is not None:
        check_noise(backend)
        return NoiseModel(open_chip(noise, "--noise", settings))
    if isinstance(backend, NoiseModel):
        return backend
    if not isinstance(backend, str):
        return _as_device(backend, settings, None)
    check_backend(backend)
    if backend in ENGINES:
        ENGINES[backend]()  # If its package is missing, say so once, and not for each model.
        return backend
    with needing_extra("qiskit", f"the back end {quote(backend)}"):
        importlib.import_module("qiskit")
        find = _call if ":" in backend else _FINDERS[backend.partition("_")[0]]
        try:
            return _as_device(find(backend), settings, backend)
        except (EqsError, ModuleNotFoundError):
            raise
        except Exception as error:
            raise device_error(f"cannot open {backend}", error) from error


def check_noise(backend: Any) -> None:
    """Raise `InputError` if this back end cannot be given a chip's noise."""
    if backend != "tuned":
        raise InputError("--noise is for our own simulator, and does not combine with --backend")


def open_chip(chip: Any, flag: str, settings: DeviceSettings = DEFAULT_DEVICE_SETTINGS) -> Device:
    """A device with recorded errors, to route for and to simulate. `flag` is what named it."""
    if isinstance(chip, str) and not is_device_name(chip):
        raise InputError(
            f"{flag} must be fake_NAME, ibm_NAME or MODULE:FUNCTION, not {quote(chip)}"
        )
    with needing_extra("qiskit", flag):
        from qiskit.primitives import StatevectorSampler
        from qiskit.transpiler import Target

        if isinstance(chip, Target):
            chip = Device(StatevectorSampler(), chip, name=chip.description or "the target")
        elif isinstance(chip, str) and chip.startswith("fake_") and ":" not in chip:
            chip = Device(_fake_chip(chip), name=chip)  # Aer takes seconds to load its noise.
    device = open_backend(chip, settings)
    assert isinstance(device, Device)
    if not device.chip.has_errors:
        raise InputError(f"{flag} needs a chip's recorded errors, and {device.name} has none")
    return device


def device_name(backend: Opened) -> str | None:
    """The name that a refit on it records, or None for a noiseless simulator."""
    if not isinstance(backend, str):
        return backend.name
    if ":" in backend:  # The user's function may return a device with a name of its own.
        return device_name(open_backend(backend))
    return None if backend in ENGINES else backend


def look_for_modules_in(folder: str) -> None:
    """Let ``MODULE:FUNCTION`` name a module in `folder`, unless one of that name is found first."""
    if folder not in sys.path:
        sys.path.append(folder)


def backend_for(bundle: Bundle, opened: Opened) -> Backend:
    """A model's circuits, set up on what `open_backend` gave."""
    if isinstance(opened, str):
        return SimulatorBackend(bundle, engine_for(opened, bundle.simulator, bundle.order))
    if isinstance(opened, NoiseModel):
        return NoisyBackend(bundle, opened.device)
    return DeviceBackend(bundle, opened)


def _as_device(found: Any, settings: DeviceSettings, name: str | None) -> Device:
    if isinstance(found, Device):
        defaults = asdict(DEFAULT_DEVICE_SETTINGS)
        changed = {key: value for key, value in asdict(settings).items() if value != defaults[key]}
        device = copy.copy(found) if changed or name else found
        device.opened_as = name or found.opened_as
        device.settings = replace(found.settings, **changed)
        return device
    with needing_extra("qiskit", "a device"):
        from qiskit.primitives import BaseSamplerV2
        from qiskit.providers import BackendV2

    if not isinstance(found, BaseSamplerV2 | BackendV2):
        raise InputError(
            f"{f'{name} must return' if name else 'backend must be a name or'} a Device, "
            f"a Qiskit SamplerV2 or a BackendV2, not {quote(found)}"
        )
    aer, runtime = sys.modules.get("qiskit_aer"), sys.modules.get("qiskit_ibm_runtime")
    is_simulator = (aer and isinstance(found, aer.AerSimulator)) or (
        runtime and isinstance(found, runtime.fake_provider.fake_backend.FakeBackendV2)
    )
    if not is_simulator:
        return Device(found, settings=settings, name=name)
    from eqs_serve.inference.backends.devices.aer import AerDevice

    return AerDevice(found, found, settings, name)


def _aer(_: str) -> Any:
    from qiskit_aer import AerSimulator

    return AerSimulator()


def _fake(name: str) -> Any:
    from qiskit_aer import AerSimulator

    return AerSimulator.from_backend(_fake_chip(name))


def _fake_chip(name: str) -> Any:
    from qiskit_ibm_runtime import fake_provider

    kinds = {
        kind.backend_name: kind
        for kind in vars(fake_provider).values()
        if isinstance(getattr(kind, "backend_name", None), str)
    }
    if name not in kinds:
        nearest = ", ".join(difflib.get_close_matches(name, kinds, 3, 0))
        raise InputError(f"there is no fake device {quote(name)}: the nearest are {nearest}")
    return kinds[name]()


def _ibm(name: str) -> Any:
    from qiskit_ibm_runtime import QiskitRuntimeService

    return QiskitRuntimeService().backend(name)


def _call(text: str) -> Any:
    module, _, function = text.partition(":")
    look_for_modules_in(str(Path.cwd()))
    try:
        return getattr(importlib.import_module(module), function)()
    except ModuleNotFoundError as error:  # The user's own, so no extra would bring it.
        raise DeviceError(f"cannot open {text}: {error}") from error


_FINDERS = {"aer": _aer, "fake": _fake, "ibm": _ibm}
