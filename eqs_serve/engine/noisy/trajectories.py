"""Noise as random Pauli errors, with a run of a noiseless engine for each shot that has any.

Such errors are a channel's diagonal. So relaxation costs as much fidelity as it should, but does
not favour 0 over 1.
"""

from dataclasses import replace

import numpy as np

from eqs_serve.cancellation import checkpoint
from eqs_serve.engine.contract import Bits, Engine, Floats, Masks, from_masks, to_masks
from eqs_serve.engine.noisy.circuit import PAULIS, Gates, NoisyCircuit, OnlyShots
from eqs_serve.engine.streams import Words
from eqs_serve.qasm import Circuit, Operation

_SECONDS_A_GATE, _SECONDS_AN_AMPLITUDE = 5e-8, 1.5e-11


class Trajectories:
    """A `NoisySimulator`."""

    def __init__(self, circuit: NoisyCircuit, engine: Engine) -> None:
        self.noisy, self.engine, operations, chances = circuit, engine, [], []
        kinds = [(gates.unitaries, _chances(gates)) for gates in (circuit.singles, circuit.doubles)]
        for (low, high), place in zip(circuit.wires.tolist(), circuit.places, strict=True):
            unitaries, of_errors = kinds[low != high]
            operations.append(Operation(unitaries[place], (low,) if low == high else (low, high)))
            chances.append(of_errors[place])
        self.circuit = Circuit.from_operations(circuit.width, operations)
        self.chances = np.array(chances).reshape(-1, 15)

    def seconds(self, shots: int) -> float:
        size = 2**self.noisy.width if self.noisy.width <= self.engine.limits.dense_qubits else 0
        a_run = len(self.circuit) * (_SECONDS_A_GATE + _SECONDS_AN_AMPLITUDE * size)
        return float(a_run * (1 + shots * (1 - np.prod(1 - self.chances[:, -1]))))

    def run(self, angles: Floats) -> Bits:
        entries, operations = self.circuit.entries.copy(), self.circuit.operations
        offsets = operations["offset"][operations["num_targets"] == 1][self.noisy.varying]
        entries.reshape(-1, 4)[offsets >> 2] = self.noisy.turns(angles).unitaries.reshape(-1, 4)
        return _DrawnBits(self, replace(self.circuit, entries=entries))


def _chances(gates: Gates) -> Floats:
    """(gates, 15): the chance of each error, or of one before it."""
    paulis = PAULIS[gates.unitaries.shape[1]]
    signs = np.einsum("aij,bjk,akl,bli->ab", *[paulis] * 4).real / paulis.shape[1]
    each = (gates.noise.diagonal(axis1=1, axis2=2) @ signs / len(paulis))[:, 1:]
    return np.pad(each.clip(0).cumsum(axis=1), ((0, 0), (0, 16 - len(paulis))), "edge")


class _DrawnBits(OnlyShots):
    def __init__(self, simulator: Trajectories, circuit: Circuit) -> None:
        self._noisy, self._engine, self._circuit = simulator.noisy, simulator.engine, circuit
        self._chances, self._of_any = simulator.chances, simulator.chances[:, -1].copy()
        self._zeros = self._engine.prepare(Circuit.from_operations(circuit.num_qubits, []))

    def draw(self, shots: int, stream: Words) -> Masks:
        generator = np.random.default_rng(stream.copy())
        bits = self._shots_of(self._circuit, shots, stream).copy()
        for shot in range(shots):
            lots = generator.random(len(self._of_any))
            if len(struck := np.flatnonzero(lots < self._of_any)):
                checkpoint()
                bits[shot] = self._shots_of(self._with_errors(struck.tolist(), lots), 1, stream)
        is_misread = generator.random((shots, len(self._noisy.measured))) < self._noisy.misreading
        return to_masks(bits[:, self._noisy.measured] ^ is_misread)

    def _shots_of(self, circuit: Circuit, shots: int, stream: Words) -> np.ndarray:
        return from_masks(self._engine.sampler(circuit)(self._zeros).draw(shots, stream), shots)

    def _with_errors(self, gates: list[int], lots: Floats) -> Circuit:
        entries, operations = self._circuit.entries.copy(), self._circuit.operations
        for gate in gates:
            size = 1 << int(operations["num_targets"][gate])
            matrix = entries[operations["offset"][gate] :][: size * size].reshape(size, size)
            error = 1 + self._chances[gate].searchsorted(lots[gate], "right")
            matrix[:] = PAULIS[size][error] @ matrix
        return replace(self._circuit, entries=entries)
