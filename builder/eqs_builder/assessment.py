"""Judging a surrogate beside other models: the manifest's figures, and the warnings they raise."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from eqs_builder.arrays import Floats, Indices
from eqs_builder.runtime.workers import Workers
from eqs_builder.settings import BuildSettings
from eqs_builder.svm.classical import rbf_scores
from eqs_builder.training_set import TrainingSet
from eqs_serve.inference.chance import standard_error
from eqs_serve.sources import Dataset

# In standard errors. The first takes two samples, if none speaks against it.
_BEYOND_LUCK, _CLEARLY = 1.25, 2
_ADVICE = {
    "row": "check --target, add rows or columns that bear on it, or try another --encoder",
    "circuit": "check the labels, add circuits, or encode the inputs in another way",
}


class Reference(NamedTuple):
    """Another model, to measure beside the surrogate."""

    scores: Floats  # on the held-out samples
    if_better: str = ""  # a warning, in which {on}, {ours} and {theirs} are filled in


class Assessment:
    """Of a surrogate that gives `scores` to the samples `held`.

    Attributes:
        measured: The figures so far.
        warnings: What they have shown to be wrong.
    """

    def __init__(
        self, data: TrainingSet, held: Indices, scores: Floats, settings: BuildSettings
    ) -> None:
        self._data, self._held, self._scores, self._settings = data, held, scores, settings
        self._task, self._targets = data.task, data.targets[held]
        self._on = "held-out" if len(held) < len(data) else "training"
        self.measured: dict[str, Any] = {"on": self._on, "samples": len(held)}
        self.warnings: list[str] = []

    def against_truth(self, final_scores: Floats, has_learned: bool) -> None:
        """Compare with the targets and the best constant. `final_scores` are on all samples.

        `has_learned` is False if the machine did not beat the constant over all folds.
        """
        data, task, targets = self._data, self._task, self._targets
        ours = self._record(task.measure, self._scores)
        constant = self._record(f"constant_{task.measure}", data.constant_scores(len(targets)))
        merits = task.weighted_merits(self._scores, targets)
        error = standard_error(merits, data.clusters[self._held])
        self.measured["standard_error"] = round(error, 6)
        if self._on == "held-out":
            self.measured["held_out_by"] = data.held_out_by
        self.measured |= task.details(self._scores, targets, data.targets)
        useless = f"the model is no better than a constant, {task.describe_constant(data.targets)}"
        if ours <= constant or not has_learned:
            figures = f"{self._on} {task.measure_title} {ours:.3f} against {constant:.3f}"
            luck = ", a lead that other folds do not bear out" * (ours > constant)
            self.warnings.append(f"{useless} ({figures}{luck}): {_ADVICE[data.noun]}")
        self.warnings += task.blind_spots(final_scores, self._scores, targets)

    def against_classical(self, source: Dataset, workers: Workers) -> None:
        """Compare with an RBF SVM, if the samples are rows of a table."""
        cells = [sample.features for sample in source.samples]
        if source.encoder is None or any(row is None for row in cells):
            return
        task, table, seed = self._task, np.array(cells), self._settings.seed
        scores, self.measured["rbf_training_samples"] = rbf_scores(
            table, source.encoder.columns, self._data, self._held, seed, workers
        )
        theirs = self._record(f"rbf_{task.measure}", scores)
        ours = self.measured[task.measure]
        is_clear = task.leads(scores, self._scores, self._targets, _CLEARLY)
        if self._on == "held-out" and is_clear and ours < theirs - self._settings.tolerance:
            self.warnings.append(
                f"a classical RBF SVM does clearly better on held-out rows ({theirs:.3f} against "
                f"{ours:.3f}): try another --encoder, or use that SVM"
            )

    def against(
        self, name: str, reference: Reference, threshold: float, is_like_new: NDArray[np.bool_]
    ) -> None:
        """Compare with another model. Without true targets, only agreement is known.

        The `threshold` that is taken off our scores changes answers, but is no error of the fit.
        Agreement is taken where a sample `is_like_new`.
        """
        task = self._task
        if name == "kernel":
            agreement = task.agreement(
                self._scores[is_like_new] - threshold, reference.scores[is_like_new]
            )
            self.measured["agreement"] = round(agreement, 6)
        ours, theirs = (task.quality(s, self._targets) for s in (self._scores, reference.scores))
        if self._data.has_truth:
            self._record(f"{name}_{task.measure}", reference.scores)
        is_clear = task.leads(reference.scores, self._scores, self._targets, _BEYOND_LUCK)
        if reference.if_better and is_clear and ours < theirs - self._settings.tolerance:
            figures = {"on": self._on, "ours": f"{ours:.3f}", "theirs": f"{theirs:.3f}"}
            self.warnings.append(reference.if_better.format(**figures))

    def _record(self, key: str, scores: Floats) -> float:
        self.measured[key] = quality = round(self._task.quality(scores, self._targets), 6)
        return quality
