"""Running circuits through a Qiskit `SamplerV2`. Qiskit is imported only once a device is made."""

from eqs_serve.inference.devices.device import Device, DeviceSettings
from eqs_serve.inference.devices.names import check_backend, open_backend
from eqs_serve.inference.devices.readout import DeviceBackend

__all__ = [
    "Device",
    "DeviceBackend",
    "DeviceSettings",
    "check_backend",
    "open_backend",
]
