"""What the pipeline asks of a kernel, and the choice of C, which all kernels share."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from eqs_builder.arrays import Floats, Indices
from eqs_builder.circuits.passes import Pairs
from eqs_builder.distill.context import BuildContext, Distillation, Selection, Teacher
from eqs_builder.distill.history import Curve
from eqs_builder.distill.neighbours import made_up
from eqs_builder.distill.paper import SVM_C
from eqs_builder.distill.surrogate import Surrogate
from eqs_builder.distill.tuning.gates import tune_gates
from eqs_builder.settings import BuildSettings
from eqs_builder.svm.machine import KernelSvm
from eqs_builder.tasks.contract import AS_GOOD
from eqs_builder.tasks.machines import Machine
from eqs_serve.bundle import Baseline, Bundle
from eqs_serve.errors import InputError, count
from eqs_serve.sources import Dataset, Sample

Split = tuple[Indices, Indices]  # the samples to fit on, and those to judge on
_PENALTIES = (1.0, 10.0, 100.0)
_LEAST_SPREAD = 1e-3  # of scores, over their bias. No number of shots would resolve less.
_FLAT = 1.01  # times the overlap of any state with the even mixture of all
_SAME_LOSS = 1.03  # Other folds change a loss by more than this factor.


class Choice(NamedTuple):
    machine: Machine
    svm: KernelSvm  # on the first split
    quality: float  # over all splits
    has_learned: bool  # whether that is above a constant's, by a standard error


class _Trial(NamedTuple):
    choice: Choice
    scores: Floats  # on the held-out samples of all splits
    smooth: float
    loss: float


class Kernel(Protocol):
    """How the samples of one build are compared, and so how a machine becomes circuits."""

    context: BuildContext
    local_flag: ClassVar[str] = ""  # the flag that asks for it, if it cannot use a cluster
    exact_form: ClassVar[str] = ""  # what its surrogates are, if that leaves nothing to adapt
    surrogate: ClassVar[type[Surrogate]] = Surrogate
    # More inputs to ask a machine about.
    made_up: ClassVar[Callable[..., list[Sample]]] = staticmethod(made_up)

    def __init__(self, context: BuildContext) -> None:
        self.context = context

    @staticmethod
    def check(dataset: Dataset, settings: BuildSettings, allowed: Pairs) -> None:
        """Refuse what cannot be built, before any long work."""

    @staticmethod
    def describe_cost(bundle: Bundle) -> str:
        """A sentence or two on what a bundle's counts of circuits leave out, if anything."""

    @staticmethod
    def titles(bundle: Bundle) -> Sequence[str]:
        """A heading for each of the first circuits that the report should draw."""
        number = len(bundle.circuits)
        return bundle.labels if number == len(bundle.labels) else ["All labels"] * number

    @staticmethod
    def tuner(settings: Mapping[str, Any]) -> Callable[..., Surrogate]:
        """What tunes the gates of a published surrogate. It is called as `tune_gates` is."""
        return tune_gates

    def fit(self, machine: Machine, rows: Indices) -> KernelSvm:
        """The machine, fitted to these samples."""

    def scores(self, svm: KernelSvm, rows: Indices) -> Floats:
        """(rows, labels)"""

    def cross_validate(self) -> Selection:
        """The machine that does best on held-out samples."""

    def distill(self, selection: Selection) -> Distillation:
        """Spectrum, circuits and tuning."""

    def warnings(self) -> list[str]:
        """Why this kernel may tell nothing about the samples."""

    def baseline(self, svm: KernelSvm, temperature: float) -> Baseline:
        """The machine as a bundle stores it."""

    def under_shots(self, teacher: Teacher, rows: Indices) -> Curve:
        """Its quality against total shots, if a device would run a circuit a support vector."""
        return ()

    def annotate(self, bundle: Bundle) -> Bundle:
        """Add to the manifest what only this kernel knows."""
        return bundle

    def teacher(self, svm: KernelSvm, rows: Indices) -> Teacher:
        return Teacher(svm, self.scores(svm, self.context.data.everything), rows)

    def fit_all(self) -> Selection:
        """The machine of all samples, with nothing chosen and only a validation set held out."""
        data = self.context.data
        machine, rows = data.task.machines(self.context.settings.svm_c or SVM_C)[0], data.learnable
        teacher = self.teacher(self.fit(machine, rows), rows)
        return Selection(
            machine, teacher, teacher, data.validation if len(data.validation) else rows
        )

    def fit_unlabelled(self) -> Selection:
        """The machine of all but the reserved samples, on which its threshold is then set.

        From here on, its own answers are the targets.
        """
        data, task = self.context.data, self.context.data.task
        rows, held = data.split(np.random.default_rng(self.context.settings.seed))
        if len(held) == len(data):
            few = count(len(np.unique(data.originals)), "sample")
            raise InputError(f"only {few} to learn from: none is left to set the threshold on")
        svm = self.fit(machine := task.machines(SVM_C)[0], rows)
        scores = self.scores(svm, data.everything)
        unit = max(float(scores.std()), _LEAST_SPREAD * float(np.abs(svm.bias).max()))
        threshold = task.threshold(scores[held] / unit, len(held)).score
        teacher = self.teacher(svm.rescaled(1 / unit, -threshold), rows)
        self.context = replace(
            self.context, data=replace(data, targets=task.answers(teacher.scores))
        )
        # The machine is a mixture of states, and no sample within it overlaps less than its bias.
        overlap = float(-svm.bias[0] / svm.coefficients.sum())
        if overlap < _FLAT * 0.5**data.num_qubits:
            encoder = self.context.source.encoder
            more = f"more than its {encoder.num_features} feature(s)" if encoder else "more qubits"
            raise InputError(
                "the data points in all directions, so a one-class SVM would give every input "
                f"about the same score: use smaller angles (--feature-scale), or {more}"
            )
        return Selection(machine, teacher, teacher, held)

    def select(self) -> Selection:
        """The machine to compile."""
        if not self.context.data.has_truth:
            return self.fit_unlabelled()
        return self.cross_validate() if self.context.settings.preset == "auto" else self.fit_all()

    def choose_penalty(
        self, splits: list[Split], variants: Sequence[Callable[[KernelSvm], KernelSvm]] = ()
    ) -> Choice:
        """Of the machines with about the best held-out quality, that with the lowest loss.

        A smaller C that does about as well wins, as its machine takes fewer gates and shots.
        One of `variants` replaces the machines of a C where it is better by a standard error.
        """
        data, task, given = self.context.data, self.context.data.task, self.context.settings.svm_c
        judged, tried = np.concatenate([held for _, held in splits]), []
        targets, groups = data.targets[judged], None if data.groups is None else data.groups[judged]

        def held_out_scores(svms: list[KernelSvm]) -> Floats:
            return np.concatenate(list(map(self.scores, svms, (held for _, held in splits))))

        for machine in (m for c in ((given,) if given else _PENALTIES) for m in task.machines(c)):
            fitted = [self.fit(machine, rows) for rows, _ in splits]
            if not all(len(svm.support) for svm in fitted):
                continue
            svm, scores = fitted[0], held_out_scores(fitted)
            for variant in variants:
                others = held_out_scores(list(map(variant, fitted)))
                if task.leads(others, scores, targets, 1):
                    svm, scores = variant(fitted[0]), others
            quality = task.quality(scores, targets)
            kind = "" if svm.bias.any() else ", without intercepts"
            self.context.workers.say(
                f"{machine}{kind}: held-out {task.measure_title} {quality:.4f}"
            )
            has_learned = task.leads(scores, data.constant_scores(len(targets)), targets, 1, groups)
            choice = Choice(machine, svm, quality, has_learned)
            smooth, loss = (f(scores, targets) for f in (task.smooth_quality, task.calibrated_loss))
            tried.append(_Trial(choice, scores, smooth, loss))
        if not tried:
            raise InputError(
                "the target hardly varies, but for a few samples, so the machine has no support "
                "vectors: check those samples, or lower --epsilon"
            )
        least = max(trial.smooth for trial in tried) - AS_GOOD
        best = min((trial for trial in tried if trial.smooth >= least), key=lambda t: t.loss)
        return next(
            trial.choice
            for trial in tried
            if trial.loss <= _SAME_LOSS * best.loss
            and not task.leads(best.scores, trial.scores, targets, 1)
        )

    def sample_weights(self, rows: Indices) -> Floats:
        return self.context.data.task.weights(self.context.data.targets[rows])
