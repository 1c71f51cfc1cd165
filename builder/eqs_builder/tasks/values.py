"""The tasks with one score, which is fitted by least squares: regression and novelty."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import betaincinv

from eqs_builder.arrays import Floats, Indices, Targets
from eqs_builder.extremes import without_extremes
from eqs_builder.tasks.contract import Task, Threshold
from eqs_builder.tasks.machines import (
    KernelRidge,
    Machine,
    OneClassMachine,
    SupportVectorRegressor,
)
from eqs_serve.bundle.contents import MAX_SPREAD, VALUE
from eqs_serve.errors import InputError, count, quote
from eqs_serve.sources.tables.numerals import numbers_of

FALSE_ALARMS = 0.1
_STRATA = 10
_LEAST_NU = 0.2  # Below this, few samples carry the boundary, and the scores rank inputs badly.
_EXTREME, _FEW = 30, 10  # times the others' spread, and samples
_TIE = 1e-4  # Scores this close are the same but for rounding.
_LOOSE = 0.5  # The standard error of the share of false alarms, over that share.


@dataclass
class _ValueTask(Task):
    """A target is the score that is wanted."""

    offset: float = 0.0
    unit: float = 1.0
    labels = (VALUE,)
    curvature, shot_factor, rate_factor = 1.0, 8, 0.35

    def problems(self, targets: Targets) -> Targets:
        return targets[:, None]

    def weights(self, targets: Targets) -> Floats:
        return np.ones(len(targets))

    def strata(self, targets: Targets) -> Indices:
        levels = np.linspace(0, 1, min(len(targets) // 10, _STRATA), endpoint=False)[1:]
        return np.searchsorted(np.quantile(targets, levels), targets)

    def answers(self, scores: Floats) -> Targets:
        return scores[:, 0]

    def smooth_quality(self, scores: Floats, targets: Targets) -> float:
        return self.quality(scores, targets)

    def disagreement(self, scores: Floats, others: Floats) -> float:
        return 1 - self.quality(scores, self.answers(others))

    def allowed_changes(self, scores: Floats, constant: Floats, tolerance: float) -> float:
        return tolerance

    def regret(self, scores: Floats, aims: Floats) -> float:
        return self.disagreement(scores, aims)

    def aims_of_targets(self, targets: Targets) -> Floats:
        return self.problems(targets)

    def aims_of_scores(self, scores: Floats, temperature: float) -> Floats:
        return scores

    def loss(self, scores: Floats, aims: Floats, weights: Floats) -> tuple[float, Floats]:
        slopes = weights[:, None] / len(scores) * (scores - aims)
        return float((slopes * (scores - aims)).sum()) / 2, slopes

    def temperature(self, scores: Floats, targets: Targets) -> float:
        return 1.0

    def comparison(self, scores: Floats, targets: Targets) -> Floats:
        """(samples, 2): each target and its answer, in the bundle's units."""
        return np.asarray(self.offset + self.unit * np.column_stack([targets, scores]))

    def warnings(self, targets: Targets, originals: Indices, noun: str) -> list[str]:
        return []

    def details(self, scores: Floats, targets: Targets, all_targets: Targets) -> dict[str, Any]:
        return {"rmse": self.unit * math.sqrt(np.mean((self.answers(scores) - targets) ** 2))}

    def describe_constant(self, targets: Targets) -> str:
        return f"which always answers {self.offset + self.unit * targets.mean():.6g}"


@dataclass
class Regression(_ValueTask):
    """A number for each sample, judged by R².

    Args:
        offset, unit: The mean and the standard deviation of the targets.
        regressor: ``svr``, ``ridge``, or ``auto`` to choose between them.
        epsilon: The width of the SVR's tube, in the targets' units. By default, a tenth of `unit`.

    >>> Regression.of(np.array([10.0, 30.0])).targets(["30", "20"]).tolist()
    [1.0, 0.0]
    """

    regressor: str = "auto"
    epsilon: float | None = None
    name, measure, measure_title, intercepts = "regress", "r2", "R²", "free"

    @classmethod
    def of(
        cls, values: Floats, regressor: str = "auto", epsilon: float | None = None
    ) -> "Regression":
        """The task for these targets."""
        if values.min() == values.max():
            which = f"all {len(values):,} samples" if len(values) > 1 else "the 1 sample"
            raise InputError(f"the target is {values[0]:g} in {which}: there is nothing to learn")
        _check_spread(values)
        with np.errstate(all="ignore"):
            unit = float(np.std(values - values[0]))
        if not 1 / MAX_SPREAD <= unit <= MAX_SPREAD:
            raise InputError(
                f"the targets run from {values.min():g} to {values.max():g}, and their spread must "
                f"be between {1 / MAX_SPREAD:g} and {MAX_SPREAD:g}: give them in other units"
            )
        if epsilon is not None and 2 * epsilon >= np.ptp(values):
            raise InputError(
                f"--epsilon is {epsilon:g}, and the targets run only from {values.min():g} to "
                f"{values.max():g}: a constant would be close enough to all of them"
            )
        return cls(float(values.mean()), unit, regressor, epsilon)

    def machines(self, penalty: float) -> list[Machine]:
        """An SVR comes first, as it needs fewer support circuits."""
        tube = 0.1 if self.epsilon is None else self.epsilon / self.unit
        both = {"svr": SupportVectorRegressor(penalty, tube), "ridge": KernelRidge(penalty)}
        return [machine for name, machine in both.items() if self.regressor in ("auto", name)]

    def in_units_of(self, scores: Floats) -> Task:
        return replace(self, offset=float(scores.mean()), unit=float(scores.std()) or 1.0)

    def classical(self, penalty: float) -> Machine:
        return SupportVectorRegressor(penalty)

    def targets(self, names: list[str]) -> Targets:
        return (numbers_of(names) - self.offset) / self.unit

    def can_judge(self, targets: Targets) -> bool:
        """R² is not defined for a constant."""
        return len(np.unique(targets)) > 1

    def merits(self, scores: Floats, targets: Targets) -> Floats:
        variance = float(targets.var())
        merits: Floats = 1 - (scores[:, 0] - targets) ** 2 / (variance if np.ptp(targets) else 1)
        return merits

    def warnings(self, targets: Targets, originals: Indices, noun: str) -> list[str]:
        """A long tail leaves few samples that count."""
        far = np.abs(targets - np.median(targets))
        usual = np.quantile(far, 0.9)
        is_extreme = far > _EXTREME * usual
        if not (usual and is_extreme.any()):
            return []
        example = self.offset + self.unit * targets[far.argmax()]
        return [
            f"the target is extreme in {count(int(is_extreme.sum()), noun)}, such as "
            f"{example:.6g}, so R² rests mostly on those: to judge all {noun}s alike, predict the "
            "logarithm"
        ]


