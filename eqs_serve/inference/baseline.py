"""The kernel model that a surrogate stands in for, at its fastest."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from eqs_serve.bundle import Baseline
from eqs_serve.engine.contract import Engine, Floats
from eqs_serve.inference.scoring import each_times
from eqs_serve.moved import former_name

__getattr__ = partial(former_name, __name__)


def kernel_model(baseline: Baseline, engine: Engine) -> Callable[[Any], Floats]:
    """The function from a batch of the engine's states to their exact decision values."""
    if (subsystems := baseline.subsystems) is None:
        overlaps = engine.overlaps(baseline.states)
        return lambda states: baseline.bias + each_times(overlaps(states), baseline.coefficients)
    # A projected kernel is linear in a few numbers, so its support sums up in advance.
    summed = baseline.states.view(np.float32).T @ baseline.coefficients / math.sqrt(len(subsystems))
    return lambda states: (
        baseline.bias
        + each_times(engine.reduced(states, subsystems).view(np.float32).astype(np.float64), summed)
    )
