"""A bundle on a device: U(x) joined to each C†, transpiled last, and its counts read back."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from threading import Event
from typing import Any

import numpy as np

from eqs_serve.bundle import Bundle
from eqs_serve.engine.contract import Distribution, Floats, Integers
from eqs_serve.engine.streams import Streams
from eqs_serve.errors import DeviceError, InputError
from eqs_serve.inference.backends.devices.device import Device, Measured
from eqs_serve.inference.backends.devices.forecast import NoiseGuard
from eqs_serve.inference.backends.devices.jobs import check_wanted
from eqs_serve.inference.backends.devices.planning import equal_parts, seeds_from
from eqs_serve.inference.backends.devices.routing import Route, RoutedBackend
from eqs_serve.inference.bit_order import BitOrder
from eqs_serve.inference.counts import in_qubit_order
from eqs_serve.inference.readouts import Readout, readout_of
from eqs_serve.qasm import Circuit


class DeviceBackend(RoutedBackend):
    """A `Backend`. A device keeps no state: it runs U(x) again for each C† and each shot.

    Args:
        bundle: The model whose circuits follow each input.
        device: Where they run. Unless it is known to have no noise, a model that was built for a
            chip uses the weights for that.

    >>> from eqs_serve.inference import load_bundle, open_backend
    >>> DeviceBackend(load_bundle("models/digits").bundle, open_backend("aer")).batch_size
    30
    """

    has_jobs, seconds_a_shot = True, 0.0

    def __init__(self, bundle: Bundle, device: Device) -> None:
        super().__init__(bundle, device := device.suited_to(bundle.simulator))
        self._guard = NoiseGuard(bundle, device, self.engine)
        bundle, width = in_qubit_order(self.bundle), bundle.num_qubits
        self._order, self._readout = BitOrder(bundle), readout_of(bundle)
        self._routes = [
            Route(device, c.read(width), c.measured, self.rows, bundle.order)
            for c in bundle.circuits
        ]

    @property
    def batch_size(self) -> int:
        """The inputs whose circuits fill one job."""
        return max(self.device.job_circuits // len(self._routes), 1)

    def check_shots(self, shots: int) -> None:
        if shots == 0:
            raise InputError(
                f"shots=0 asks for exact probabilities, which {self.device.name} cannot give: "
                "ask for shots, or use the back end 'tuned'"
            )
        if shots > (most := self.most_shots):
            raise InputError(
                f"{shots:,} shots are over the limit of {most:,} on a device (--max-device-shots)"
            )

    def distribution(self, states: Sequence[Circuit], cancel: Event | None) -> Distribution:
        compiled = [self.compile(state, cancel) for state in states]
        expected = [] if self.device.is_simulator else self._order(states)
        is_reversed = partial(self._order.is_reversed, expected)
        check_noise = partial(self._guard.check, states, [each[0] for each in compiled])
        return _Sampled(self.device, self._readout, compiled, check_noise, is_reversed, cancel)

    def job_ids(self, distribution: Any) -> list[list[str]]:
        return [list(ids) for ids in distribution.job_ids]

    def check_noise(self, inputs: Sequence[Circuit], shots: int) -> None:
        """Raise the `DeviceError` that a first job would, if noise would drown the model."""
        self._guard.check(inputs, map(self._routes[0].compile, inputs), shots)

    def compile(self, circuit: Circuit, cancel: Event | None = None) -> list[Any]:
        """The input, joined to each circuit of the model, measured and transpiled."""
        circuits = []
        for route in self._routes:
            check_wanted(cancel, self.device.name)
            circuits.append(route.compile(circuit))
        return circuits


class _Sampled:
    """A `Distribution` that only jobs can tell anything about.

    Args:
        device: Runs them.
        readout: Adds up their counts.
        compiled: For each input, the circuits to run.
        check_noise: Refuses a first round of so many shots, if noise would drown the model.
        is_reversed: Whether the counts of the first of those have their bits the wrong way round.
        cancel: Calls the work off.
    """

    def __init__(
        self,
        device: Device,
        readout: Readout,
        compiled: list[list[Any]],
        check_noise: Callable[[int], None],
        is_reversed: Callable[[list[Measured]], bool],
        cancel: Event | None,
    ) -> None:
        self._device, self._readout, self._compiled = device, readout, compiled
        self._check_noise, self._is_reversed, self._cancel = check_noise, is_reversed, cancel
        self.job_ids: list[dict[str, None]] = [{} for _ in compiled]  # in order, and each once

    @property
    def expectations(self) -> Floats:
        raise DeviceError(f"{self._device.name} gives no exact probabilities")

    def draw(self, wanted: Integers, streams: Streams, sums: Floats, shots: Integers) -> None:
        shares = [
            (rows, seeds, *equal_parts(wanted[rows], shots[rows]))
            for rows, seeds in job_shares(self._device, len(wanted), streams)
            if wanted[rows].any()
        ]
        self._device.check_total(sum(each * int(repeats.sum()) for *_, each, repeats in shares))
        if not shots.any():
            self._check_noise(int(wanted.max()))
        for rows, seeds, each, repeats in shares:
            runs = [(rows[i], j) for (i, j), times in np.ndenumerate(repeats) for _ in range(times)]
            circuits = [self._compiled[row][column] for row, column in runs]
            tallies = self._device.run(circuits, each, seeds, self._cancel)
            self._check_order(tallies)
            for (row, column), tally in zip(runs, tallies, strict=True):
                self._readout.add(sums[row], column, tally)
                shots[row, column] += tally.total()
                self.job_ids[row] |= dict.fromkeys(tally.job_ids)

    def _check_order(self, tallies: list[Measured]) -> None:
        """The first round runs each circuit once, and later ones need no check."""
        if not any(self.job_ids) and self._is_reversed(tallies):
            raise DeviceError(
                f"job {tallies[0].job_ids[0]} on {self._device.name} gave counts that fit its "
                "circuits only with their bits reversed: Qiskit has bit 0 on the right"
            )


def job_shares(
    device: Device, size: int, streams: Streams
) -> Iterator[tuple[range, Iterator[int] | None]]:
    """The inputs that may share jobs, and the seeds of those jobs.

    A seed covers a whole job, and an answer must not depend on the rest of its batch.
    """
    if not device.is_simulator or streams.generator(0) is None:
        yield range(size), None
        return
    for row in range(size):
        yield range(row, row + 1), seeds_from(streams.generator(row))
