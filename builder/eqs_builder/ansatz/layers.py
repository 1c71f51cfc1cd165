"""A circuit of layers between neighbours, read by the correlations of its measured bits.

Each score is a weighted sum of ⟨Zᵢ⟩ and ⟨ZᵢZⱼ⟩. Every shot then tells something, also of an input
that overlaps with no training state. A few listed outcomes of a wide state are then never seen.
"""

from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import minimum_spanning_tree

from eqs_builder.ansatz.contract import Ansatz, Size, Surrogate, doubling
from eqs_builder.ansatz.dense import AllOutcomes
from eqs_builder.arrays import Floats
from eqs_builder.circuits.passes import Pairs
from eqs_builder.circuits.sequence import GateSequence
from eqs_builder.kernels import FidelityKernel
from eqs_builder.states import DenseStates

_MOST_MEASURED = 10  # A bundle lists all their outcomes.
_FIRST_GATES, _MOST_GATES = 2, 16  # for each qubit
_WORK = 1 << 26  # amplitudes times gates


class Layers(Ansatz):
    """It encodes no eigenvectors: its gates begin by doing nothing, and only tuning shapes them."""

    layout = "single"

    def sizes(self) -> list[Size]:
        """None for a novelty model, which must also answer inputs unlike any that it has seen."""
        data, settings = self.context.data, self.context.settings
        qubits, kernel = data.states.num_qubits, self.teacher.kernel
        fits = isinstance(data.states, DenseStates) and isinstance(kernel, FidelityKernel)
        if not (fits and qubits > 2 and data.task.kind.is_supervised) or settings.rank:
            return []
        gates = doubling(_FIRST_GATES * qubits, settings.max_gates or _MOST_GATES * qubits)
        return [Size(1, size) for size in gates if size * data.states.size <= _WORK]

    def grow(self, last: Surrogate | None, size: Size) -> Surrogate:
        qubits, labels = self.context.source.num_qubits, len(self.context.data.task.labels)
        bits = min(qubits, _MOST_MEASURED)
        measured = tuple(((np.arange(bits) + 0.5) * qubits // bits).astype(int).tolist())
        last = last or AllOutcomes(
            *(
                (GateSequence.empty(),),
                (1 << bits,),
                np.zeros((1 << bits, labels)),
                np.zeros(labels),
            ),
            measured=measured if bits < qubits else None,
            basis=parities(bits),
        )
        (circuit,), pairs = last.circuits, brickwork(self.context.hardware.pairs, qubits)
        added = pairs[np.arange(len(circuit), size.gates) % len(pairs)]
        longer = circuit.with_identities(np.full(len(added), len(circuit)), added)
        return replace(last, circuits=(longer,))


def parities(bits: int) -> Floats:
    """(outcomes, terms): the value, 1 or −1, of each Zᵢ and each ZᵢZⱼ."""
    signs = 1.0 - 2 * (np.arange(1 << bits)[:, None] >> np.arange(bits) & 1)
    return np.column_stack([signs, *(a * b for a, b in combinations(signs.T, 2))])


def brickwork(allowed: Pairs, qubits: int) -> Pairs:
    """The shortest pairs that join all qubits, in layers within which none share a qubit."""
    lengths = coo_array((np.ptp(allowed, axis=1), allowed.T), shape=(qubits, qubits))
    pairs = np.argwhere(minimum_spanning_tree(lengths).toarray())
    taken: list[set[int]] = [set() for _ in range(qubits)]
    layers = []
    for low, high in pairs:
        layers.append(min(set(range(qubits)) - taken[low] - taken[high]))
        taken[low].add(layers[-1])
        taken[high].add(layers[-1])
    return pairs[np.argsort(layers, kind="stable")]
