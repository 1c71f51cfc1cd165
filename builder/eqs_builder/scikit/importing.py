"""The surrogate of a model that was trained elsewhere."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, cast, get_args

import numpy as np

from eqs_builder.arrays import Indices
from eqs_builder.building import compile_trained, kernel_of
from eqs_builder.context import open_context
from eqs_builder.kernels.pairwise import PairwiseKernel
from eqs_builder.scikit.classifier import EQSClassifier
from eqs_builder.scikit.novelty_detector import EQSNoveltyDetector
from eqs_builder.scikit.originals import Original, read_original
from eqs_builder.scikit.regressor import EQSRegressor
from eqs_builder.scikit.training_data import TrainingData, read_training_data
from eqs_builder.scikit.verification import (
    Observation,
    Verdict,
    confirm_labels,
    confirm_values,
    observe,
    steadied,
    verify,
)
from eqs_builder.search.made_up import with_made_up_samples
from eqs_serve.errors import InputError, quote

Imported = EQSClassifier | EQSRegressor | EQSNoveltyDetector
_ESTIMATORS = {kind._task: kind for kind in get_args(Imported)}
_LEAST_AGREEMENT, _MOST_NOISE = 0.95, 0.15
_SETTINGS = {
    *("layout", "readout", "rank", "max_gates", "tolerance", "coupling", "baseline", "shots"),
    *("random_state", "n_jobs", "verbose", "simulator", "max_bond", "promote", "budget"),
    *("device", "gamma"),
}


def import_model(
    model: Any,
    X: Any = None,
    *,
    feature_map: Any = None,
    kernel: Any = None,
    run_original: bool | None = None,
    min_agreement: float | None = None,
    **settings: Any,
) -> Imported:
    """Compile a fitted quantum kernel model without new training, and check it on the original.

    Args:
        model: A kernel SVM such as `QSVC`, `PegasosQSVC` or `SVC`, or a multi-class set of them;
            a `QSVR`, `SVR`, `NuSVR`, `KernelRidge` or `QKRR`; a `OneClassSVM`; or a `Pipeline` of
            linear steps or a search that holds one.
        X: What it was trained on, in the same order: circuits, or rows of shape
            (samples, features). A model with a kernel function and no pipeline remembers them.
        feature_map: What made a row's circuit, if the model's kernel does not show it: a Qiskit
            circuit with parameters, a PennyLane function or QNode of a row, OpenQASM 3 with inputs,
            or the name of a built-in encoder.
        kernel: The training matrix, (samples, samples). It is compared in place of running the
            kernel, and the contrast that a device lost is allowed for.
        run_original: Whether to run the model on a few samples, for the comparison. By default it
            is run unless it might use a device. True may start paid jobs.
        min_agreement: The least `agreement_` to accept: by default 0.95, less up to 0.15 that the
            original's own noise costs. 0 also accepts a model that fails a check by what may be
            noise.
        **settings: Those of `EQSClassifier` that concern the circuits and the shots. With `gamma`,
            the model's kernel is taken to be ``projected-rbf``. sQUlearn's says so itself.

    Returns:
        A fitted `EQSClassifier`, `EQSRegressor` or `EQSNoveltyDetector`. Its `agreement_` is the
        share of held-out samples that get the original's label, or the R² for the original's
        values, or None if that could not be measured. `verified_` says what was compared.

    Raises:
        InputError: The model is of another kind, its kernel is not that of these circuits,
            `X` is not what it was trained on, or the surrogate does not follow it.

    >>> from sklearn.svm import SVC
    >>> X = np.linspace(0, 3, 20)[:, None]
    >>> svm = SVC(kernel="precomputed").fit(np.cos((X - X.T) / 2) ** 2, X[:, 0] > 1.5)
    >>> import_model(svm, X, feature_map="angle").predict([[0.5], [2.5]]).tolist()
    [False, True]
    """
    if unknown := sorted(settings.keys() - _SETTINGS):
        raise TypeError(f"import_model takes no {unknown[0]!r}: use {', '.join(sorted(_SETTINGS))}")
    if min_agreement is not None and not (
        isinstance(min_agreement, int | float) and 0 <= min_agreement <= 1
    ):
        raise InputError(f"min_agreement must be from 0 to 1, not {quote(min_agreement)}")
    original = read_original(model, _length(X), settings.get("gamma"))
    if original.gamma is not None:
        settings |= {"kernel": "projected-rbf", "gamma": original.gamma}
    task, classes = original.task, original.machine.classes
    estimator: Imported = _ESTIMATORS[task.name](**settings)
    build = replace(estimator.build_settings(), false_alarms=None)
    label = task.labels[0] if len(classes) else "0"
    data = read_training_data(original, X, feature_map, label, run_original)
    observed = observe(original, data.kernel_inputs, kernel, run_original, build.seed)
    with estimator.workers() as workers:

        def kernels() -> Iterator[PairwiseKernel]:
            for dataset in data.readings:
                dataset = replace(dataset, settings={"imported": type(model).__name__})
                context = open_context(dataset, build, workers, estimator.limits(), task=task)
                yield cast(PairwiseKernel, kernel_of(with_made_up_samples(context)))

        exact, verdict = _verified(original, data, kernels(), observed)
        if verdict.objection and min_agreement != 0:
            raise InputError(f"{verdict.objection}. min_agreement=0 imports it all the same")
        padding = ((0, len(exact.context.data) - original.size), (0, 0))
        svm = replace(verdict.svm, coefficients=np.pad(verdict.svm.coefficients, padding))
        machine = task.machines(original.machine.penalty)[0]
        compiled = compile_trained(exact, svm, machine, list(verdict.doubts))
    measured = compiled.bundle.measured
    agreement = _accepted(measured.pop("agreement"), verdict, min_agreement, exact.remedy)
    for doubt in verdict.doubts:
        warnings.warn(doubt, stacklevel=2)
    if verdict.match is not None:
        measured["agreement"] = agreement
    estimator.agreement_ = measured.get("agreement")
    estimator.verified_ = measured["verified"] = verdict.summary
    if (encoder := compiled.bundle.encoder) is not None:
        estimator.n_features_in_ = encoder.num_features
        if encoder.names is not None:
            estimator.feature_names_in_ = np.array(encoder.names, object)
    return estimator.adopt(compiled, classes if len(classes) else None)


def _accepted(with_ours: float, verdict: Verdict, least: float | None, remedy: str) -> float:
    """The agreement with the original, from that with our kernel model, unless it is too low.

    The surrogate may miss our kernel model on some samples, and that the original on others.
    """
    missed = 0.0 if verdict.match is None else 1 - verdict.match
    agreement = round(max(with_ours - missed, 0), 6)
    if least is None:
        least = _LEAST_AGREEMENT - (min(missed, _MOST_NOISE) if verdict.is_noisy else 0)
    if agreement >= least:
        return agreement
    cause = remedy or "a higher rank or max_gates may help"
    if missed > 1 - with_ours:
        cause = "; ".join(verdict.doubts) or verdict.summary
    raise InputError(
        f"the surrogate does not follow the original: its agreement is {agreement:.3f}, under "
        f"{least:.3g} ({cause}). min_agreement={math.floor(100 * agreement) / 100:g} accepts it"
    )


def _length(X: Any) -> int:
    return int(X.shape[0]) if hasattr(X, "shape") else len(X) if hasattr(X, "__len__") else 0


def _verified(
    original: Original,
    data: TrainingData,
    kernels: Iterator[PairwiseKernel],
    observed: Observation | str,
) -> tuple[PairwiseKernel, Verdict]:
    """Of the kernels that the feature map may mean, the one that the original has."""
    found, refusals = [], []
    for kernel in kernels:
        try:
            found.append((kernel, verify(original, kernel.gram, observed, data.is_own_map)))
        except InputError as error:
            refusals.append(str(error))
    if not found:
        raise InputError(". ".join([refusals[0], *data.caveats]))
    kernel, verdict = min(found, key=lambda pair: pair[1].error)
    is_repeatable = not isinstance(observed, str) and observed.was_run and verdict.drift is not None
    samples = kernel.context.source.samples

    def inputs(picks: Indices) -> Any:
        return data.model_inputs(samples, picks)

    if original.task.kind.has_numbers and not isinstance(observed, str):
        verdict = steadied(original, verdict, kernel.gram, observed, inputs)
    if not (original.is_precomputed or is_repeatable):
        return kernel, verdict
    size = len(samples) if data.takes_made_up else original.size
    confirm = confirm_labels if len(original.machine.classes) else confirm_values
    return kernel, confirm(original, verdict, kernel.gram, inputs, size)
