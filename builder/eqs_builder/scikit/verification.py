"""Evidence that our kernel model is the original: its kernel values, margins and answers."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np
from sklearn.utils import _safe_indexing
from sklearn.utils.validation import check_array

from eqs_builder.arrays import Floats, Indices
from eqs_builder.scikit.foreign_kernels import has_shots, name_of
from eqs_builder.scikit.locality import unknown_in
from eqs_builder.scikit.margins import ROUNDING, check_margins
from eqs_builder.scikit.originals import Original
from eqs_builder.svm.gram import Gram
from eqs_builder.svm.machine import KernelSvm
from eqs_serve.errors import InputError, count, quote

_RUN_SAMPLES, _NOISY_SAMPLES, _GIVEN_SAMPLES, _CLOSE_CALLS = 8, 50, 2000, 8
_SAME = 1e-4  # between two exact kernel values
_SHOTS = range(16, 10**6 + 1)
# The spread of a kernel value that a device may add to that of its shots.
_RUN_NOISE, _GIVEN_NOISE = 0.02, 0.05
# Margins cannot tell the noise of fewer shots from another kernel. A model's own circuits are
# less in doubt than the caller's.
_LEAST_SHOTS, _LEAST_SHOTS_OF_OWN = 300, 50
_LEAST_ON_SIDE, _LEAST_MATCH = 0.8, 0.98
_STEADY = 0.01  # of the spread of a regression's values: what rounding may move one by
_FAINTEST = 1e-6  # A smaller eigenvalue of our kernel may be all rounding.
_FAITHFUL = 0.999  # an R² on training samples below which new ones may differ visibly


@dataclass(frozen=True, slots=True)
class Observation:
    """Rows of the original's own kernel."""

    samples: Indices
    values: Floats  # (samples, all training samples)
    source: str
    noise: float | None  # what may be added to shot noise. None if the values should be exact.
    was_run: bool


@dataclass(frozen=True, slots=True)
class Verdict:
    svm: KernelSvm  # the original on exact overlaps
    summary: str
    error: float  # to choose between two readings of one feature map
    match: float | None  # the share of samples found to get the original's label, if measured
    doubts: tuple[str, ...] = ()
    drift: float | None = None  # the largest error of a decision, if the kernel is exact
    is_noisy: bool = False  # whether the original does not always agree with itself
    objection: str = ""  # a sign that this is another model, which noise could also explain


def observe(
    original: Original, inputs: Any, matrix: Any, may_run: bool | None, seed: int
) -> Observation | str:
    """Values of the training `matrix`, or of the kernel on its `inputs`; or why there are none."""
    size, machine, kernel = original.size, original.machine, original.machine.kernels[0]
    order, evaluate = np.random.default_rng(seed).permutation(size), machine.evaluate or kernel
    matrix = machine.matrix if matrix is None else matrix
    if matrix is not None:
        matrix = check_array(matrix, dtype=np.float64, input_name="kernel")
        if matrix.shape != (size, size):
            raise InputError(f"kernel must have shape {(size, size)}, not {matrix.shape}")
        samples = np.sort(order[:_GIVEN_SAMPLES])
        return Observation(samples, matrix[samples], "the given kernel matrix", _GIVEN_NOISE, False)
    if original.is_precomputed:
        return "it is precomputed (pass its training matrix as kernel= to compare it)"
    if may_run is False:
        return "run_original is False"
    if (unknown := unknown_in(original.machine.kernels)) and not may_run:
        return f"it uses {unknown}, which may start paid jobs (run_original=True allows that)"
    try:
        # Some kernels treat a square matrix specially, so one sample is always left out.
        samples = order[: min(_RUN_SAMPLES, size - 1)]
        values = _run(evaluate, inputs, samples)
        is_noisy = _shots_of(values) is not None or unknown is not None or has_shots(kernel)
        if is_noisy and len(more := order[len(samples) : min(_NOISY_SAMPLES, size - 1)]):
            samples, values = (
                np.append(samples, more),
                np.vstack([values, _run(evaluate, inputs, more)]),
            )
    except Exception as error:  # The kernel is the user's code, and may raise anything.
        return f"it raised {type(error).__name__}: {quote(str(error), 200)}"
    source = f"the model's kernel ({name_of(kernel)})"
    return Observation(samples, values, source, _RUN_NOISE if is_noisy else None, True)


