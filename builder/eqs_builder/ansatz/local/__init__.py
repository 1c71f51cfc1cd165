"""One circuit, read by single qubits and pairs of them.

Every shot then tells something, also of an input that overlaps with no training state, and a
misread bit spoils only its own terms. The gates encode no eigenvectors: only tuning shapes them.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import minimum_spanning_tree

from eqs_builder.ansatz.contract import Ansatz, Size, Surrogate, doubling
from eqs_builder.ansatz.local.dense import DenseLocal
from eqs_builder.ansatz.local.spins import Spins
from eqs_builder.ansatz.local.surrogate import Turned
from eqs_builder.ansatz.local.typical import typical_circuit
from eqs_builder.ansatz.local.wide import WideLocal
from eqs_builder.arrays import Indices
from eqs_builder.circuits.passes import Pairs
from eqs_builder.circuits.sequence import GateSequence
from eqs_builder.kernels import Teacher
from eqs_builder.states import States, WideStates
from eqs_builder.states.spectrum import Spectrum
from eqs_serve.encoders import to_circuit
from eqs_serve.engine.terms import Terms
from eqs_serve.errors import InputError

_FIRST_GATES, _MOST_GATES = 2, 16  # for each qubit
_WORK = 1 << 26  # amplitudes times gates
_FIRST_SUMS, _MOST_SUMS = 8, 32
_SOME, _SOME_NUMBERS = 512, 1 << 23  # samples to choose a start by, and in all their states
_FEW = 32  # samples to take the mean circuit of
_WORTH_UNDOING = 1.2  # times what the qubits vary without it


class Local(Ansatz):
    """It starts with no gate on two qubits. State vectors then get layers, and wide states sums."""

    layout, readout = "single", "local"

    @cached_property
    def start(self) -> GateSequence | None:
        """The C of its first surrogate."""
        return GateSequence.empty()

    def sizes(self) -> list[Size]:
        states, settings = self.context.data.states, self.context.settings
        qubits = states.num_qubits
        if not settings.allows_local or qubits == 1 or self.start is None:
            return []
        first = len(self.start)
        if isinstance(states, WideStates):
            return [Size(1, first, sums=r) for r in doubling(_FIRST_SUMS, min(_MOST_SUMS, qubits))]
        # On two qubits, one gate is already any unitary.
        most = (settings.max_gates or _MOST_GATES * qubits) if qubits > 2 else 1
        more = doubling(max(_FIRST_GATES * qubits, 2 * first), most)
        return [Size(1, n) for n in sorted({first, *more}) if n * states.size <= _WORK]

    def grow(self, last: Surrogate | None, size: Size) -> Surrogate:
        last = last or self._first()
        assert isinstance(last, Turned)
        if isinstance(last, WideLocal):
            return self._with_sums(last, size.sums)
        (circuit,), pairs = last.circuits, brickwork(self.context.hardware.pairs, len(last.turns))
        added = pairs[np.arange(len(circuit), size.gates) % len(pairs)]
        longer = circuit.with_identities(np.full(len(added), len(circuit)), added)
        return replace(last, circuits=(longer,))

    def spectra_of(self, teacher: Teacher) -> list[Spectrum]:
        return []

    def some(self, most: int) -> tuple[Indices, States]:
        """Samples that the teacher has learned from, and their states."""
        states, rows = (
            self.context.data.states,
            self.context.generator().permutation(self.teacher.rows),
        )
        rows = rows[: min(most, max(_SOME_NUMBERS // states.size, _FEW))]
        return rows, states[rows]

    def _first(self) -> Turned:
        context, (_, states) = self.context, self.some(_SOME)
        labels = len(context.data.task.labels)
        assert self.start is not None
        turns = Spins.of(states.after(self.start.inverse(), context.limits)).best_turns()
        is_wide = isinstance(states, WideStates)
        width, order = len(turns), states.order
        terms = Terms.of_neighbours(width, order) if is_wide else Terms.of_all_pairs(width)
        parts: Any = (self.start,), (len(terms),), np.zeros((len(terms), labels)), np.zeros(labels)
        if is_wide:
            return WideLocal(*parts, terms=terms, turns=turns, limits=context.limits, order=order)
        return DenseLocal(*parts, terms=terms, turns=turns)

    def _with_sums(self, last: WideLocal, number: int) -> WideLocal:
        """The new ones are along what the bits vary most in, beside those that it has."""
        if number == len(old := last.terms.sums):
            return last
        means = last.spins(self.some(_SOME)[1], self.context.workers).means(last.turns)
        centres, known = means.mean(axis=0, dtype=np.float64), np.linalg.qr(old.T)[0]
        rest = (means - centres) - (means - centres) @ known @ known.T
        new = np.linalg.eigh(rest.T @ rest)[1].T[len(old) - number :]
        terms = Terms(centres.clip(-1, 1), last.terms.pairs, np.vstack([old, new]))
        weights = np.zeros((len(terms), len(last.bias)))
        return replace(last, terms=terms, widths=(len(terms),), weights=weights)


class Undoing(Local):
    """It starts by undoing the circuit of a typical input, as entanglement hides from one qubit."""

    @cached_property
    def start(self) -> GateSequence | None:
        """None, unless that circuit is allowed, and the qubits then show clearly more."""
        context, source, (rows, states) = self.context, self.context.source, self.some(_FEW)
        shape = source.encoder, context.limits, source.num_qubits, source.register
        samples = (source.samples[row] for row in rows if row < context.num_real)
        typical = typical_circuit([to_circuit(sample.parsed, *shape) for sample in samples])
        allowed = {*map(tuple, context.hardware.pairs.tolist())}
        most = context.settings.max_gates or _MOST_GATES * source.num_qubits
        if not (0 < len(typical) <= most and {*map(tuple, typical.pairs.tolist())} <= allowed):
            return None
        try:  # Other inputs may need a larger bond than these do.
            limits = replace(context.limits, max_bond=-(-context.limits.max_bond // 2))
            undone = states.after(typical.inverse(), limits)
        except InputError:
            return None
        before, after = (np.linalg.eigvalsh(Spins.of(s).scatter())[:, -1] for s in (states, undone))
        return typical if after.sum() > _WORTH_UNDOING * before.sum() else None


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
