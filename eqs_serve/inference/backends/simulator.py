"""Any `Engine` as a back end. It prepares U(x)|0⟩ once, and reads that out through every C†."""

from threading import Event
from typing import Any

from eqs_serve.bundle import Bundle
from eqs_serve.engine.contract import Distribution, Engine
from eqs_serve.errors import InputError
from eqs_serve.inference.readouts import readout_of
from eqs_serve.qasm import Circuit
from eqs_serve.qasm.variants import Variants

_BATCH_INPUTS, _BATCH_NUMBERS = 128, 1 << 17  # The numbers are those of gates, or of sums.


class SimulatorBackend:
    has_jobs = False

    def __init__(self, bundle: Bundle, engine: Engine) -> None:
        readout = readout_of(bundle)
        self.bundle, self.engine, self._run = bundle, engine, readout.on(engine)
        self.most_shots, self.seconds_a_shot = readout.most_shots, readout.seconds_a_shot
        template = bundle.encoder and bundle.encoder.template
        numbers = readout.width + (4 * len(template.slots) if template else 0)
        self._num_qubits = bundle.num_qubits
        self._most = max(min(_BATCH_NUMBERS // numbers, _BATCH_INPUTS), 1)

    @property
    def batch_size(self) -> int:
        return min(self._most, self.engine.batch_size(self._num_qubits))

    def share_of_batch(self, circuit: Circuit) -> float:
        states = self.engine.batch_size(circuit.num_qubits)
        return max(len(circuit.entries) / _BATCH_NUMBERS, 1 / states)

    def check_shots(self, shots: int) -> None:
        if shots > self.most_shots:
            raise InputError(
                f"{shots:,} shots are over the limit of {self.most_shots:,} for a model whose "
                "shots are drawn one by one: shots=0 gives exact scores"
            )

    def check(self, circuit: Circuit) -> None:
        pass

    def prepare(self, circuit: Circuit) -> Any:
        return self.engine.prepare(circuit)

    def prepare_all(self, circuits: Variants) -> Any:
        return self.engine.prepare_all(circuits)

    def simulated(self, states: Any) -> Any:
        return states

    def distribution(self, states: Any, _: Event | None) -> Distribution:
        return self._run(states)

    def job_ids(self, _: Any) -> None:
        return None
