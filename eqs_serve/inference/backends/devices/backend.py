"""A bundle on a device: U(x) joined to each C†, transpiled last, and its counts read back."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from threading import Event
from typing import Any

import numpy as np

from eqs_serve.bundle import Bundle
from eqs_serve.engine import engine_for
from eqs_serve.engine.contract import Distribution, Floats, Integers
from eqs_serve.engine.streams import Streams
from eqs_serve.errors import DeviceError, InputError, count
from eqs_serve.inference.backends.devices.device import Device, Measured
from eqs_serve.inference.backends.devices.jobs import check_wanted
from eqs_serve.inference.backends.devices.planning import equal_parts, seeds_from
from eqs_serve.inference.bit_order import Forecast
from eqs_serve.inference.counts import in_qubit_order
from eqs_serve.inference.readouts import Readout, readout_of
from eqs_serve.qasm import Circuit
from eqs_serve.qasm.variants import Variants


class DeviceBackend:
    """A `Backend`. A device keeps no state: it runs U(x) again for each C† and each shot.

    Args:
        bundle: The model whose circuits follow each input.
        device: Where they run.

    >>> from eqs_serve.inference import load_bundle, open_backend
    >>> DeviceBackend(load_bundle("models/digits").bundle, open_backend("aer")).batch_size
    30
    """

    has_jobs, seconds_a_shot = True, 0.0

    def __init__(self, bundle: Bundle, device: Device) -> None:
        from eqs_serve.inference.backends.devices.translation import to_qiskit

        bundle, width = in_qubit_order(bundle), bundle.num_qubits
        device = device.suited_to(bundle.simulator)
        available = None if device.target is None else device.target.num_qubits
        if available and available < width:
            has = count(available, "qubit")
            raise DeviceError(f"{device.name} has {has}, and the model needs {width}")
        self.engine = engine_for("tuned", bundle.simulator)
        self.device, self._translate = device, to_qiskit
        self._forecast, self._readout = Forecast(bundle), readout_of(bundle)
        self._circuits = [(to_qiskit(c.read(width)), c.measured) for c in bundle.circuits]

    @property
    def batch_size(self) -> int:
        """The inputs whose circuits fill one job."""
        return max(self.device.job_circuits // len(self._circuits), 1)

    @property
    def most_shots(self) -> int:
        return self.device.settings.max_device_shots

    def share_of_batch(self, circuit: Circuit) -> float:
        return 0.0  # A job costs more than memory.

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

    def check(self, circuit: Circuit) -> None:
        check_size(circuit, self.device.settings.max_device_gates)

    def prepare(self, circuit: Circuit) -> Circuit:
        return circuit

    def prepare_all(self, circuits: Variants) -> Variants:
        return circuits

    def distribution(self, states: Sequence[Circuit], cancel: Event | None) -> Distribution:
        compiled = [self.compile(state, cancel) for state in states]
        expected = [] if self.device.is_simulator else self._forecast(states)
        is_reversed = partial(self._forecast.is_reversed, expected)
        return _Sampled(self.device, self._readout, compiled, is_reversed, cancel)

    def job_ids(self, distribution: Any) -> list[list[str]]:
        return [list(ids) for ids in distribution.job_ids]

    def simulated(self, states: Sequence[Circuit]) -> Any:
        if isinstance(states, Variants):
            return self.engine.prepare_all(states)
        return list(map(self.engine.prepare, states))

    def compile(self, circuit: Circuit, cancel: Event | None = None) -> list[Any]:
        """The input, joined to each circuit of the model, measured and transpiled."""
        from qiskit import ClassicalRegister

        start, circuits = self._translate(circuit), []
        for gates, qubits in self._circuits:
            check_wanted(cancel, self.device.name)
            joined, measured = start.compose(gates), list(qubits or range(circuit.num_qubits))
            joined.add_register(ClassicalRegister(len(measured), "c"))
            joined.measure(measured, joined.clbits)
            circuits.append(self.device.transpile(joined))
            if (width := circuits[-1].num_clbits) != len(measured):
                raise DeviceError(
                    f"transpiling for {self.device.name} turned {count(len(measured), 'bit')} into "
                    f"{width}: the pass manager must leave the measurements alone"
                )
        return circuits


class _Sampled:
    """A `Distribution` that only jobs can tell anything about.

    Args:
        device: Runs them.
        readout: Adds up their counts.
        compiled: For each input, the circuits to run.
        is_reversed: Whether the counts of the first of those have their bits the wrong way round.
        cancel: Calls the work off.
    """

    def __init__(
        self,
        device: Device,
        readout: Readout,
        compiled: list[list[Any]],
        is_reversed: Callable[[list[Measured]], bool],
        cancel: Event | None,
    ) -> None:
        self._device, self._readout, self._compiled = device, readout, compiled
        self._is_reversed, self._cancel = is_reversed, cancel
        self.job_ids: list[dict[str, None]] = [{} for _ in compiled]  # in order, and each once

    @property
    def expectations(self) -> Floats:
        raise DeviceError(f"{self._device.name} gives no exact probabilities")

    def draw(self, wanted: Integers, streams: Streams, sums: Floats, shots: Integers) -> None:
        for rows, seeds in job_shares(self._device, len(wanted), streams):
            if not wanted[rows].any():
                continue
            each, repeats = equal_parts(wanted[rows], shots[rows])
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
