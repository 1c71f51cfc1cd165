"""Puts operations into a workspace, and refuses those that would leave no single pure state."""

from collections.abc import Iterable, Mapping, Sequence
from typing import cast

import numpy as np

from eqs_serve.cancellation import checked
from eqs_serve.errors import quote
from eqs_serve.qasm.circuit import Operation
from eqs_serve.qasm.general.formulas import Unbound
from eqs_serve.qasm.general.gates import IDENTITY, RESET, phase_as_gate
from eqs_serve.qasm.general.operands import Members
from eqs_serve.qasm.general.tokens import Refusal
from eqs_serve.qasm.register import moved
from eqs_serve.qasm.workspace import MEASURED, MEASURED_IDLE, TOUCHED, Workspace


class Recorder:
    """It is given qubits as the text numbers them. `registers` name them in messages.

    `start` is the position of the text's first byte.
    """

    def __init__(self, workspace: Workspace, registers: Mapping[str, Members], start: int) -> None:
        self._workspace, self._progress = workspace, workspace.progress
        self._places = workspace.progress["places"] if workspace.progress["is_mapped"] else None
        self._uses = workspace.progress["uses"].data  # quicker to index than the array
        self._registers, self._start = registers, start
        # Where a gate waits for an input, the workspace holds an identity, and this its number.
        self.unbound: list[tuple[int, Unbound]] = []

    def measure(self, qubits: Sequence[int]) -> None:
        if self._places is not None:
            places = self._places[qubits := list(qubits)]
            self._places[qubits] = np.where(places > 0, places, MEASURED_IDLE)
            qubits = (places[places > 0] - 1).tolist()
        for qubit in qubits:
            self._uses[qubit] |= MEASURED

    def apply(self, operations: Iterable[Operation], position: int) -> None:
        uses, first = self._uses, int(self._progress["num_operations"])
        kept: list[Operation] = []
        for written in checked(operations):
            if (operation := self._placed(written, position)) is None:
                continue
            if operation.matrix is RESET:
                if uses[operation.targets[0]] & TOUCHED:
                    reason = "is reset in mid-circuit, which leaves no single pure state"
                    raise Refusal(f"{self._name(written.targets[0])} {reason}", position)
                continue
            for place in operation.qubits:
                if uses[place] & MEASURED:
                    raise self._after_measurement(self._qubit_at(place), position)
                uses[place] = TOUCHED
            operation = operation if operation.targets else phase_as_gate(operation)
            if isinstance(matrix := cast(object, operation.matrix), Unbound):
                self.unbound.append((first + len(kept), matrix))
                operation = operation._replace(matrix=IDENTITY)
            kept.append(operation)
        self._workspace.append(kept, position - self._start)

    def _qubit_at(self, place: int) -> int:
        return place if self._places is None else int(self._places.tolist().index(place + 1))

    def _placed(self, operation: Operation, position: int) -> Operation | None:
        """The operation on simulated qubits, or None if it leaves an idle one as it is."""
        if (places := self._places) is None:
            return operation
        matrix, qubits = operation.matrix, operation.qubits
        if idle := sorted(qubit for qubit in qubits if places[qubit] <= 0):
            if matrix is RESET or matrix is IDENTITY:
                return None
            self._activate(idle, position)
        return moved(operation, {qubit: int(places[qubit]) - 1 for qubit in qubits})

    def _activate(self, qubits: list[int], position: int) -> None:
        progress = self._progress
        for qubit in qubits:
            if progress["places"][qubit] == MEASURED_IDLE:
                raise self._after_measurement(qubit, position)
        if progress["num_places"] + len(qubits) > progress["max_places"]:
            limit = f"the limit of {progress['max_places']} (--max-qubits)"
            raise Refusal(f"the gates act on more qubits than {limit}", position)
        for qubit in qubits:
            progress["num_places"] += 1
            progress["places"][qubit] = progress["num_places"]

    def _after_measurement(self, qubit: int, position: int) -> Refusal:
        reason = "after it is measured: move measurements to the end"
        return Refusal(f"a gate acts on {self._name(qubit)} {reason}", position)

    def _name(self, qubit: int) -> str:
        for name, (unit, indices, is_single) in checked(self._registers.items()):
            if unit == "qubit" and qubit in indices:
                return quote(name)[1:-1] + ("" if is_single else f"[{indices.index(qubit)}]")
        return f"${qubit}"
