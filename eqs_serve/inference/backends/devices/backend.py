"""A bundle on a device: U(x) joined to each C†, transpiled last, and its counts read back."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from threading import Event
from typing import Any

import numpy as np

from eqs_serve.bundle import Bundle
from eqs_serve.engine import engine_for
from eqs_serve.engine.contract import Distribution, Floats, Integers
from eqs_serve.engine.streams import Streams
from eqs_serve.errors import DeviceError, InputError, count
from eqs_serve.inference.backends.devices.device import Device
from eqs_serve.inference.backends.devices.jobs import check_wanted
from eqs_serve.qasm import Circuit
from eqs_serve.qasm.variants import Variants


@dataclass(slots=True)
class Run:
    """One input on a device, and its counts so far."""

    compiled: list[Any]  # joined to each circuit of the model, and transpiled
    generator: np.random.Generator | None  # None for shots that need not be repeatable
    counts: Floats  # (listed outcomes,)
    shots: Integers  # (circuits,)


class DeviceBackend:
    """A `Backend`. A device keeps no state: it runs U(x) again for each C† and each shot.

    Args:
        bundle: The model whose circuits follow each input.
        device: Where they run.

    >>> from eqs_serve.inference import load_bundle, open_backend
    >>> DeviceBackend(load_bundle("models/digits").bundle, open_backend("aer")).batch_size
    30
    """

    has_jobs = True

    def __init__(self, bundle: Bundle, device: Device) -> None:
        from eqs_serve.inference.backends.devices.translation import to_qiskit

        measurements, width = bundle.measurements(), bundle.num_qubits
        device = device.suited_to(bundle.simulator)
        available = None if device.target is None else device.target.num_qubits
        if available and available < width:
            has = count(available, "qubit")
            raise DeviceError(f"{device.name} has {has}, and the model needs {width}")
        self.engine = engine_for("tuned", bundle.simulator)
        self.device, self._translate = device, to_qiskit
        self._outcomes = [circuit.members(width) for circuit in bundle.circuits]
        self._readouts = [(to_qiskit(m.circuit), m.qubits) for m in measurements]

    @property
    def batch_size(self) -> int:
        """The inputs whose circuits fill one job."""
        return max(self.device.settings.job_circuits // len(self._readouts), 1)

    def share_of_batch(self, circuit: Circuit) -> float:
        return 0.0  # A job costs more than memory.

    def check_shots(self, shots: int) -> None:
        if shots == 0:
            raise InputError(
                f"shots=0 asks for exact probabilities, which {self.device.name} cannot give: "
                "ask for shots, or use the back end 'tuned'"
            )
        if shots > (most := self.device.settings.max_device_shots):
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
        return _Sampled(self, [self.compile(state, None, cancel) for state in states], cancel)

    def simulated(self, states: Sequence[Circuit]) -> Any:
        if isinstance(states, Variants):
            return self.engine.prepare_all(states)
        return list(map(self.amplitudes, states))

    def amplitudes(self, state: Circuit) -> Any:
        return self.engine.prepare(state)

    def compile(
        self,
        circuit: Circuit,
        generator: np.random.Generator | None = None,
        cancel: Event | None = None,
    ) -> Run:
        from qiskit import ClassicalRegister

        start, circuits = self._translate(circuit), []
        for readout, qubits in self._readouts:
            check_wanted(cancel, self.device.name)
            joined, measured = start.compose(readout), list(qubits or range(circuit.num_qubits))
            joined.add_register(ClassicalRegister(len(measured), "c"))
            joined.measure(measured, joined.clbits)
            circuits.append(self.device.transpile(joined))
        counts = np.zeros(sum(map(len, self._outcomes)))
        return Run(circuits, self.device.reseed and generator, counts, np.zeros(len(circuits), int))

    def measure(
        self, trials: Sequence[Run], shots: int | Integers, cancel: Event | None = None
    ) -> None:
        """Add `shots` to each run: one number for all, or (runs, circuits)."""
        wanted = np.broadcast_to(shots, (len(trials), len(self._outcomes)))
        # A seed covers a whole job, and an answer must not depend on the rest of its batch.
        size = 1 if any(run.generator for run in trials) else max(len(trials), 1)
        for start in range(0, len(trials), size):
            group, numbers = trials[start : start + size], wanted[start : start + size].ravel()
            circuits = [circuit for run in group for circuit in run.compiled]
            seeds = _seeds(group[0].generator) if group[0].generator else None
            tallies = iter(self.device.run(circuits, numbers.tolist(), seeds, cancel))
            for run in group:
                pairs = list(zip(self._outcomes, tallies, strict=False))
                run.counts += [
                    sum(tally[k] for k in ks) for listed, tally in pairs for ks in listed
                ]
                run.shots += [tally.total() for _, tally in pairs]

    def frequencies(self, trial: Run) -> Floats:
        return trial.counts / np.repeat(trial.shots, list(map(len, self._outcomes)))


@dataclass(frozen=True, slots=True)
class _Sampled:
    """A `Distribution` that only jobs can tell anything about."""

    backend: DeviceBackend
    runs: list[Run]
    cancel: Event | None

    @property
    def probabilities(self) -> Floats:
        raise DeviceError(f"{self.backend.device.name} gives no exact probabilities")

    def draw(self, wanted: Integers, streams: Streams, counts: Floats, shots: Integers) -> None:
        for index, run in enumerate(self.runs):  # Its counts are rows of the caller's.
            run.counts, run.shots = counts[index], shots[index]
            run.generator = self.backend.device.reseed and streams.generator(index)
        self.backend.measure(self.runs, wanted, self.cancel)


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


def _seeds(generator: np.random.Generator) -> Iterator[int]:
    while True:
        yield int(generator.integers(1, 2**31))
