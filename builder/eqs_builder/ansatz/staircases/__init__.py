"""For matrix product states: a staircase of gates on a line for each eigenvector."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from eqs_builder.ansatz.contract import Ansatz, Size, Surrogate, blank, doubling
from eqs_builder.ansatz.staircases.aqce import grow
from eqs_builder.ansatz.staircases.compression import compress
from eqs_builder.ansatz.staircases.gates import Gates, deepened, from_sequences, to_sequences
from eqs_builder.ansatz.staircases.surrogate import FLIPS, StaircaseSurrogate
from eqs_builder.arrays import Floats, Vectors, pieces
from eqs_builder.context import why_no_line
from eqs_builder.kernels import FidelityKernel
from eqs_builder.states import States, WideStates
from eqs_builder.states.spectrum import Spectrum
from eqs_serve.engine.mps.staircase import MAX_LAYERS
from eqs_serve.errors import count

_MAX_RANK, _MAX_CIRCUITS, _USUAL_LAYERS = 32, 48, 2
_POOR_FIDELITY, _GOOD_FIDELITY, _WORTH_A_LAYER = 0.1, 0.5, 1.4
_AT_A_TIME = 8  # eigenvectors in one task
_PASSES = 4  # along the line, for each of the settings' sweeps
_SPARE_BOND = 4  # that a target has, beyond what its circuit can prepare


class StaircaseAnsatz(Ansatz):
    """The eigenvectors double, and then layers are added."""

    layout = "per-label"

    def sizes(self) -> list[Size]:
        states, settings = self.context.data.states, self.context.settings
        if not (isinstance(states, WideStates) and isinstance(self.teacher.kernel, FidelityKernel)):
            return []
        if why_no_line(self.context.hardware, states.num_qubits, settings, states.order):
            return []
        first = self._depth[0]
        highest = max(len(spectrum.vectors) for spectrum in self.spectra)
        most = min(highest, _MAX_RANK, max(_MAX_CIRCUITS // len(self.spectra), 1))
        ranks = [highest] if settings.rank else doubling(1, most)
        deepest = self.most_layers if settings.max_gates else min(_USUAL_LAYERS, self.most_layers)
        shapes = [(rank, first) for rank in ranks]
        shapes += [(ranks[-1], layers) for layers in range(first + 1, deepest + 1)]
        pairs = self.context.source.num_qubits - 1
        return [
            Size(sum(len(s.vectors[:rank]) for s in self.spectra), layers * pairs, rank)
            for rank, layers in shapes
        ]

    def grow(self, last: Surrogate | None, size: Size) -> Surrogate:
        if last and (len(last.circuits), len(last.circuits[0])) == size[:2]:
            return last
        layers = size.gates // (self.context.source.num_qubits - 1)
        parts = [deepened(from_sequences(last.circuits), layers)] if last else []
        if (known := sum(map(len, parts))) < size.circuits:
            parts.append(self.encode(self.eigenvectors(size.rank)[known:], layers)[0])
        return self.surrogate(np.concatenate(parts))

    def warnings(self) -> list[str]:
        layers, fidelity = self._depth
        if fidelity >= _POOR_FIDELITY:
            return []
        return [
            f"circuits of {count(layers, 'layer')} reach a fidelity of only {fidelity:.2g} with "
            "the leading eigenvectors, so few shots tell anything: allow more --max-gates, or use "
            "shallower inputs"
        ]

    @property
    def spectra(self) -> list[Spectrum]:
        """Those to encode. Of two labels, each one's observable is minus the other's."""
        spectra = self.teacher.spectra
        return spectra[:1] if len(spectra) == 2 else spectra

    @property
    def most_layers(self) -> int:
        pairs, given = self.context.source.num_qubits - 1, self.context.settings.max_gates
        return min(given // pairs if given else MAX_LAYERS, MAX_LAYERS, pairs)

    def eigenvectors(self, rank: int) -> list[tuple[int, int]]:
        """The label and the place of each up to that rank, leading ones first."""
        labels = range(len(self.spectra))
        return [(at, k) for k in range(rank) for at in labels if k < len(self.spectra[at].vectors)]

    def encode(self, eigenvectors: list[tuple[int, int]], layers: int) -> tuple[Gates, Floats]:
        """A circuit for each, and its fidelity with the compressed vector."""
        workers, sweeps = self.context.workers, _PASSES * self.context.settings.sweeps
        labels = np.array([label for label, _ in eigenvectors])
        parts = [
            p for at in np.unique(labels) for p in pieces(np.flatnonzero(labels == at), _AT_A_TIME)
        ]

        def run(part: Vectors) -> tuple[Gates, Floats]:
            workers.check()
            mixtures = np.array(
                [self.spectra[at].vectors[k] for at, k in np.array(eigenvectors)[part]]
            )
            return workers.offload(_to_staircases, states, mixtures, layers, sweeps)

        with workers.sharing(self.context.data.states) as states:
            gates, fidelities = zip(*workers.map(run, parts, "circuits"), strict=True)
        order = np.argsort(np.concatenate(parts))
        return np.concatenate(gates)[order], np.concatenate(fidelities)[order]

    def surrogate(self, gates: Gates) -> Surrogate:
        widths = (len(FLIPS),) * len(gates)
        found = blank(StaircaseSurrogate, self.teacher, to_sequences(gates), widths)
        assert isinstance(found, StaircaseSurrogate)
        return replace(found, order=self.context.data.states.order)

    @cached_property
    def _depth(self) -> tuple[int, float]:
        """The layers to start with, and the leading eigenvectors' mean fidelity at them.

        Where all inputs share much entanglement, a shallow circuit overlaps with none of them.
        """
        leading = self.eigenvectors(1)
        layers, fidelity = 1, float(self.encode(leading, 1)[1].mean())
        while fidelity < _GOOD_FIDELITY and layers < self.most_layers:
            deeper = float(self.encode(leading, layers + 1)[1].mean())
            if deeper < _WORTH_A_LAYER * fidelity:
                break
            layers, fidelity = layers + 1, deeper
        return layers, fidelity


def _to_staircases(
    states: States, mixtures: Vectors, layers: int, sweeps: int
) -> tuple[Gates, Floats]:
    support = np.flatnonzero(mixtures.any(axis=0))
    targets = compress(states[support].raw, mixtures[:, support], _SPARE_BOND + 2**layers)
    return grow(targets, layers, sweeps)
