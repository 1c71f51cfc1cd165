"""The builder as a scikit-learn regressor."""

from dataclasses import asdict
from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.utils.validation import (
    check_array,
    check_consistent_length,
    column_or_1d,
    validate_data,
)

from eqs_builder.arrays import Floats
from eqs_builder.scikit.base import EQSEstimator
from eqs_builder.tasks import Regression
from eqs_serve.limits import DEFAULT_LIMITS


class EQSRegressor(RegressorMixin, EQSEstimator):  # type: ignore[misc]
    """Quantum kernel regression, compiled into a surrogate of one circuit.

    `X`, `bundle_` and `model_` are as in `EQSClassifier`.

    Args:
        C: The penalty of an SVR, or one over the ridge, for a target of variance 1. None chooses.
        epsilon: The error that costs an SVR nothing, in the target's units. None is a tenth of the
            target's standard deviation.
        regressor: ``svr``, ``ridge``, or ``auto`` for the better on held-out samples.
        encoder, scaling, feature_scale, components, identifiers, preset, fidelity, rank, max_gates,
            tolerance, coupling, baseline, shots, random_state, n_jobs, verbose, entanglement,
            simulator, max_bond, group, time, validation, promote, budget, layout, readout,
            device, kernel, gamma, backend, max_total_shots, measurements: As in `EQSClassifier`.

    >>> X = np.linspace(0, 3, 40)[:, None]
    >>> EQSRegressor("angle").fit(X, 100 * np.sin(X[:, 0])).predict([[0.5]]).round(-1).tolist()
    [50.0]
    """

    _task = "regress"

    def __init__(
        self,
        encoder: Any = "auto",
        *,
        scaling: str = "auto",
        feature_scale: float | None = None,
        components: int | str | None = None,
        C: float | None = None,
        epsilon: float | None = None,
        regressor: str = "auto",
        preset: str = "auto",
        fidelity: float = 0.6,
        rank: int | None = None,
        max_gates: int | None = None,
        tolerance: float = 0.005,
        coupling: str = "all",
        baseline: bool = False,
        shots: int | None = None,
        random_state: Any = 0,
        n_jobs: int | None = None,
        verbose: bool = False,
        identifiers: str = "ignore",
        entanglement: str = "auto",
        simulator: str = "auto",
        max_bond: int = DEFAULT_LIMITS.max_bond,
        group: str | int | None = None,
        time: str | int | None = None,
        validation: Any = None,
        promote: bool = False,
        budget: int | None = None,
        layout: str = "auto",
        readout: str = "auto",
        device: str | None = None,
        kernel: str = "fidelity",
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
        self.epsilon = epsilon
        self.regressor = regressor
        self.preset = preset
        self.fidelity = fidelity
        self.rank = rank
        self.max_gates = max_gates
        self.tolerance = tolerance
        self.coupling = coupling
        self.baseline = baseline
        self.shots = shots
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.identifiers = identifiers
        self.entanglement = entanglement
        self.simulator = simulator
        self.max_bond = max_bond
        self.group = group
        self.time = time
        self.validation = validation
        self.promote = promote
        self.budget = budget
        self.layout = layout
        self.readout = readout
        self.device = device
        self.kernel = kernel
        self.gamma = gamma
        self.backend = backend
        self.max_total_shots = max_total_shots
        self.measurements = measurements

    def fit(self, X: Any, y: Any) -> Self:
        settings, y = self.build_settings(), column_or_1d(validate_data(self, y=y), warn=True)
        inputs, y = (
            self._training_inputs(X),
            check_array(y, ensure_2d=False, dtype=np.float64, input_name="y"),
        )
        check_consistent_length(inputs, y)
        labels = self._labels(y)
        return self._build(inputs, labels, Regression.of(labels, asdict(settings), None), settings)

    def _labels(self, y: Any) -> list[str]:
        return list(map(repr, column_or_1d(y).astype(np.float64).tolist()))

    def predict(self, X: Any) -> Floats:
        """The values, in the target's units. `model_` also gives their standard errors."""
        return self._scores(X)[:, 0]
