"""A bundle on a device: U(x) joined to each C†, transpiled last, and its counts read back."""

from collections.abc import Iterator, Sequence
from threading import Event
from typing import Any

import numpy as np

from eqs_serve.bundle import Bundle
from eqs_serve.engine import engine_for
from eqs_serve.engine.contract import Floats
from eqs_serve.errors import DeviceError, InputError, count
from eqs_serve.inference.backends.contract import Run
from eqs_serve.inference.backends.devices.device import Device
from eqs_serve.inference.backends.devices.jobs import check_wanted
from eqs_serve.qasm import Circuit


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
        self._available = None if device.target is None else device.target.num_qubits
        if self._available and self._available < width:
            has = count(self._available, "qubit")
            raise DeviceError(f"{device.name} has {has}, and the model needs {width}")
        self.engine = engine_for("tuned", bundle.simulator)
        self.device, self._translate = device, to_qiskit
        self._outcomes = [circuit.members(width) for circuit in bundle.circuits]
        self._readouts = [(to_qiskit(m.circuit), m.qubits) for m in measurements]

    @property
    def batch_size(self) -> int:
        """The inputs whose circuits fill one job."""
        return max(self.device.settings.job_circuits // len(self._readouts), 1)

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
        if self._available and self._available < circuit.num_qubits:
            has = f"{self.device.name} has {count(self._available, 'qubit')}"
            raise InputError(f"{has}, and the input needs {circuit.num_qubits}")
        check_size(circuit, self.device.settings.max_device_gates)

    def prepare(self, circuit: Circuit) -> Circuit:
        return circuit

    def simulated(self, state: Circuit) -> Any:
        return self.engine.prepare(state)

    amplitudes = simulated  # its released name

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
        return Run(circuits, self.device.reseed and generator, counts, np.zeros(len(circuits)))

    def measure(self, trials: Sequence[Run], shots: int, cancel: Event | None = None) -> None:
        # A seed covers a whole job, and an answer must not depend on the rest of its batch.
        is_seeded = any(run.generator for run in trials)
        for group in filter(None, [[run] for run in trials] if is_seeded else [list(trials)]):
            circuits = [circuit for run in group for circuit in run.compiled]
            seeds = _seeds(group[0].generator) if group[0].generator else None
            tallies = iter(self.device.run(circuits, shots, seeds, cancel))
            for run in group:
                pairs = list(zip(self._outcomes, tallies, strict=False))
                run.counts += [
                    sum(tally[k] for k in ks) for listed, tally in pairs for ks in listed
                ]
                run.shots += [tally.total() for _, tally in pairs]

    def frequencies(self, trial: Run) -> Floats:
        return trial.counts / np.repeat(trial.shots, list(map(len, self._outcomes)))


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