def _run(kernel: Any, inputs: Any, samples: Indices) -> Floats:
    with warnings.catch_warnings(action="ignore"):  # The user saw them in training.
        values = np.real(np.asarray(kernel(_safe_indexing(inputs, samples), inputs)))
    return np.asarray(check_array(values.reshape(len(samples), len(inputs)), dtype=np.float64))


def _shots_of(values: Floats) -> int | None:
    """The number of shots, if the values are all counts over one such number."""
    shots = 1
    for value in np.unique(values.ravel()[:2000]).tolist():
        fraction = Fraction(value).limit_denominator(_SHOTS[-1])
        shots = math.lcm(shots, fraction.denominator)
        if abs(value - fraction) > 1e-12 or shots > _SHOTS[-1]:
            return None
    return shots if shots in _SHOTS else None


def verify(
    original: Original, gram: Gram, observed: Observation | str, is_own_map: bool
) -> Verdict:
    """Compare the overlaps in `gram`, whose first samples are the training set, with the original.

    `is_own_map` says that they come from the model's own feature map, and not from the caller.

    Raises:
        InputError: They differ.
    """
    if isinstance(observed, str):
        return _by_margins(original, gram, observed, is_own_map)
    verdict, machine = _by_values(original, gram, observed), original.machine
    if observed.was_run or machine.slack is None or len(observed.samples) < original.size:
        return verdict
    products = observed.values @ machine.decisions.coefficients
    if check_margins(machine.decisions, products, machine.slack).are_met:
        return verdict
    why = "the given matrix is not the one of its training"
    return replace(_by_margins(original, gram, why, is_own_map), svm=verdict.svm)


def confirm_values(
    original: Original, verdict: Verdict, gram: Gram, inputs: Callable[[Indices], Any], size: int
) -> Verdict:
    """As `confirm_labels`, for a model that gives values. The lowest and highest are asked for."""
    svm = original.svm if original.is_precomputed else verdict.svm
    ours = svm.decide(_products(gram, np.arange(size), svm.coefficients))
    ranks = np.linspace(0, size - 1, 2 * _CLOSE_CALLS).astype(np.int64)
    samples = np.unique(np.argsort(ours[:, 0])[ranks])
    # From the very overlaps that the original is given, as large coefficients magnify any rounding.
    ours = svm.scores(_rows(gram, samples, original.size))
    theirs = _answers(original, gram, inputs, samples)[:, None]
    rounding = ROUNDING * np.linalg.norm(original.svm.coefficients)
    if not (error := np.abs(theirs - ours).max()) <= 4 * (verdict.drift or 0) + rounding:
        raise InputError(
            f"the model's values are up to {error:.3g} from those of its support vectors and its "
            "kernel: it predicts by a rule of its own, which a bundle cannot hold"
        )
    match = max(original.task.agreement(ours, theirs), 0)
    summary = f"its values on {len(samples)} samples are ours within {error:.3g}"
    advice = ": it is sensitive to rounding, so regularize it more" if match < _LEAST_MATCH else ""
    return replace(
        verdict,
        summary=f"{verdict.summary}; {summary}{advice}",
        match=verdict.match and min(verdict.match, match),
    )


