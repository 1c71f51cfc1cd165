"""What each task learns from and answers with: all that readers, bundles and commands ask of it."""

from typing import NamedTuple


class TaskKind(NamedTuple):
    is_supervised: bool  # whether samples come with targets
    has_classes: bool  # whether each label of the data gets a score. If not, there is one score.
    answer: str  # for a reader
    rule: str  # how the scores give that answer

    @property
    def has_numbers(self) -> bool:
        """Whether the targets are measurements."""
        return self.is_supervised and not self.has_classes


DEFAULT_TASK = "classify"
TASK_KINDS = {
    "classify": TaskKind(True, True, "a label", "The label with the largest score wins."),
    "regress": TaskKind(True, False, "a number", "The one score is the predicted value."),
    "novelty": TaskKind(
        False,
        False,
        "inlier or outlier",
        "The input is an inlier if the one score is positive, unless is_outlier marks it.",
    ),
}


def kind_of(task: str | None) -> TaskKind:
    return TASK_KINDS[task or DEFAULT_TASK]
