"""The smallest circuits that do as well as a kernel model on held-out samples."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from eqs_builder.circuits.aqce import Encoder
from eqs_builder.circuits.sequence import GateSequence
from eqs_builder.presets.job import Assessment, Curve, Job, Outcome, powers_of_two
from eqs_builder.spectrum import Spectrum, joint_vectors
from eqs_builder.surrogate import Surrogate
from eqs_builder.svm import KernelSvm
from eqs_builder.training_set import Floats, Indices, balanced_accuracy, balanced_weights
from eqs_builder.tuning.gates import count_steps, tune_gates
from eqs_builder.tuning.loss import Lesson, calibrated_loss
from eqs_builder.tuning.weights import refit_weights

_MAX_RANK, _MAX_VECTOR_BYTES = 16, 1 << 27
_MAX_OUTCOMES_OF_ALL = 1 << 12  # A single circuit with no more outcomes than this weighs them all.


@dataclass(frozen=True, slots=True)
class _Layout:
    first_gates: int  # a qubit, at the foot of the ladder
    max_gates: int  # a qubit
    noise_shots: int  # whose noise the tuning sees
    epochs: int
    patience: int  # steps up the ladder that may bring no gain
    least_gain: float  # the share of the held-out loss that a step must remove to be one


# A single circuit is short of capacity, so there a larger one wins unless it is clearly worse.
_LAYOUTS = {
    "per-label": _Layout(1, 8, 1024, 14, 3, 0.03),
    "single": _Layout(2, 25, 2048, 28, 5, -0.1),
}


@dataclass(frozen=True, slots=True)
class _Trial:
    """The SVM fitted without `held`, and what a surrogate must reach to count as its equal."""

    job: Job
    held: Indices
    lesson: Lesson
    scores: Floats  # the SVM's, on all samples
    accuracy: float  # the SVM's, over all folds tried

    def held_out_accuracy(self, scores: Floats) -> float:
        return balanced_accuracy(scores[self.held], self.job.data.classes[self.held])

    def held_out_loss(self, scores: Floats) -> float:
        return calibrated_loss(scores[self.held], self.job.data.classes[self.held])

    def is_matched_by(self, surrogate: Surrogate, probabilities: Floats) -> bool:
        """Whether the surrogate is within the tolerance of the SVM, on two counts.

        A small held-out part can be passed by luck. So the surrogate must also do as well on all
        samples, under shot noise and by one standard error, as the SVM does on new ones.
        """
        classes, settings = self.job.data.classes, self.job.settings
        shots = settings.shots or 4 * _noise_shots(self.job)
        noisy = surrogate.shot_scores(probabilities, shots, np.random.default_rng(settings.seed))
        gains = balanced_weights(classes) * ((noisy.argmax(axis=1) == classes) - self.accuracy)
        surely_gained = gains.mean() - gains.std() / math.sqrt(len(gains))
        exact = surrogate.scores(probabilities)
        held_out_gain = self.held_out_accuracy(exact) - self.held_out_accuracy(self.scores)
        return bool(min(held_out_gain, surely_gained) >= -settings.tolerance - 1e-9)


def distill(
    job: Job,
    split: tuple[Indices, Indices],
    svm: KernelSvm,
    accuracy: float,
    final_svm: KernelSvm,
    penalty: float,
) -> Outcome:
    """Choose the rank and the gates to match `svm`, which has `accuracy` on new samples.

    The surrogate learns from the first part of `split` and is judged on the second. The chosen one
    then learns once more, from `final_svm` on all samples.
    """
    data, settings = job.data, job.settings
    rows, held = split
    scores = svm.scores(job.kernel)
    lesson = Lesson.from_svm(svm, scores, data.classes, rows)
    trial = _Trial(job, held, lesson, scores, accuracy)

    affordable = max(_MAX_VECTOR_BYTES // (len(data.labels) * data.states[0].nbytes), 1)
    spectra = job.spectra(svm, settings.rank or min(_MAX_RANK, affordable))
    rank, by_rank = _choose_rank(trial, spectra)
    if settings.layout == "single":
        targets = joint_vectors(spectra, max(settings.rank or 1, len(spectra)))
        rank, size = len(targets), data.states.shape[1]
        encoders = [Encoder(targets, job.allowed)]
        # Weights on all outcomes would add up to an intercept.
        widths = [size if size <= _MAX_OUTCOMES_OF_ALL and lesson.intercepts else rank]
    else:
        widths = [min(rank, len(spectrum.vectors)) for spectrum in spectra]
        encoders = [
            Encoder(spectrum.vectors[:width], job.allowed, np.abs(spectrum.values[:width]))
            for spectrum, width in zip(spectra, widths, strict=True)
        ]
    chosen, by_gates = _choose_gates(trial, encoders, widths)
    probabilities = chosen.probabilities(data.states, job.workers)[held]
    assessment = Assessment(
        chosen, probabilities, scores[held], data.classes[held], len(rows) < len(data)
    )

    everything = np.arange(len(data))
    lesson = Lesson.from_svm(final_svm, final_svm.scores(job.kernel), data.classes, everything)
    final = _tune(job, "final", chosen, lesson, effort=3)
    eigenvalues = [spectrum.values for spectrum in job.spectra(final_svm, 1)]
    return Outcome(final, final_svm, eigenvalues, penalty, rank, assessment, by_rank, by_gates, [])


def _choose_rank(trial: _Trial, spectra: list[Spectrum]) -> tuple[int, Curve]:
    """The lowest rank at which exact eigenvectors, with refitted weights, match the SVM.

    If none does, it is the lowest that comes within the tolerance of the best.
    """
    job = trial.job
    overlaps = [
        np.abs(job.data.states @ s.vectors.conj().T).astype(np.float64) ** 2 for s in spectra
    ]
    ranks = powers_of_two(max(len(spectrum.vectors) for spectrum in spectra))

    def attempt(rank: int) -> tuple[bool, Floats]:
        parts = [part[:, :rank] for part in overlaps]
        blank = Surrogate.unweighted([], [part.shape[1] for part in parts], len(spectra))
        probabilities, lesson = np.concatenate(parts, axis=1), trial.lesson
        fitted = refit_weights(blank, probabilities[lesson.rows], lesson, _noise_shots(job))
        return trial.is_matched_by(fitted, probabilities), fitted.scores(probabilities)

    matches, scores = zip(*job.workers.map(attempt, ranks), strict=True)
    if not any(matches):
        overall = [balanced_accuracy(tried, job.data.classes) for tried in scores]
        matches = tuple(accuracy >= max(overall) - job.settings.tolerance for accuracy in overall)
    chosen = ranks[-1] if job.settings.rank else ranks[matches.index(True)]
    return chosen, list(zip(ranks, map(trial.held_out_accuracy, scores), strict=True))


def _choose_gates(
    trial: _Trial, encoders: list[Encoder], widths: list[int]
) -> tuple[Surrogate, Curve]:
    """Climb a ladder of gate counts until one matches the SVM; failing that, take the best."""
    layout, curve = _LAYOUTS[trial.job.settings.layout], Curve()
    steps, best_loss = _climb(trial, encoders, widths, curve), math.inf
    for surrogate, is_match, loss in steps:
        if is_match:
            # With no error in n samples, the error rate may still be 3/n. Then go a step further.
            if len(trial.held) * trial.job.settings.tolerance < 3:
                larger, still_matches, _ = next(steps, (surrogate, True, loss))
                return (larger if still_matches else surrogate), curve
            return surrogate, curve
        if loss < (1 - layout.least_gain) * best_loss:
            best, best_loss, best_step = surrogate, loss, len(curve)
        elif len(curve) - best_step >= layout.patience:
            break
    return best, curve


def _climb(
    trial: _Trial, encoders: list[Encoder], widths: list[int], curve: Curve
) -> Iterator[tuple[Surrogate, bool, float]]:
    """Each step's surrogate, whether it matches, and its held-out loss. Extends `curve`."""
    job = trial.job
    circuits = [GateSequence.empty()] * len(encoders)
    for size in _ladder(job):
        circuits = job.workers.map(
            lambda task: job.encode(*task),
            [(index, encoders[index], circuit, size) for index, circuit in enumerate(circuits)],
        )
        start = Surrogate.unweighted(circuits, widths, len(job.data.labels))
        surrogate = _tune(job, str(size), start, trial.lesson, effort=1)
        probabilities = surrogate.probabilities(job.data.states, job.workers)
        scores = surrogate.scores(probabilities)
        curve.append((size, trial.held_out_accuracy(scores)))
        job.workers.say(
            f"{size} gates a circuit: held-out accuracy {curve[-1][1]:.4f} "
            f"(SVM {trial.held_out_accuracy(trial.scores):.4f})"
        )
        yield surrogate, trial.is_matched_by(surrogate, probabilities), trial.held_out_loss(scores)


