"""Circuits that start as AQCE's encoding of the teacher's eigenvectors.

Each larger one is the last with further gates, which do nothing until they are tuned.
"""

from dataclasses import replace

import numpy as np
import scipy.linalg

from eqs_builder.ansatz.contract import Ansatz, Size, Surrogate, blank, doubling
from eqs_builder.ansatz.dense import AllOutcomes, FirstOutcomes
from eqs_builder.arrays import Floats, Vectors
from eqs_builder.circuits.aqce import Aqce
from eqs_builder.circuits.sequence import GateSequence
from eqs_builder.kernels import FidelityKernel
from eqs_builder.states import DenseStates
from eqs_builder.states.spectrum import Spectrum

_FIRST_RANK, _MAX_RANK = 4, 16
_WORK = 1 << 27  # amplitudes times gates, over all eigenvectors
_MAX_OUTCOMES_OF_ALL = 1 << 12  # A circuit with no more outcomes than this weighs them all.
_OUTCOMES, _OUTCOME_AMPLITUDES = 64, 1 << 21  # If it cannot, it weighs as many as both allow.


class _Encoding(Ansatz):
    def gate_counts(self, first: int, most: int) -> list[int]:
        """From `first` to `most` for each qubit. None, if there are no vectors to encode."""
        states, given = self.context.data.states, self.context.settings.max_gates
        if not (
            isinstance(states, DenseStates) and isinstance(self.teacher.kernel, FidelityKernel)
        ):
            return []
        # On two qubits, one gate is already any unitary.
        qubits = states.num_qubits
        return doubling(first * qubits, given or most * qubits) if qubits > 2 else [1]

    def affordable(self, sizes: list[Size]) -> list[Size]:
        most = np.inf if self.context.settings.max_gates else _WORK / self.context.data.states.size
        return sizes[:1] + [s for s in sizes[1:] if s.circuits * s.gates * s.rank <= most]

    def encoded(
        self, targets: list[tuple[Vectors, Floats | None]], gates: int
    ) -> tuple[GateSequence, ...]:
        """A circuit for each set of vectors, which may say how much each of them matters."""
        context = self.context

        def run(index: int) -> GateSequence:
            aqce = Aqce(targets[index][0], context.hardware.pairs, targets[index][1])
            return context.grow(
                f"{self.layout}-{len(targets[0][0])}", index, aqce, GateSequence.empty(), gates
            )

        return tuple(context.workers.map(run, range(len(targets))))

    def lengthened(self, last: Surrogate, gates: int) -> Surrogate:
        generator, added = self.context.generator(gates), gates - len(last.circuits[0])
        if not added:
            return last
        places = np.sort(generator.integers(0, gates - added + 1, (len(last.circuits), added)))
        pairs = generator.choice(self.context.hardware.pairs, places.shape)
        circuits = map(GateSequence.with_identities, last.circuits, places, pairs)
        return replace(last, circuits=tuple(circuits))


class PerLabel(_Encoding):
    """A circuit for each label. The outcomes that it lists double with its gates."""

    layout = "per-label"

    def sizes(self) -> list[Size]:
        labels, settings = len(self.context.data.task.labels), self.context.settings
        # Two labels have one observable between them, which the joint circuit encodes.
        if labels <= 2 and settings.layout != self.layout:
            return []
        most = self.context.data.states.size
        return self.affordable(
            [
                Size(labels, gates, min(settings.rank or min(_FIRST_RANK << step, _MAX_RANK), most))
                for step, gates in enumerate(self.gate_counts(1, 16))
            ]
        )

    def grow(self, last: Surrogate | None, size: Size) -> Surrogate:
        widths = (size.rank,) * size.circuits
        if last is None:
            targets = [_leading(spectrum, size.rank) for spectrum in self.teacher.spectra]
            return blank(FirstOutcomes, self.teacher, self.encoded(targets, size.gates), widths)
        padding = (0, size.rank - last.widths[0]), (0, 0)
        weights = np.concatenate([np.pad(part, padding) for part in last.split(last.weights)])
        return replace(self.lengthened(last, size.gates), widths=widths, weights=weights)


class Joint(_Encoding):
    """One circuit for all labels, with a weight on many more outcomes than it encodes vectors."""

    layout = "single"

    def sizes(self) -> list[Size]:
        labels, given = len(self.context.data.task.labels), self.context.settings.rank
        rank = max(given or 1, labels) if labels > 2 else given or _FIRST_RANK
        return self.affordable([Size(1, gates, rank) for gates in self.gate_counts(2, 32)])

    def grow(self, last: Surrogate | None, size: Size) -> Surrogate:
        if last:
            return self.lengthened(last, size.gates)
        spectra, outcomes = self.teacher.spectra, self.context.data.states.size
        targets = _leading(spectra[0], size.rank)
        if len(spectra) > 2:
            targets = joint_vectors(spectra, size.rank), None
        circuits = self.encoded([targets], size.gates)
        some = min(_OUTCOMES, _OUTCOME_AMPLITUDES // outcomes, outcomes // 4)
        listed = blank(FirstOutcomes, self.teacher, circuits, (max(some, len(targets[0])),))
        # Weights on all outcomes would add up to a bias.
        if outcomes <= _MAX_OUTCOMES_OF_ALL and listed.has_free_bias:
            return blank(AllOutcomes, self.teacher, circuits, (outcomes,))
        return listed


def _leading(spectrum: Spectrum, rank: int) -> tuple[Vectors, Floats | None]:
    vectors = spectrum.vectors[:rank]
    return vectors, np.abs(spectrum.values[: len(vectors)])


def joint_vectors(spectra: list[Spectrum], count: int) -> Vectors:
    """Up to `count` orthonormal states for one circuit that serves all labels.

    Labels take turns to name an eigenvector, starting with the one that speaks most for the label.
    The result is the orthonormal set closest to those (Löwdin's), so each keeps its meaning.
    """
    ranked = []
    for spectrum in spectra:
        first = int(spectrum.values[: len(spectrum.vectors)].argmax())
        order = [first, *(k for k in range(len(spectrum.vectors)) if k != first)]
        ranked += [(turn, spectrum.vectors[k]) for turn, k in enumerate(order)]
    ranked.sort(key=lambda entry: entry[0])
    named = np.array([vector for _, vector in ranked[: min(count, len(ranked[0][1]))]])
    left, _, right = scipy.linalg.svd(named, full_matrices=False)
    closest: Vectors = left @ right
    return closest
