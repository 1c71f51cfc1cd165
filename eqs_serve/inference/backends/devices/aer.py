"""Qiskit Aer as a device, by itself or behind one of IBM's fake devices."""

from typing import Any

from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.primitives import BackendSamplerV2
from qiskit.transpiler import Target

from eqs_serve.inference.backends.devices.device import Device, DeviceSettings

_MPS = "matrix_product_state"
# Aer's usual way of sampling factors each tensor again for each shot.
_MPS_OPTIONS = {"method": _MPS, "mps_sample_measure_algorithm": "mps_probabilities"}


class AerDevice(Device):
    """A simulator's `BackendV2`, whose shots follow from a seed if a request has one."""

    def __init__(
        self,
        backend: Any,
        target: Any,
        settings: DeviceSettings,
        name: str | None,
        run_options: dict[str, Any] | None = None,
    ) -> None:
        def seeded(seed: int | None) -> Any:
            options = {"seed_simulator": seed, "run_options": run_options}
            return BackendSamplerV2(backend=backend, options=options)

        super().__init__(seeded(None), target, settings=settings, name=name, reseed=seeded)
        self.is_noiseless = not (self.chip.has_errors or backend.options.get("noise_model"))

    def suited_to(self, simulator: str) -> Device:
        """Matrix product states for a model that has them, unless the user chose another method."""
        method = getattr(self.provider.backend.options, "method", "automatic")
        if simulator != "mps" or method not in ("automatic", _MPS):
            return self
        target = self.target if self.target.build_coupling_map() else _of_any_width(self.target)
        suited = AerDevice(self.provider.backend, target, self.settings, self.name, _MPS_OPTIONS)
        suited.allowance, suited.opened_as = self.allowance, self.opened_as
        return suited


def _of_any_width(target: Any) -> Any:
    """Those of its gates that matrix product states take. Aer's own target ends at 63 qubits."""
    from qiskit_aer import AerSimulator

    names = {*target.operation_names} & {*AerSimulator(method=_MPS).target.operation_names}
    return Target.from_configuration(sorted(names & get_standard_gate_name_mapping().keys()))
