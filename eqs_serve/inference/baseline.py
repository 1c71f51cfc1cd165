"""The kernel model that a surrogate stands in for, at its fastest."""

from eqs_serve.bundle import Baseline
from eqs_serve.engine import State
from eqs_serve.engine.overlaps import Overlaps
from eqs_serve.inference.scoring import Floats


class KernelScorer:
    """Exact scores of one state, with the support states cached."""

    def __init__(self, baseline: Baseline) -> None:
        self._baseline, self._overlaps = baseline, Overlaps(baseline.states)

    def __call__(self, state: State) -> Floats:
        return self._baseline.bias + self._overlaps(state) @ self._baseline.coefficients
