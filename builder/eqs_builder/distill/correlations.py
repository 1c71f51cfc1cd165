"""A circuit of layers between neighbours, read by the correlations of its measured bits.

Each score is a weighted sum of ⟨Zᵢ⟩ and ⟨ZᵢZⱼ⟩. Every shot then tells something, also of an input
that overlaps with no training state. A few listed outcomes of a wide state are then never seen.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import minimum_spanning_tree

from eqs_builder.arrays import Floats
from eqs_builder.circuits.passes import Pairs
from eqs_builder.circuits.sequence import GateSequence
from eqs_builder.distill.context import BuildContext
from eqs_builder.distill.distiller import Distiller
from eqs_builder.distill.ladder import Step, Stopping, judged
from eqs_builder.distill.surrogate import Surrogate

# Layers go on learning after they are chosen, and more of them seldom help.
STOPPING = Stopping(2, 0.03, confirms=False)
_MOST_MEASURED = 10  # A bundle lists all their outcomes.


def suit(context: BuildContext) -> bool:
    """Not with a fixed intercept, which an input that overlaps with nothing has to score."""
    return context.data.num_qubits > 2 and context.data.task.intercepts != "fixed"


def climb_layers(distiller: Distiller, sizes: list[int]) -> Iterator[Step]:
    """A tuned surrogate of each size. Each adds gates that do nothing to the one before."""
    context, qubits = distiller.context, distiller.context.data.num_qubits
    bits = min(qubits, _MOST_MEASURED)
    measured = tuple(((np.arange(bits) + 0.5) * qubits // bits).astype(int).tolist())
    surrogate = replace(
        Surrogate.unweighted([GateSequence.empty()], [1 << bits], len(context.data.labels)),
        measured=measured if bits < qubits else None,
        basis=parities(bits),
    )
    pairs = brickwork(context.allowed, qubits)
    # One unlucky held-out sample is not worth more layers.
    tolerance = context.settings.tolerance
    lenient = replace(
        context.settings, tolerance=min(max(1 / len(distiller.held), tolerance), 2 * tolerance)
    )
    judge = replace(distiller, context=replace(context, settings=lenient))
    for size in sizes:
        (circuit,) = surrogate.circuits
        added = pairs[np.arange(len(circuit), size) % len(pairs)]
        longer = circuit.with_identities(np.full(len(added), len(circuit)), added)
        surrogate = distiller.tune(f"layers-{size}", replace(surrogate, circuits=(longer,)))
        yield judged(judge, surrogate, f"{size} gates in layers")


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