def steadied(
    original: Original,
    verdict: Verdict,
    gram: Gram,
    observed: Observation,
    inputs: Callable[[Indices], Any],
) -> Verdict:
    """The same regression with smaller coefficients, if rounding would spoil its own.

    With next to no ridge, they are huge and cancel, which single precision cannot follow. The
    original's values on its training samples then say what it is.
    """
    samples = np.arange(original.size)
    ours = _products(gram, samples, verdict.svm.coefficients)
    if verdict.drift is None or verdict.drift <= _STEADY * ours.std():
        return verdict
    if len(observed.samples) == original.size:
        theirs = original.svm.scores(observed.values)[:, 0]
    elif observed.was_run:
        theirs = _answers(original, gram, inputs, samples)
    else:
        objection = f"rounding moves its values by up to {verdict.drift:.2g}: regularize it more"
        return replace(verdict, match=None, objection=objection)
    overlaps = _rows(gram, samples, original.size)
    svm = _interpolated(overlaps, theirs)
    kept, match = (
        max(original.task.agreement(tried.scores(overlaps), theirs[:, None]), 0)
        for tried in (verdict.svm, svm)
    )
    if kept >= max(match, _FAITHFUL):
        return verdict
    summary = f"{verdict.summary}; its coefficients cancel, so were fitted anew to its values"
    doubt = (
        f"single precision follows the model only to an R² of {match:.3f} on its training samples, "
        "and less on new ones: regularize it more"
    )
    doubts = verdict.doubts + (doubt,) * (match < _FAITHFUL)
    return replace(verdict, svm=svm, summary=summary, match=match, doubts=doubts)


def _interpolated(overlaps: Floats, values: Floats) -> KernelSvm:
    """Least squares, in the directions of the centred kernel that stand out from its rounding."""
    means = overlaps.mean(axis=0)
    sizes, directions = np.linalg.eigh(overlaps - means - means[:, None] + means.mean())
    is_kept = sizes > max(-2 * sizes[0], _FAINTEST)  # Only rounding makes one negative.
    sizes, directions = sizes[is_kept], directions[:, is_kept]
    column = directions @ ((values - values.mean()) @ directions / sizes)
    return KernelSvm(column[:, None], np.array([values.mean() - means @ column]))


def _answers(
    original: Original, gram: Gram, inputs: Callable[[Indices], Any], samples: Indices
) -> Any:
    given = _rows(gram, samples, original.size) if original.is_precomputed else inputs(samples)
    with warnings.catch_warnings(action="ignore"):  # They are of our own made-up samples.
        return np.ravel(original.machine.predict(given))


def _products(gram: Gram, samples: Indices, coefficients: Floats) -> Floats:
    """The rows `samples` of the kernel, times the coefficients of the training samples."""
    return gram[samples] @ np.pad(coefficients, ((0, len(gram) - len(coefficients)), (0, 0)))


def _rows(gram: Gram, samples: Indices, size: int) -> Floats:
    """Of the first `size` columns."""
    if isinstance(gram, np.ndarray):
        return gram[samples, :size]
    return gram.among(samples, slice(size)).astype(np.float64)


