"""Where circuits run: a simulator, or a device."""

from eqs_serve.inference.backends.contract import Backend
from eqs_serve.inference.backends.devices.backend import DeviceBackend
from eqs_serve.inference.backends.devices.device import Device, DeviceSettings
from eqs_serve.inference.backends.names import check_backend, open_backend

__all__ = ["Backend", "Device", "DeviceBackend", "DeviceSettings", "check_backend", "open_backend"]