def _ladder(job: Job) -> list[int]:
    layout, qubits = _LAYOUTS[job.settings.layout], job.data.num_qubits
    if qubits <= 2:  # One gate is already any unitary.
        return [1]
    cap = job.settings.max_gates or layout.max_gates * qubits
    size, sizes = float(layout.first_gates * qubits), []
    while size * 1.15 < cap:
        sizes.append(round(size))
        size *= math.sqrt(2)
    return [*sizes, cap]


def _noise_shots(job: Job) -> int:
    return job.settings.shots or _LAYOUTS[job.settings.layout].noise_shots


def _tune(job: Job, name: str, surrogate: Surrogate, lesson: Lesson, effort: int) -> Surrogate:
    states, shots = job.data.states, _noise_shots(job)

    def tune() -> Surrogate:
        start = surrogate
        if not start.weights.any():
            probabilities = start.probabilities(states, job.workers)[lesson.rows]
            start = refit_weights(start, probabilities, lesson, shots)
        steps = count_steps(states, effort * _LAYOUTS[job.settings.layout].epochs)
        generator = np.random.default_rng([job.settings.seed, surrogate.num_gates, effort])
        return tune_gates(start, states, lesson, shots, steps, generator, job.workers)

    return Surrogate.from_arrays(job.checkpoints.stage(f"tuned-{name}", lambda: tune().to_arrays()))
