"""An input joined to one circuit of a model, measured, and transpiled for a device."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from eqs_serve.bundle import Bundle
from eqs_serve.engine import NATURAL, Order, engine_for
from eqs_serve.engine.contract import Floats
from eqs_serve.errors import DeviceError, InputError, count
from eqs_serve.inference.backends.devices.device import Device
from eqs_serve.qasm import Circuit
from eqs_serve.qasm.variants import Variants


class Route:
    """A table's map is transpiled once, so that all of its rows get the same qubits and gates.

    Args:
        device: Where it runs.
        circuit: The model's own.
        measured: The qubit behind each bit; None for all.
        rows: What the circuits of the model's rows have in common, if it takes rows.
        order: That of the model's qubits in which its gates are short.
    """

    def __init__(
        self,
        device: Device,
        circuit: Circuit,
        measured: Sequence[int] | None,
        rows: Variants | None,
        order: Order = NATURAL,
    ) -> None:
        from eqs_serve.inference.backends.devices import translation

        self.device, self._rows, self._translation = device, rows, translation
        self._gates, self._order = translation.to_qiskit(circuit), order
        self._measured = list(measured or range(circuit.num_qubits))

    def compile(self, circuit: Circuit) -> Any:
        if (values := self.values_of(circuit)) is None:
            return self._after(self._translation.to_qiskit(circuit))
        template = self.template
        return template.assign_parameters([values[each.index] for each in template.parameters])

    def values_of(self, circuit: Circuit) -> Floats | None:
        """Those of the `template`'s parameters, unless the input needs a route of its own."""
        alone = None if self._rows is None else self._rows.matching(circuit)
        if alone is None or self.template is None:
            return None
        return self._translation.parameters_of(alone.matrices[0])

    @property
    def num_values(self) -> int:
        return 0 if self._rows is None else 4 * len(self._rows.slots)

    @cached_property
    def template(self) -> Any:
        """The route of every row, if its numbers can be left to `rz` gates, which take any angle.

        Other gates have ranges, which a vendor's transpiler can only see to once they are bound.
        """
        if self._rows is None or not self.device.has_virtual_z:
            return None
        if (start := self._translation.to_parametric(self._rows)) is None:
            return None
        routed = self._after(start)
        routed.global_phase = 0  # It is a long formula, which would be slow to bind.
        unbound = {each.name for each in routed.data if each.is_parameterized()}
        return routed if unbound <= {"rz"} else None

    def _after(self, start: Any) -> Any:
        from qiskit import ClassicalRegister

        joined, width = start.compose(self._gates), len(self._measured)
        joined.add_register(ClassicalRegister(width, "c"))
        joined.measure(self._measured, joined.clbits)
        routed = self.device.transpile(joined, self._order)
        if routed.num_clbits != width:
            raise DeviceError(
                f"transpiling for {self.device.name} turned {count(width, 'bit')} into "
                f"{routed.num_clbits}: the pass manager must leave the measurements alone"
            )
        return routed


class RoutedBackend:
    """What the back ends share that run U(x) again for each C†. Their states are circuits."""

    def __init__(self, bundle: Bundle, device: Device) -> None:
        available = None if device.target is None else device.target.num_qubits
        if available and available < bundle.num_qubits:
            has = count(available, "qubit")
            raise DeviceError(f"{device.name} has {has}, and the model needs {bundle.num_qubits}")
        self.bundle = bundle if device.is_noiseless else bundle.for_noise()
        self.device, self.engine = device, engine_for("tuned", bundle.simulator, bundle.order)
        self.rows = None if bundle.encoder is None else bundle.encoder.no_circuits()

    @property
    def most_shots(self) -> int:
        return self.device.settings.max_device_shots

    def share_of_batch(self, circuit: Circuit) -> float:
        return 0.0  # Running a circuit costs more than holding it.

    def check(self, circuit: Circuit) -> None:
        check_size(circuit, self.device.settings.max_device_gates)

    def prepare(self, circuit: Circuit) -> Circuit:
        return circuit

    def prepare_all(self, circuits: Variants) -> Variants:
        return circuits

    def simulated(self, states: Sequence[Circuit]) -> Any:
        if isinstance(states, Variants):
            return self.engine.prepare_all(states)
        return list(map(self.engine.prepare, states))


def check_size(circuit: Circuit, most: int) -> None:
    """Refuse an input that would keep the transpiler busy for long, only to yield noise."""
    operations = circuit.operations
    controls = operations["num_controls"].astype(np.int64)
    targets = operations["num_targets"].astype(np.int64)
    # Roughly: a matrix on k qubits takes 4^k gates, c controls c² times as many, a state 2^n.
    gates = int((np.where(targets > 1, 4**targets, 1) * np.maximum(controls, 1) ** 2).sum())
    gates += 0 if circuit.initial is None else len(circuit.initial)
    if gates > most:
        raise InputError(
            f"the input takes about {gates:,} gates on a device, over the limit of {most:,} "
            "(--max-device-gates)"
        )
