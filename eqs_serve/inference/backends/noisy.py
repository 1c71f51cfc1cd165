"""Our own simulator, under a chip's recorded noise. It runs what that chip would be sent."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from threading import Event
from typing import Any

import numpy as np

from eqs_serve.bundle import Bundle
from eqs_serve.engine import engine_for
from eqs_serve.engine.contract import Bits, Distribution, Engine, Floats, Measurement, Measuring
from eqs_serve.engine.noisy import NoisySimulator, simulator_for
from eqs_serve.engine.noisy.listing import listed_in
from eqs_serve.errors import InputError
from eqs_serve.inference.backends.devices.device import Device
from eqs_serve.inference.backends.devices.routing import Route, RoutedBackend
from eqs_serve.inference.counts import in_qubit_order
from eqs_serve.inference.readouts import readout_of
from eqs_serve.qasm import Circuit
from eqs_serve.qasm.variants import Variants

_BATCH_INPUTS = 16
_SECONDS_TO_ROUTE = 2e-5  # for each gate, once transpiled


@dataclass(frozen=True, slots=True)
class NoiseModel:
    """A device whose recorded errors are simulated. It is never sent a job."""

    device: Device

    @property
    def name(self) -> str:
        return self.device.name


class NoisyBackend(RoutedBackend):
    """A `Backend`."""

    has_jobs, batch_size, seconds_a_shot = False, _BATCH_INPUTS, 1e-5

    def __init__(self, bundle: Bundle, device: Device) -> None:
        super().__init__(bundle, device)
        self._chip = _SimulatedChip(bundle, device, self.rows, self.engine)
        self._run = readout_of(in_qubit_order(self.bundle)).on(self._chip)

    def check_shots(self, shots: int) -> None:
        if shots > self.most_shots:
            raise InputError(
                f"{shots:,} shots are over the limit of {self.most_shots:,} under noise "
                "(--max-device-shots)"
            )

    def distribution(self, states: Sequence[Circuit], _: Event | None) -> Distribution:
        for circuit in states:
            self.check(circuit)
        return self._run(states)

    def job_ids(self, _: Any) -> None:
        return None

    def compile(self, circuit: Circuit) -> list[Any]:
        """What the chip would be sent for an input."""
        return [each.route.compile(circuit) for each in self._chip.routes]

    def seconds(self, circuit: Circuit, shots: int) -> float:
        """About how long an input takes on one core, with so many shots of each circuit."""
        self.check(circuit)
        return sum(each.seconds(circuit, shots) for each in self._chip.routes)


class _SimulatedChip(Measuring):
    """Its states are the inputs' circuits."""

    def __init__(
        self, bundle: Bundle, device: Device, rows: Variants | None, engine: Engine
    ) -> None:
        self._bundle, self._device, self._rows, self._engine = bundle, device, rows, engine
        self.routes: list[_NoisyRoute] = []

    def listed(self, measurements: Sequence[Measurement]) -> Callable[[Any], Distribution]:
        runs = [self.sampler(each.circuit, each.qubits) for each in measurements]
        return lambda inputs: listed_in([[run(c) for run in runs] for c in inputs], measurements)

    def sampler(
        self, circuit: Circuit, qubits: Sequence[int] | None = None
    ) -> Callable[[Any], Bits]:
        route = Route(self._device, circuit, qubits, self._rows, self._bundle.order)
        self.routes.append(_NoisyRoute(route, self._engine, self._bundle.simulator))
        return self.routes[-1].run


class _NoisyRoute:
    def __init__(self, route: Route, engine: Engine, simulator: str) -> None:
        self.route, self._engine, self._is_wide = route, engine, simulator == "mps"

    def run(self, circuit: Circuit) -> Bits:
        if (values := self.route.values_of(circuit)) is None:
            return self._simulator(self.route.compile(circuit))[0].run(np.empty(0))
        simulator, slopes, offsets = self._of_rows
        return simulator.run(slopes @ values + offsets)

    def seconds(self, circuit: Circuit, shots: int) -> float:
        if self.route.values_of(circuit) is not None:
            return self._of_rows[0].seconds(shots)
        routed = self.route.compile(circuit)
        return self._simulator(routed)[0].seconds(shots) + _SECONDS_TO_ROUTE * len(routed)

    @cached_property
    def _of_rows(self) -> tuple[NoisySimulator, Any, Floats]:
        from eqs_serve.inference.backends.devices.translation import as_linear

        simulator, angles = self._simulator(self.route.template)
        return simulator, *as_linear(angles, self.route.num_values)

    def _simulator(self, routed: Any) -> tuple[NoisySimulator, list[Any]]:
        """Swaps may take a circuit through more qubits than a state vector can have.

        A routed circuit's wires are already in the model's order, so their engine has none.
        """
        (noisy, angles), engine = self.route.device.chip.noisy(routed), self._engine
        if self._is_wide or noisy.width > engine.limits.dense_qubits:
            engine = engine_for("tuned", "mps")
            engine.limits = self._engine.limits
        return simulator_for(noisy, engine), angles
