"""A batch of circuits that have the same gates, as an encoder makes of the rows of a table."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eqs_serve.qasm.circuit import Circuit


@dataclass(slots=True)
class Variants(Sequence[Circuit]):
    """Circuits that differ from `blank` only in some 2×2 matrices, or in their initial state."""

    blank: Circuit
    slots: NDArray[np.int64]  # (varying gates, 2 or more): the offset of each, and its family
    matrices: NDArray[np.complex128]  # (circuits, varying gates, 4)
    initial: NDArray[np.complex64] | None = None  # (circuits, 2**qubits)

    def __len__(self) -> int:
        return len(self.matrices)

    def __getitem__(self, index: Any) -> Any:
        """One `Circuit` for a number, and `Variants` for any other index."""
        initial = None if self.initial is None else self.initial[index]
        if not isinstance(index, int):
            return Variants(self.blank, self.slots, self.matrices[index], initial)
        entries = self.blank.entries.copy()
        entries.reshape(-1, 4)[self.slots[:, 0] >> 2] = self.matrices[index]
        return replace(self.blank, entries=entries, initial=initial)

    def matching(self, circuit: Circuit) -> "Variants | None":
        """A batch of just `circuit`, if that, or its original, is from a batch like this one."""
        blank = self.blank
        parts = (circuit.operations, blank.operations), (circuit.controls, blank.controls)
        has_its_gates = all(own is other or np.array_equal(own, other) for own, other in parts)
        sizes = [(each.num_qubits, len(each.entries)) for each in (circuit, blank)]
        if not has_its_gates or sizes[0] != sizes[1]:
            return None
        matrices = circuit.entries.reshape(-1, 4)[self.slots[:, 0] >> 2]
        initial = None if self.initial is None or circuit.initial is None else circuit.initial[None]
        alone = Variants(self.blank, self.slots, matrices[None], initial)
        is_same = np.array_equal(alone[0].entries, circuit.entries)
        return alone if is_same and (initial is None) == (circuit.initial is None) else None
