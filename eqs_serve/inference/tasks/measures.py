"""Measures of quality, and checks of the truth, that several tasks share."""

import numpy as np

from eqs_serve.engine.contract import Floats
from eqs_serve.errors import InputError


def refuse_inlier(inlier: str | None) -> None:
    if inlier is not None:
        raise InputError("--inlier is for a model that was built with --task novelty")


def r_squared(values: Floats, targets: Floats) -> float | None:
    """The share of the targets' variance that `values` explain. None if there is none."""
    if not len(targets) or not np.ptp(targets):
        return None
    return float(1 - np.mean((values - targets) ** 2) / np.var(targets - targets[0]))


def area_under_curve(high: Floats, low: Floats) -> float:
    """The chance that one of `high` is above one of `low`. A tie counts half."""
    return float(shares_below(high, low).mean())


def shares_below(high: Floats, low: Floats) -> Floats:
    ordered = np.sort(low)
    twice = np.searchsorted(ordered, high, "left") + np.searchsorted(ordered, high, "right")
    return np.asarray(twice / (2 * len(low)))