def _check_spread(values: Floats) -> None:
    """Refuse targets whose variance comes from a few samples, which no R² could judge."""
    distinct, sizes = np.unique(values, return_counts=True)
    if len(values) >= _FEW and (others := len(values) - int(sizes.max())) <= 2:
        raise InputError(
            f"the target is {distinct[sizes.argmax()]:g} in all but {count(others, 'sample')}, "
            "which is too few to learn from and to test on"
        )
    usual = without_extremes(values, _EXTREME)
    extremes = values[(values < usual[0]) | (values > usual[-1])]
    if len(usual) > _FEW and 0 < len(extremes) < len(values) / 4:
        raise InputError(
            f"the target is {extremes[0]:g} or as far out in {count(len(extremes), 'sample')}, and "
            f"{usual[0]:g} to {usual[-1]:g} in all others. If that is a mistake or means "
            "'missing', take those samples out. If it is real, predict the logarithm"
        )


@dataclass
class Novelty(_ValueTask):
    """All samples are normal, and an input whose score is not positive is an outlier.

    Scores count in standard deviations of the normal samples' scores. One that is far from the
    threshold need not be exact, so errors are measured after an arsinh.

    Args:
        offset, unit: 0, and what makes a score an imported model's decision value.
        false_alarms: The share of new normal samples to call outliers. None keeps the threshold.

    >>> round(Novelty(false_alarms=0.1).threshold(np.arange(1.0, 100)[:, None], 99).score)
    10
    """

    false_alarms: float | None = FALSE_ALARMS
    name, measure, measure_title, intercepts = "novelty", "agreement", "agreement", "fixed"
    is_supervised = False

    def machines(self, penalty: float) -> list[Machine]:
        return [OneClassMachine(nu=max(self.false_alarms or 0, _LEAST_NU))]

    def targets(self, names: list[str]) -> Targets:
        return np.zeros(len(names))

    def unused_labels(self, names: list[str]) -> list[str]:
        if len(labels := sorted(set(names))) < 2:
            return []
        return [
            f"the data has {len(labels):,} labels, such as {quote(labels[0])} and "
            f"{quote(labels[1])}, and all count as normal: take any outliers out"
        ]

    def drift(self, scores: Floats) -> list[str]:
        share, usual = float(np.mean(scores <= 0)), self.false_alarms
        if usual is None or share <= 2 * usual + 2 * math.sqrt(usual / len(scores)):
            return []
        return [
            f"the previous version calls {share:.1%} of this data outliers. All of it counts as "
            "normal, so the threshold moves to let it in: take any outliers out or, if what is "
            "normal has changed, build anew"
        ]

    def merits(self, scores: Floats, targets: Targets) -> Floats:
        merits: Floats = 1 - (np.arcsinh(scores[:, 0]) - np.arcsinh(targets)) ** 2
        return merits

    def loss(self, scores: Floats, aims: Floats, weights: Floats) -> tuple[float, Floats]:
        return super().loss(scores, aims, weights / (1 + aims[:, 0] ** 2))

    def in_units_of(self, scores: Floats) -> Task:
        return replace(self, unit=float(scores.std()) or 1.0)

    def agreement(self, scores: Floats, others: Floats) -> float:
        return float(np.mean((scores > 0) == (others > 0)))

    def threshold(self, scores: Floats, num_samples: int) -> Threshold:
        """A new sample falls below the k-th lowest of n with a chance of k / (n + 1)."""
        if (share := self.false_alarms) is None:
            return Threshold()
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
            return Threshold(score, (("false_alarms", share),), (doubt,))
        error = math.sqrt(share * (1 - share) / num_samples)
        rank = min(max(share * (num_samples + 1), 1), num_samples)
        worst = betaincinv(rank, num_samples + 1 - rank, 0.975)
        doubt = (
            f"the threshold rests on only {count(num_samples, 'held-out sample')}, so false alarms "
            f"may reach {worst:.1%} in place of {100 * share:.3g}%: add normal samples"
        )
        is_loose = error > min(_LOOSE * share, 0.03)
        return Threshold(score, (("false_alarms", share),), (doubt,) * is_loose)
