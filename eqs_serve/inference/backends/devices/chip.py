"""The errors that a Qiskit `Target` records, and what they make of a transpiled circuit.

Each gate is followed by depolarizing, and then by relaxation for as long as the gate takes. The
two together have the gate's recorded error. Idle qubits suffer nothing. That is Aer's model too.
"""

import math
from functools import cache, cached_property
from typing import Any

import numpy as np

from eqs_serve.engine.contract import Floats
from eqs_serve.engine.noisy.circuit import Gates, NoisyCircuit
from eqs_serve.errors import InputError

_NO_GATES = ("barrier", "delay", "measure")
_SWAPPED = np.ix_([0, 2, 1, 3], [0, 2, 1, 3])


class Chip:
    def __init__(self, target: Any) -> None:
        self._target = target
        self._properties, self._noise = cache(self._properties_of), cache(self._noise_of)

    @cached_property
    def has_errors(self) -> bool:
        recorded = (each for name in self._target or () for each in self._target[name].values())
        return any(properties and properties.error for properties in recorded)

    @cached_property
    def usual_gate_error(self) -> float:
        """The median of its gates on two qubits."""
        gates = ((name, qubits) for name in self._target for qubits in self._target[name])
        errors = [self._properties(*gate)[0] for gate in gates if len(gate[1] or ()) == 2]
        return float(np.median(errors or 0))

    def errors(self, circuit: Any) -> float:
        """About how many a shot of a transpiled circuit suffers."""
        return sum(self._properties(name, qubits)[0] for name, qubits, _ in _listed(circuit))

    def seconds(self, circuit: Any) -> float:
        """How long a shot of a transpiled circuit takes, as far as that is recorded."""
        ends = [0.0] * circuit.num_qubits
        for name, qubits, _ in _listed(circuit):
            end = max(map(ends.__getitem__, qubits)) + self._properties(name, qubits)[1]
            for qubit in qubits:
                ends[qubit] = end
        return max(ends)

    def noisy(self, circuit: Any) -> tuple[NoisyCircuit, list[Any]]:
        """A transpiled circuit on the qubits that it uses, and each `rz` angle that is unbound.

        Wires are in the order of the circuit before it was placed, which keeps a line a line.
        """
        used = used_qubits(circuit)
        placed = circuit.layout.initial_index_layout() if circuit.layout else sorted(used)
        wire_of = {qubit: wire for wire, qubit in enumerate(q for q in placed if q in used)}
        wires, unitaries, noise = [], (list[Any](), list[Any]()), (list[Any](), list[Any]())
        varying, angles, read = [], [], {}
        for name, qubits, instruction in _listed(circuit):
            if name == "measure":
                read[circuit.find_bit(instruction.clbits[0]).index] = qubits
            if name in _NO_GATES:
                continue
            matrix, low, high = instruction.matrix, wire_of[qubits[0]], wire_of[qubits[-1]]
            if instruction.is_parameterized():
                varying.append(len(unitaries[0]))
                angles.append(instruction.params[0])
                matrix = np.eye(2)
            if matrix is None or len(qubits) > 2:
                raise InputError(f"the noise of the chip's gate {name} cannot be simulated")
            wires.append((min(low, high), max(low, high)))
            unitaries[low != high].append(matrix[_SWAPPED] if low > high else matrix)
            noise[low != high].append(self._noise(name, qubits, low > high))
        singles, doubles = (
            Gates(np.array(each, complex).reshape(-1, d, d), np.reshape(own, (-1, d * d, d * d)))
            for each, own, d in zip(unitaries, noise, (2, 4), strict=True)
        )
        measured = [read[bit] for bit in range(circuit.num_clbits)]
        return NoisyCircuit(
            len(wire_of),
            np.array(wires, np.int64).reshape(-1, 2),
            singles,
            doubles,
            np.array(varying, np.int64),
            np.array([wire_of[qubit] for (qubit,) in measured]),
            np.array([self._properties("measure", qubits)[0] for qubits in measured]),
        ), angles

    def _properties_of(self, name: str, qubits: tuple[int, ...]) -> tuple[float, float]:
        """The error and the seconds, or 0 where none is recorded."""
        known = (self._target is not None and name in self._target and self._target[name]) or {}
        found = known.get(qubits) or known.get(None)
        return (found.error or 0.0, found.duration or 0.0) if found else (0.0, 0.0)

    def _noise_of(self, name: str, qubits: tuple[int, ...], is_swapped: bool) -> Floats:
        (error, seconds), size = self._properties(name, qubits), 2 ** len(qubits)
        relaxation: Any = np.ones((1, 1))
        for qubit in qubits[::-1] if is_swapped else qubits:
            relaxation = np.kron(self._relaxation(qubit, seconds), relaxation)
        fidelity = (np.trace(relaxation) / size + 1) / (size + 1)
        unexplained = min(error, size / (size + 1)) - (1 - fidelity)
        depolarizing = size * unexplained / (size * fidelity - 1) if unexplained > 0 else 0.0
        kept = 1 - min(depolarizing, size**2 / (size**2 - 1))
        return np.asarray(relaxation * [1, *[kept] * (size**2 - 1)])

    def _relaxation(self, qubit: int, seconds: float) -> Floats:
        known = self._target.qubit_properties
        t1, t2 = (getattr(known and known[qubit], time, None) or math.inf for time in ("t1", "t2"))
        excited, coherent = math.exp(-seconds / t1), math.exp(-seconds / min(t2, 2 * t1))
        channel = np.diag([1, coherent, coherent, excited])
        channel[3, 0] = 1 - excited
        return channel


def used_qubits(circuit: Any) -> set[int]:
    qubits = {qubit for each in circuit.data if each.name != "barrier" for qubit in each.qubits}
    return {circuit.find_bit(qubit).index for qubit in qubits}


def _listed(circuit: Any) -> list[tuple[str, tuple[int, ...], Any]]:
    """Each instruction, after its name and its qubits' numbers."""
    number = {qubit: place for place, qubit in enumerate(circuit.qubits)}.__getitem__
    return [(each.name, tuple(map(number, each.qubits)), each) for each in circuit.data]
