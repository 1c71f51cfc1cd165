"""A number for each sample, judged by R²."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eqs_builder.arrays import Floats, Indices
from eqs_builder.extremes import without_extremes
from eqs_builder.tasks.contract import Findings, Task
from eqs_builder.tasks.machines import KernelRidge, Machine, SupportVectorRegressor
from eqs_builder.tasks.values import ValueTask
from eqs_serve.bundle import Bundle
from eqs_serve.bundle.contents import MAX_SPREAD
from eqs_serve.errors import InputError, count
from eqs_serve.sources.tables.numerals import numbers_of

_EXTREME, _FEW = 30, 10  # times the others' spread, and samples
_OTHER_UNITS = 500  # No drift changes the spread of a target by this factor.


@dataclass
class Regression(ValueTask):
    """Each target is scaled to a mean of 0 and a variance of 1.

    Args:
        offset, unit: The mean and the standard deviation of the targets.
        regressor: ``svr``, ``ridge``, or ``auto`` to choose between them.
        epsilon: The width of the SVR's tube, in the targets' units. By default, a tenth of `unit`.

    >>> Regression(offset=20, unit=10).targets(["30", "20"]).tolist()
    [[1.0], [0.0]]
    """

    regressor: str = "auto"
    epsilon: float | None = None
    name, measure, measure_title = "regress", "r2", "R²"
    flags = ("svm_c", "regressor", "epsilon")

    @classmethod
    def of(cls, names: list[str], settings: Mapping[str, Any], parent: Bundle | None) -> Task:
        values, epsilon = numbers_of(names), settings.get("epsilon")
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
        if parent and not 1 / _OTHER_UNITS < unit / parent.spread < _OTHER_UNITS:
            raise InputError(
                f"the target's standard deviation is {unit:.3g} here, and was "
                f"{parent.spread:.3g} in training: give it in the same units, or build anew"
            )
        return cls(float(values.mean()), unit, settings.get("regressor", "auto"), epsilon)

    def machines(self, penalty: float) -> list[Machine]:
        """An SVR comes first, as it needs fewer support circuits."""
        tube = 0.1 if self.epsilon is None else self.epsilon / self.unit
        both = {"svr": SupportVectorRegressor(penalty, tube), "ridge": KernelRidge(penalty)}
        return [machine for name, machine in both.items() if self.regressor in ("auto", name)]

    def in_units_of(self, scores: Floats) -> Task:
        return replace(self, offset=float(scores.mean()), unit=float(scores.std()) or 1.0)

    def targets(self, names: list[str]) -> Floats:
        return (numbers_of(names)[:, None] - self.offset) / self.unit

    def merits(self, scores: Floats, targets: Floats, *, smooth: bool = False) -> Floats:
        return 1 - self.regret(scores, targets) / (float(targets.var()) if np.ptp(targets) else 1)

    def regret(self, scores: Floats, soft_targets: Floats) -> Floats:
        return np.square(scores - soft_targets)[:, 0]

    def agreement(self, scores: Floats, others: Floats) -> float:
        return float(self.merits(scores, others).mean())

    def review(
        self, scores: Floats, final: Floats, targets: Floats, held: Indices, noun: str
    ) -> Findings:
        """A long tail leaves few samples that count."""
        measured = {"rmse": self.unit * math.sqrt(self.regret(scores, targets[held]).mean())}
        far = np.abs(targets - np.median(targets))
        usual = np.quantile(far, 0.9)
        if not (usual and (extremes := int((far > _EXTREME * usual).sum()))):
            return Findings(measured)
        example = self.offset + self.unit * targets.flat[far.argmax()]
        warning = (
            f"the target is extreme in {count(extremes, noun)}, such as {example:.6g}, so R² rests "
            f"mostly on those: to judge all {noun}s alike, predict the logarithm"
        )
        return Findings(measured, (warning,))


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
