"""The Gaussian projected kernel, exp(−γ Σ ‖ρ − ρ′‖²) over single qubits (arXiv:2011.01938).

For one qubit, ‖ρ − ρ′‖² is half the squared distance of the two Bloch vectors.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from statistics import median_low
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from eqs_builder.arrays import Floats, Indices
from eqs_builder.circuits.bases import BASES
from eqs_builder.kernels.pairwise import PairwiseKernel, among_the_best, best_held_out
from eqs_builder.states import States
from eqs_builder.states.contract import Comparable
from eqs_builder.states.measured import densities_of, points_of
from eqs_builder.states.spectrum import Spectrum
from eqs_builder.svm.gram import fidelity_gram
from eqs_builder.svm.machine import KernelSvm
from eqs_serve.bundle import Baseline
from eqs_serve.engine.gaussians import gaussians
from eqs_serve.errors import InputError

_FACTORS = 2.0 ** np.arange(-3, 5)  # of the usual γ, to choose among
_MOST_SAMPLES = 1000  # to choose on
_FAINT = 1e-4  # Bloch vectors that differ by less than this take over 10⁸ shots to tell apart.
_MOSTLY_NOISE = 0.8  # of the spread of measured ones


@dataclass(frozen=True)
class Points(Comparable):
    """Its `fidelities` are the kernel's values."""

    raw: Floats  # as `points_of` gives them
    gamma: float

    @classmethod
    def of(cls, states: States) -> Self:
        """With the usual γ, at which the exponent averages −2 over all pairs."""
        points = cls(points_of(states), 1)
        return replace(points, gamma=2 / max(points.spread, _FAINT**2))

    @property
    def spread(self) -> float:
        """The mean squared distance from their mean."""
        return float(self.raw.var(axis=0).sum())

    def __len__(self) -> int:
        return len(self.raw)

    def __getitem__(self, rows: Indices | slice) -> Self:
        return replace(self, raw=self.raw[rows])

    @property
    def size(self) -> int:
        return int(self.raw.shape[1])

    def fidelities(self, bras: Self) -> NDArray[Any]:
        return gaussians(self.raw, bras.raw, self.gamma)


class GaussianKernel(PairwiseKernel):
    remedy = "with a baseline, which holds training inputs, it can be the kernel model itself"

    @cached_property
    def own(self) -> Points:
        points = Points.of(self.context.data.states)
        given = self.context.settings.gamma
        if points.spread < _FAINT**2:
            raise InputError(
                "single qubits look the same in all samples, so a projected kernel has nothing to "
                "learn from: use shallower circuits, or --kernel fidelity"
            )
        return replace(points, gamma=given or float(f"{self._chosen_gamma(points):.3g}"))

    def compared(self, states: States) -> Points:
        return Points(points_of(states), self.own.gamma)

    def spectra(self, svm: KernelSvm, rank: int) -> list[Spectrum]:
        """Its scores are not linear in the state, so there is no observable."""
        return []

    def baseline(self, svm: KernelSvm, temperature: float) -> Baseline:
        vectors = self.own.raw[svm.support].reshape(len(svm.support), len(BASES), -1).swapaxes(1, 2)
        singles = tuple((qubit,) for qubit in range(vectors.shape[1]))
        machine = svm.coefficients[svm.support], svm.bias, temperature, svm.ties
        return Baseline(densities_of(vectors), *machine, singles, self.own.gamma)

    def settings(self) -> dict[str, Any]:
        return {"gamma": self.own.gamma}

    def warnings(self) -> list[str]:
        share = self.context.data.states.variance / self.own.spread
        if share < _MOSTLY_NOISE:
            return []
        return [
            f"the kernel has concentrated: shot noise is {min(share, 1):.0%} of what the measured "
            "qubits differ by; use shallower circuits, or more --shots"
        ]

    def _chosen_gamma(self, points: Points) -> float:
        """The middle one of the good ones, or the smaller of two, whose scores are smoother."""
        context, data = self.context, self.context.data
        rows = data.subsample(data.everything, _MOST_SAMPLES, generator := context.generator())
        folds = data.folds(generator, rows) if data.has_truth else []
        if not (folds := [rows.searchsorted(held) for held in folds]):
            return points.gamma
        qualities = []
        for gamma in points.gamma * _FACTORS:
            gram = fidelity_gram(Points(points.raw[rows], gamma), context.workers, None)
            found = best_held_out(data.task, gram, data.targets[rows], folds, context.workers)
            qualities.append(found[0])
            context.workers.say(f"γ = {gamma:.3g}: held-out quality {found[0]:.4f}")
        return float(points.gamma * _FACTORS[median_low(among_the_best(qualities))])
