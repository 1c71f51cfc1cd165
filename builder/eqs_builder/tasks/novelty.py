"""All samples are normal, and an input whose score is not positive is an outlier."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import betaincinv

from eqs_builder.arrays import Floats
from eqs_builder.tasks.contract import Findings, Task
from eqs_builder.tasks.machines import Machine, OneClassMachine
from eqs_builder.tasks.values import ValueTask
from eqs_serve.bundle import Bundle
from eqs_serve.errors import InputError, count

FALSE_ALARMS = 0.1
_LEAST_NU = 0.2  # Below this, few samples carry the boundary, and the scores rank inputs badly.
_TIE = 1e-4  # Scores this close are the same but for rounding.
_LOOSE = 0.5  # The standard error of the share of false alarms, over that share.


@dataclass
class Novelty(ValueTask):
    """Scores count in standard deviations of the normal samples' scores.

    One that is far from the threshold need not be exact, so errors are measured after an arsinh.

    Args:
        offset, unit: 0, and what makes a score an imported model's decision value.
        false_alarms: The share of new normal samples to call outliers. None keeps the threshold.

    >>> round(Novelty(false_alarms=0.1).threshold(np.arange(1.0, 100)[:, None], 99)[0])
    10
    """

    false_alarms: float | None = FALSE_ALARMS
    name, measure, measure_title = "novelty", "agreement", "agreement"
    flags = ("false_alarms",)

    @classmethod
    def of(cls, names: list[str], settings: Mapping[str, Any], parent: Bundle | None) -> Task:
        if parent:
            return cls(0.0, parent.spread, parent.measured.get("false_alarms"))
        return cls(false_alarms=settings.get("false_alarms") or FALSE_ALARMS)

    def in_units_of(self, scores: Floats) -> Task:
        return replace(self, unit=float(scores.std()) or 1.0)

    def machines(self, penalty: float) -> list[Machine]:
        return [OneClassMachine(nu=max(self.false_alarms or 0, _LEAST_NU))]

    def targets(self, names: list[str]) -> Floats:
        return np.zeros((len(names), 1))

    def loss(self, scores: Floats, targets: Floats, weights: Floats) -> tuple[float, Floats]:
        return super().loss(scores, targets, weights / (1 + targets[:, 0] ** 2))

    def merits(self, scores: Floats, targets: Floats, *, smooth: bool = False) -> Floats:
        return 1 - self.regret(scores, targets)

    def regret(self, scores: Floats, soft_targets: Floats) -> Floats:
        return np.asarray(np.square(np.arcsinh(scores) - np.arcsinh(soft_targets))[:, 0])

    def agreement(self, scores: Floats, others: Floats) -> float:
        return float(np.mean((scores > 0) == (others > 0)))

    def threshold(self, scores: Floats, num_samples: int) -> tuple[float, Findings]:
        """A new sample falls below the k-th lowest of n with a chance of k / (n + 1)."""
        if (share := self.false_alarms) is None:
            return 0.0, Findings()
        rejected = float(np.isinf(scores).mean())
        if rejected > max(share, 0.5):
            raise InputError(
                f"{rejected:.0%} of the rows hold a value unlike any that the model was built on, "
                "and would stay outliers: build anew"
            )
        level = max(share * (num_samples + 1) - 0.5, 0) / num_samples
        level = min(max(level - rejected, 0) / (1 - rejected), 1)
        score = float(np.quantile(scores[np.isfinite(scores)], level, method="hazen")) - _TIE
        if rejected > share:
            doubt = (
                f"false alarms will be about {rejected:.1%} in place of {100 * share:.3g}%, as "
                "that many normal rows have a rare category or a far value: add normal samples"
            )
            return score, Findings({"false_alarms": share}, (doubt,))
        error = math.sqrt(share * (1 - share) / num_samples)
        rank = min(max(share * (num_samples + 1), 1), num_samples)
        worst = betaincinv(rank, num_samples + 1 - rank, 0.975)
        doubt = (
            f"the threshold rests on only {count(num_samples, 'held-out sample')}, so false alarms "
            f"may reach {worst:.1%} in place of {100 * share:.3g}%: add normal samples"
        )
        is_loose = error > min(_LOOSE * share, 0.03)
        return score, Findings({"false_alarms": share}, (doubt,) if is_loose else ())
