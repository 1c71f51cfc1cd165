"""What the report draws, beyond what a bundle records."""

from collections.abc import Sequence
from typing import NamedTuple

from eqs_builder.arrays import Floats, Targets

Curve = Sequence[tuple[int, float]]  # the quality at each amount


class BuildHistory(NamedTuple):
    """On the way to the circuits. A stage that did not run leaves its fields empty."""

    eigenvalues: Sequence[Floats] = ()  # all of each label's
    rank: int = 0
    by_rank: Curve = ()
    by_gates: Curve = ()
    is_agreement: bool = False  # whether both curves are of agreement with the kernel model
    squares: Sequence[float] = ()  # each label's Σλ², if only its leading eigenvalues may be known


class Diagnosis(NamedTuple):
    """Of the finished surrogate, on the samples that it was judged on."""

    by_shots: Curve
    comparison: Targets  # the task's: a confusion matrix, or each target beside its answer
    kernel_by_shots: Curve = ()  # the kernel model's, by the shots of all its circuits together
