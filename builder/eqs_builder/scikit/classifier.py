"""The builder as a scikit-learn classifier."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import (
    check_consistent_length,
    column_or_1d,
    validate_data,
)

from eqs_builder.arrays import Floats
from eqs_builder.scikit.base import EQSEstimator, plain
from eqs_builder.tasks import Classification
from eqs_serve.encoders.words import clean_label, usual_spellings
from eqs_serve.errors import InputError, quote
from eqs_serve.limits import DEFAULT_LIMITS


class EQSClassifier(ClassifierMixin, EQSEstimator):  # type: ignore[misc]
    """A quantum kernel SVM, compiled into a surrogate.

    `X` is a table, which may hold categories and missing cells, or a sequence of OpenQASM texts,
    Qiskit circuits or Qulacs circuits.
    After `fit`, `bundle_` holds the result and `model_` serves it.

    Args:
        encoder: As in `FeatureSettings`, or a feature map as `import_model` takes it.
        scaling, feature_scale, components, identifiers, entanglement: As in `FeatureSettings`.
        C: The SVM's penalty. None chooses it.
        class_weight: None, ``balanced`` to let every class count equally, or a weight by class.
        preset, layout, kernel, subsystems, rank, max_gates, tolerance, fidelity, coupling,
            baseline, simulator, budget, readout, device, gamma, backend, max_total_shots,
            measurements: As in `BuildSettings`. The folder of models is taken to be ``models``.
        max_bond: As in `Limits`.
        group, time: A column of `X`, by name or by index from 0, by which to hold out whole groups
            or the latest rows. A column of groups has no influence on the answers.
        validation: A pair ``(X, y)`` to judge on, and never to learn from.
        promote: Whether `save` puts a version in service that it would hold back.
        shots: For each circuit, and the bundle's default. None predicts with exact probabilities.
        random_state: The seed.
        n_jobs: The number of threads. None is one a core.
        verbose: Whether to show progress.

    >>> from sklearn.datasets import load_iris
    >>> X, y = load_iris(return_X_y=True)
    >>> EQSClassifier(encoder="angle").fit(X, y).predict(X[:2]).tolist()
    [0, 0]
    """

    _task = "classify"

    def __init__(
        self,
        encoder: Any = "auto",
        *,
        scaling: str = "auto",
        feature_scale: float | None = None,
        components: int | str | None = None,
        C: float | None = None,
        preset: str = "auto",
        layout: str = "auto",
        kernel: str = "fidelity",
        subsystems: str | None = None,
        rank: int | None = None,
        max_gates: int | None = None,
        tolerance: float = 0.005,
        fidelity: float = 0.6,
        coupling: str = "all",
        baseline: bool = False,
        shots: int | None = None,
        random_state: Any = 0,
        n_jobs: int | None = None,
        verbose: bool = False,
        class_weight: str | Mapping[Any, float] | None = None,
        identifiers: str = "ignore",
        entanglement: str = "auto",
        simulator: str = "auto",
        max_bond: int = DEFAULT_LIMITS.max_bond,
        group: str | int | None = None,
        time: str | int | None = None,
        validation: Any = None,
        promote: bool = False,
        budget: int | None = None,
        readout: str = "auto",
        device: str | None = None,
        gamma: float | None = None,
        backend: Any = None,
        max_total_shots: int | None = None,
        measurements: str | None = None,
    ) -> None:
        self.encoder = encoder
        self.scaling = scaling
        self.feature_scale = feature_scale
        self.components = components
        self.C = C
        self.preset = preset
        self.layout = layout
        self.kernel = kernel
        self.subsystems = subsystems
        self.rank = rank
        self.max_gates = max_gates
        self.tolerance = tolerance
        self.fidelity = fidelity
        self.coupling = coupling
        self.baseline = baseline
        self.shots = shots
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.class_weight = class_weight
        self.identifiers = identifiers
        self.entanglement = entanglement
        self.simulator = simulator
        self.max_bond = max_bond
        self.group = group
        self.time = time
        self.validation = validation
        self.promote = promote
        self.budget = budget
        self.readout = readout
        self.device = device
        self.gamma = gamma
        self.backend = backend
        self.max_total_shots = max_total_shots
        self.measurements = measurements

    def fit(self, X: Any, y: Any) -> Self:
        settings, y = self.build_settings(), column_or_1d(validate_data(self, y=y), warn=True)
        inputs = self._training_inputs(X)
        check_consistent_length(inputs, y)
        check_classification_targets(y)
        classes, codes = np.unique(y, return_inverse=True)
        if len(classes) < 2:
            raise InputError("y has 1 class, and two or more are needed")
        labels = labels_of(classes)
        for label, usual in usual_spellings(dict.fromkeys(labels, 1)).items():
            if label != usual:
                raise InputError(f"y has both {quote(usual)} and {quote(label)}: spell them alike")
        settings = replace(settings, class_weight=_weighting(self.class_weight, classes))
        task = Classification(labels, settings.class_weight)
        self._build(inputs, [task.labels[code] for code in codes], task, settings)
        self.classes_ = classes
        return self

    def predict(self, X: Any) -> NDArray[Any]:
        winners = self._scores(X).argmax(axis=1)
        chosen: NDArray[Any] = self.classes_[winners]
        return chosen

    def decision_function(self, X: Any) -> Floats:
        """The scores, (samples, classes); for two classes, the second's lead, (samples,)."""
        scores = self._scores(X)
        return scores[:, 1] - scores[:, 0] if len(self.classes_) == 2 else scores

    def predict_proba(self, X: Any) -> Floats:
        """Class probabilities, calibrated on held-out training samples."""
        return self._scores(X, as_probabilities=True)

    def _labels(self, y: Any) -> list[str]:
        classes, codes = np.unique(column_or_1d(y), return_inverse=True)
        return list(map(labels_of(classes).__getitem__, codes))

    def _renamed_settings(self) -> dict[str, Any]:
        """`fit` sets the weights, once it knows the classes."""
        return super()._renamed_settings() | {"class_weight": "none"}


def labels_of(classes: NDArray[Any]) -> tuple[str, ...]:
    """The classes as a table would spell them."""
    labels = tuple(
        str(int(c)) if isinstance(c, float) and c.is_integer() else clean_label(str(c))
        for c in classes.tolist()
    )
    if len(set(labels)) < len(labels):
        raise InputError("two classes differ only in white space or in their Unicode form")
    return labels


def _weighting(class_weight: Any, classes: NDArray[Any]) -> Any:
    """A dict of weights by class becomes the JSON text that `BuildSettings` takes.

    As for `SVC`, a key may be no class, as when a fold lacks it, unless a class then has no weight.
    """
    if not isinstance(class_weight, Mapping):
        return class_weight or "none"
    pairs = zip(labels_of(classes), classes.tolist(), strict=True)
    weights = {label: plain(class_weight[c]) for label, c in pairs if c in class_weight}
    if len(weights) < min(len(classes), len(class_weight)):
        unknown = next(key for key in class_weight if key not in classes.tolist())
        raise InputError(f"class_weight names {quote(plain(unknown))}, which is no label in y")
    if not all(isinstance(weight, int | float) and weight > 0 for weight in weights.values()):
        raise InputError(f"class_weight must hold positive numbers, not {weights}")
    return json.dumps(weights)
