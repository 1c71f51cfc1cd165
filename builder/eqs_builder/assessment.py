"""Judging a surrogate beside other models: the manifest's figures, and the warnings they raise."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from eqs_builder.ansatz.observed import Observed
from eqs_builder.arrays import Floats, Indices, pieces
from eqs_builder.compiled import CompiledModel
from eqs_builder.context import BuildContext
from eqs_builder.gate.trial import Trial
from eqs_builder.report import Diagnosis
from eqs_builder.search.judge import Result
from eqs_builder.search.regret import DRAWS
from eqs_builder.states.measured import points_of
from eqs_builder.svm.classical import rbf_scores
from eqs_builder.tasks.classification import confusion
from eqs_builder.tasks.contract import Findings
from eqs_builder.tasks.measures import leads, quality, weighted_merits
from eqs_serve.bundle import Bundle
from eqs_serve.bundle.contents import NoisyWeights
from eqs_serve.errors import quote
from eqs_serve.inference.chance import standard_error

# In standard errors. The first takes two samples, if none speaks against it.
_BEYOND_LUCK, _CLEARLY = 1.25, 2
_MOST, _FEW_SAMPLES = 0.9, 30
_ADVICE = {
    "row": "check --target, add rows or columns that bear on it, or try another --encoder",
    "circuit": "check the labels, add circuits, or encode the inputs in another way",
}


class Reference(NamedTuple):
    """Another model, to measure beside the surrogate."""

    scores: Floats  # on the held-out samples
    if_better: str = ""  # a warning, in which {on}, {ours} and {theirs} are filled in


def assess(
    context: BuildContext,
    result: Result,
    held: Indices,
    references: dict[str, Reference],
    assemble: Callable[..., Bundle],
    has_learned: bool = True,
) -> CompiledModel:
    """Measure a surrogate on the samples `held`, warn, set its threshold and make its bundle.

    `assemble` takes the fields that a surrogate gives a bundle, and supplies the others.
    `has_learned` is False if its teacher did not beat a constant over all folds.
    """
    data, task, generator = context.data, context.data.task, context.generator()
    final, validated, shots, targets = (
        result.final,
        result.validated,
        result.shots,
        data.targets[held],
    )
    seen = final.observe(data.states, context.workers, generator)
    unseen = (
        seen if validated is final else validated.observe(data.states, context.workers, generator)
    )
    scores = unseen[held].scores
    found = _Assessment(context, held, scores)
    found.measured |= data.states.describe() | result.measured
    about_data, threshold, trial = [*context.source.warnings], 0.0, None
    if not task.kind.is_supervised:
        threshold, findings = _threshold(context, seen[held], held, shots, generator)
        final = replace(final, bias=final.bias - threshold)
        found.measured |= findings.measured
        about_data += [*_unused_labels(context), *findings.warnings]
    if data.has_truth:
        rows = Trial.rows_of(data, held, generator)
        trial = Trial(
            task,
            context.limits,
            rows,
            [context.source.samples[row] for row in rows],
            data.targets[rows],
            data.clusters[rows],
            np.isin(rows, held) & (len(held) < len(data)),
            is_unseen=len(data.validation) > 0,
            final=seen[rows].drawn(shots, generator),
            validated=unseen[rows].drawn(shots, generator),
            beats_constant=has_learned,
            points=points_of(data.states[rows]) if context.settings.backend else None,
        )
        found.measured["has_learned"] = trial.has_learned()
        found.against_truth(seen.scores, has_learned)
        found.against_classical()
        about_data += data.warnings()
    for name, reference in references.items():
        found.against(name, reference)
    if kernel := references.get("kernel"):
        like_new = _like_new(context, held)
        agreement = task.agreement(scores[like_new] - threshold, kernel.scores[like_new])
        found.measured["agreement"] = round(agreement, 6)
    bundle = assemble(
        circuits=final.readout_circuits(context.source.num_qubits),
        gaussians=final.gaussians,
        bias=final.bias,
        default_shots=shots,
        temperature=task.calibrate(scores, targets).temperature,
        class_weights=_class_weights(context),
        noisy=_noisy_weights(context, result),
        measured=found.measured | {"warnings": found.warnings + about_data + result.warnings},
    )
    diagnosis = Diagnosis(
        confusion(scores, targets)
        if task.kind.has_classes
        else task.offset + task.unit * np.hstack([targets, scores - threshold]),
        [(point["total_shots"], point["quality"]) for point in result.measured["frontier"]],
        final.circuits,
        [spectrum.times(task.unit) for spectrum in result.spectra],
    )
    return CompiledModel(bundle.rescaled(task.unit, task.offset), diagnosis, trial)


class _Assessment:
    """Of a surrogate that gives `scores` to the samples `held`."""

    def __init__(self, context: BuildContext, held: Indices, scores: Floats) -> None:
        self._context, self._data, self._held, self._scores = context, context.data, held, scores
        self._task, self._targets = context.data.task, context.data.targets[held]
        self._on = "held-out" if len(held) < len(context.data) else "training"
        self.warnings: list[str] = []
        self.measured: dict[str, Any] = {
            "on": self._on,
            "samples": len(held),
            "training_samples": context.num_real - len(context.data.validation),
        }

    def against_truth(self, final_scores: Floats, has_learned: bool) -> None:
        """Compare with the targets and the best constant. `final_scores` are on all samples."""
        data, task, targets = self._data, self._task, self._targets
        ours, best = self._record(task.measure, self._scores), data.constant_scores(len(targets))
        constant = self._record(f"constant_{task.measure}", best)
        merits = weighted_merits(task, self._scores, targets)
        self.measured["standard_error"] = round(
            standard_error(merits, data.clusters[self._held]), 6
        )
        if self._on == "held-out":
            self.measured["held_out_by"] = data.held_out_by
        if ours <= constant or not has_learned:
            answer = f"{task.offset + task.unit * best[0, 0]:.6g}"
            if task.kind.has_classes:
                answer = quote(task.labels[best[0].argmax()])
            luck = ", a lead that other folds do not bear out" if ours > constant else ""
            self.warnings.append(
                f"the model is no better than a constant, which always answers {answer} "
                f"({self._on} {task.measure_title} {ours:.3f} against {constant:.3f}{luck}): "
                f"{_ADVICE[data.noun]}"
            )
        findings = task.review(self._scores, final_scores, data.targets, self._held, data.noun)
        self.measured |= findings.measured
        self.warnings += findings.warnings

    def against_classical(self) -> None:
        """Compare with an RBF SVM, if the samples are rows of a table."""
        context, source = self._context, self._context.source
        cells = [sample.features for sample in source.samples]
        if source.encoder is None or any(row is None for row in cells):
            return
        how = self._data, self._held, context.settings.seed, context.workers
        scores, size = rbf_scores(np.array(cells), source.encoder.columns, *how)
        self.measured["rbf_training_samples"] = size
        warning = (
            "a classical RBF SVM does clearly better on held-out rows ({theirs} against {ours}): "
            "try another --encoder, or use that SVM"
        )
        self.against("rbf", Reference(scores, warning if self._on == "held-out" else ""), _CLEARLY)

    def against(self, name: str, reference: Reference, errors: float = _BEYOND_LUCK) -> None:
        """Compare with another model, and warn if that leads by so many standard errors."""
        task, targets = self._task, self._targets
        ours, theirs = (quality(task, s, targets) for s in (self._scores, reference.scores))
        if self._data.has_truth:
            self._record(f"{name}_{task.measure}", reference.scores)
        is_clear = leads(task, reference.scores, self._scores, targets, errors)
        if reference.if_better and is_clear and ours < theirs - self._context.settings.tolerance:
            figures = {"on": self._on, "ours": f"{ours:.3f}", "theirs": f"{theirs:.3f}"}
            self.warnings.append(reference.if_better.format(**figures))

    def _record(self, key: str, scores: Floats) -> float:
        self.measured[key] = found = round(quality(self._task, scores, self._targets), 6)
        return found


def _threshold(
    context: BuildContext, seen: Observed, rows: Indices, shots: int, generator: np.random.Generator
) -> tuple[float, Findings]:
    """The task's, for a surrogate that shows this of the held-out samples `rows`."""
    repeated = np.resize(np.arange(len(rows)), max(DRAWS, len(rows)))
    scores = seen[repeated].drawn(shots, generator)
    scores[_have_excess(context, rows)[repeated]] = -np.inf
    return context.data.task.threshold(scores, len(rows))