def _by_values(original: Original, gram: Gram, observed: Observation) -> Verdict:
    samples, svm, source = observed.samples, original.svm, observed.source
    exact = _rows(gram, samples, original.size)
    # Libraries write 1 for a sample with itself, and do not measure it.
    is_pair = samples[:, None] != np.arange(original.size)
    ours, theirs = exact[is_pair], observed.values[is_pair]
    slope, floor, error = _line(ours, theirs)
    errors = np.abs(slope * exact + floor - observed.values) * is_pair
    is_exact = errors.max() <= _SAME * slope
    if not is_exact and not _is_noise(ours, theirs, slope, floor, error, observed):
        row, column = np.unravel_index(
            (np.abs(exact - observed.values) * is_pair).argmax(), exact.shape
        )
        raise InputError(
            f"{source} is not the {original.kernel_title} of these states: for training samples "
            f"{samples[row]} and {column} it has {observed.values[row, column]:.4f}, and "
            f"ours is {exact[row, column]:.4f}. {_cause(ours, theirs, observed)}"
        )
    # Noise lowers a kernel's contrast, and the weights grew to suit.
    bias = svm.bias + floor * svm.coefficients.sum(axis=0)
    teacher = KernelSvm(slope * svm.coefficients, bias, svm.ties)
    compared = f"{count(len(theirs), 'value')} of {source} equal the {original.kernel_titles}"
    compared += f" times {slope:.3g} plus {floor:.3g}" * ((slope, floor) != (1, 0))
    if is_exact:
        drift = np.abs((slope * exact + floor - observed.values) * is_pair @ svm.coefficients).max()
        return Verdict(teacher, f"{compared} within {_SAME:g}", error, 1.0, drift=float(drift))
    match = original.task.agreement(teacher.scores(exact), svm.scores(observed.values))
    tried = count(len(samples), "training sample")
    # Training has moved its own samples away from the boundary, where noise would tell.
    if len(others := np.arange(original.size, len(gram))[:_GIVEN_SAMPLES]):
        values = _rows(gram, others, original.size) * slope + floor
        noise = np.random.default_rng(0).normal(0, error, values.shape)
        on_others = original.task.agreement(svm.scores(values), svm.scores(values + noise))
        if on_others < match:
            match, tried = on_others, count(len(others), "made-up sample")
    match = max(match, 0)
    kept, differs = (
        f"{match:.1%} of {tried} keep their label",
        f"gives only {match:.1%} of {tried} the label",
    )
    if original.task.kind.has_numbers:
        kept, differs = (
            f"{tried} keep their values to an R² of {match:.3f}",
            f"has an R² of only {match:.3f} for the values",
        )
    doubt = (
        f"on exact overlaps the model {differs} that it gives on the measured kernel, and the "
        "surrogate follows the former"
    )
    summary = f"{compared} up to a noise of {error:.2g}, and {kept} without it"
    return Verdict(teacher, summary, error, match, (doubt,) * (match < _LEAST_MATCH), is_noisy=True)


def _line(ours: Floats, theirs: Floats) -> tuple[float, float, float]:
    """The slope and floor that take ours to theirs, if they clearly help, and the error left."""
    plain = float(np.sqrt(np.mean((theirs - ours) ** 2)))
    if np.abs(theirs - ours).max() <= _SAME or ours.std() < _SAME:
        return 1.0, 0.0, plain
    slope, floor = np.polyfit(ours, theirs, 1)
    error = float(np.std(theirs - slope * ours))
    is_clear = len(ours) * (plain**2 - error**2) > 25 * error**2
    return (float(slope), float(floor), error) if is_clear else (1.0, 0.0, plain)


def _is_noise(
    ours: Floats, theirs: Floats, slope: float, floor: float, error: float, observed: Observation
) -> bool:
    if observed.noise is None:
        return False
    shots = _shots_of(theirs)
    of_shots = math.sqrt(np.mean(np.abs(theirs * (1 - theirs))) / shots) if shots else 0
    # Noise adds no contrast, and raises small overlaps to a half at most, unlike a local fidelity.
    is_lowered = slope <= 1.1 and floor <= (1 - slope) / 2 + 0.1
    is_alike = slope == 1 or slope * ours.std() > error / 2
    # A device that loses no contrast adds little to the noise of its shots.
    of_device = observed.noise * (np.clip(0.2 + 5 * (1 - slope), 0.2, 1) if shots else 1)
    return bool(is_lowered and is_alike and error <= math.hypot(1.3 * of_shots, of_device))


def _cause(ours: Floats, theirs: Floats, observed: Observation) -> str:
    if np.abs(theirs**2 - ours).max() < 0.01:
        return "It is the overlap without the square, which no observable can measure"
    if not observed.was_run and not np.cov(ours, theirs)[0, 1] > ours.std() * theirs.std() / 2:
        return (
            "They hardly resemble each other: either the feature map is not the one of the "
            "training, or X is not in the training order"
        )
    return (
        "Either the kernel is of another kind, such as a local or a projected one, or it had "
        "another feature map or scaled the rows first"
    ) + ", or its noise drowns the overlaps" * (observed.noise is not None)


