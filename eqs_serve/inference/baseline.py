"""The kernel model that a surrogate stands in for, at its fastest."""

from eqs_serve.bundle import Baseline
from eqs_serve.engine import State
from eqs_serve.engine.overlaps import Overlaps
from eqs_serve.inference.scoring import Floats
from eqs_serve.inference.votes import pairwise_scores


class KernelScorer:
    """Exact scores of one state, with the support states cached."""

    def __init__(self, baseline: Baseline) -> None:
        self._baseline, self._overlaps = baseline, Overlaps(baseline.states)

    def __call__(self, state: State) -> Floats:
        baseline = self._baseline
        scores = baseline.bias + self._overlaps(state) @ baseline.coefficients
        return scores if baseline.ties is None else pairwise_scores(scores, baseline.ties)