def _noisy_weights(context: BuildContext, result: Result) -> NoisyWeights | None:
    if result.under_noise is None:
        return None
    (final, rows, observed), data = result.under_noise, context.data
    threshold, _ = _threshold(context, observed, rows, result.shots, context.generator())
    return NoisyWeights(
        final.stored_weights(context.source.num_qubits),
        final.bias - threshold,
        data.task.calibrate(observed.scores, data.targets[rows]).temperature,
    )


def _like_new(context: BuildContext, held: Indices) -> NDArray[np.bool_]:
    """Which of an import's samples `held` are as far from all real ones as most new inputs will be.

    A surrogate does better near the samples that it was made from. If few are so far, all count.
    """
    states, num_real = context.data.states, context.num_real
    if num_real == len(states):
        return np.ones(len(held), np.bool_)

    def nearest(rows: Indices, spares_own: bool) -> Floats:
        found = []
        for part in pieces(rows, states.block):
            fidelities = states[part].fidelities(states[:num_real])
            if spares_own:
                fidelities[np.arange(len(part)), part] = 0
            found.append(fidelities.max(axis=1))
        return np.concatenate(found)

    usual = np.quantile(nearest(np.arange(num_real), spares_own=True), _MOST)
    is_far = nearest(held, spares_own=False) <= usual
    return np.asarray(is_far | (is_far.sum() < _FEW_SAMPLES))


def _have_excess(context: BuildContext, rows: Indices) -> NDArray[np.bool_]:
    """Which of these samples hold a cell that lies outside what the encoder's columns saw."""
    cells, encoder = [context.source.samples[row].features for row in rows], context.source.encoder
    if encoder is None or any(row is None for row in cells):
        return np.zeros(len(rows), np.bool_)
    return encoder.excess_of(cells) > 0


def _unused_labels(context: BuildContext) -> list[str]:
    if len(labels := sorted({sample.label for sample in context.source.samples})) < 2:
        return []
    return [
        f"the data has {len(labels):,} labels, such as {quote(labels[0])} and "
        f"{quote(labels[1])}, and all count as normal: take any outliers out"
    ]


def _class_weights(context: BuildContext) -> Floats | None:
    """(labels,), unless all samples count equally."""
    targets = context.data.targets
    if np.ptp(weights := context.data.task.weights(targets)) < 1e-9:
        return None
    return np.asarray(weights @ targets / targets.sum(axis=0))