def _by_margins(original: Original, gram: Gram, why: str, is_own_map: bool) -> Verdict:
    machine, svm = original.machine, original.svm
    unseen = f"the original's kernel values were not verified, as {why}"
    if machine.slack is None:
        doubt = f"{unseen}; nor does its training leave margin conditions to check"
        return Verdict(svm, doubt, math.inf, None, (doubt,))
    products = _products(gram, np.arange(original.size), machine.decisions.coefficients)
    margins = check_margins(machine.decisions, products, machine.slack)
    if margins.are_met and margins.are_telling:
        summary = (
            f"the SVM's margin conditions hold on the {original.kernel_titles} of all "
            f"{original.size:,} training samples, {margins.equations:,} of them as equations; "
            f"{unseen}"
        )
        return Verdict(svm, summary, 0, 1.0, (summary,) * (not original.is_precomputed))
    overlaps = _rows(gram, svm.support[:_NOISY_SAMPLES], original.size)
    spread = math.sqrt(np.abs(overlaps * (1 - overlaps)).mean())  # of a single shot
    is_noise = margins.noise * _LEAST_SHOTS**0.5 <= spread and margins.on_side >= _LEAST_ON_SIDE
    if margins.are_met:
        doubt = f"{unseen}; its margin conditions hold, but are too loose to confirm the kernel"
    elif is_noise or (is_own_map and margins.faded_noise * _LEAST_SHOTS_OF_OWN**0.5 <= 0.5):
        doubt = (
            f"{unseen}; its margin conditions fail on the exact {original.kernel_titles}, by no "
            "more than noise would explain"
        )
        if not is_own_map:
            objection = (
                f"{doubt}. Unless the kernel was measured with shots, X or the feature map is not "
                "the one of the training: pass the training matrix as kernel= to settle it"
            )
            return Verdict(svm, doubt, margins.noise, None, (doubt,), objection=objection)
    else:
        causes = "X is in another order than in training, it had other circuits or another map, or "
        raise InputError(
            f"the SVM's margin conditions fail on the {original.kernel_titles} of X: "
            f"{'' if is_own_map else causes}the kernel was noisy or of another kind. "
            f"Its values were not compared, as {why}"
        )
    return Verdict(svm, doubt, margins.noise, None, (doubt,))


def confirm_labels(
    original: Original, verdict: Verdict, gram: Gram, inputs: Callable[[Indices], Any], size: int
) -> Verdict:
    """Ask the original for the labels of some of the first `size` samples, the closest calls too.

    That tests all that was read from it. `inputs` gives samples as a model with a kernel function
    takes them. A precomputed one is given exact overlaps, whatever it was trained on.
    """
    svm = original.svm if original.is_precomputed else verdict.svm
    products, drift = _products(gram, np.arange(size), svm.coefficients), verdict.drift or 0
    scores = svm.decide(products)
    gaps = scores.max(axis=1, keepdims=True) - scores if svm.ties is None else svm.bias + products
    leads = np.where(gaps == 0, np.inf, np.abs(gaps)).min(axis=1)
    order = np.argsort(leads)
    order = order[leads[order] > 4 * drift + ROUNDING * np.linalg.norm(svm.coefficients)]
    if not len(order):
        raise InputError("the model's decisions are smaller than rounding errors: lower its C")
    others = np.linspace(0, len(order) - 1, _CLOSE_CALLS).astype(np.int64)
    samples = np.union1d(order[:_CLOSE_CALLS], order[others])
    theirs = _answers(original, gram, inputs, samples)
    if wrong := int((theirs != original.machine.classes[scores[samples].argmax(axis=1)]).sum()):
        raise InputError(
            f"the model gives {wrong} of {len(samples)} samples another label than its support "
            "vectors and its kernel do: it decides by a rule of its own, which a bundle cannot hold"
        )
    summary = f"its predict agrees on {len(samples)} samples, the closest calls among them"
    match = verdict.match and min(verdict.match, float(np.mean(leads > drift)))
    return replace(verdict, summary=f"{verdict.summary}; {summary}", match=match)
