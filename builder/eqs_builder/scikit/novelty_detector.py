"""The builder as a scikit-learn outlier detector."""

from typing import Any, Self

import numpy as np
from sklearn.base import OutlierMixin

from eqs_builder.arrays import Floats, Indices
from eqs_builder.scikit.base import EQSEstimator, plain
from eqs_builder.tasks import Novelty
from eqs_builder.tasks.novelty import FALSE_ALARMS
from eqs_serve.limits import DEFAULT_LIMITS


class EQSNoveltyDetector(OutlierMixin, EQSEstimator):  # type: ignore[misc]
    """A quantum kernel one-class SVM, compiled into a surrogate of one circuit.

    `X`, `bundle_` and `model_` are as in `EQSClassifier`.

    Args:
        nu: The share of new normal samples to call outliers.
        encoder, scaling, feature_scale, components, identifiers, preset, fidelity, rank, max_gates,
            tolerance, coupling, baseline, shots, random_state, n_jobs, verbose, entanglement,
            simulator, max_bond, group, time, promote, budget, layout, readout, device, kernel,
            gamma, backend, max_total_shots, measurements: As in `EQSClassifier`.
        validation: A pair ``(X, None)`` of normal samples, on which alone the threshold is set.

    >>> X = np.random.default_rng(0).normal(size=(150, 2))
    >>> EQSNoveltyDetector(feature_scale=0.5).fit(X).predict([[0, 0], [5, -5]]).tolist()
    [1, -1]
    """

    _task = "novelty"

    def __init__(
        self,
        encoder: Any = "auto",
        *,
        scaling: str = "auto",
        feature_scale: float | None = None,
        components: int | str | None = None,
        nu: float = FALSE_ALARMS,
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
        self.nu = nu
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

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn from samples that are all normal. `y` is ignored."""
        settings, inputs = self.build_settings(), self._training_inputs(X)
        return self._build(
            inputs, [""] * len(inputs), Novelty(false_alarms=settings.false_alarms), settings
        )

    def predict(self, X: Any) -> Indices:
        """1 for an inlier, and -1 for an outlier."""
        return np.where(self.decision_function(X) > 0, 1, -1)

    def decision_function(self, X: Any) -> Floats:
        """Positive for an inlier."""
        return self._scores(X)[:, 0]

    def score_samples(self, X: Any) -> Floats:
        """The decision values before `offset_` is taken off."""
        return self.decision_function(X) + self.offset_

    @property
    def offset_(self) -> float:
        return -float(self.bundle_.bias[0])

    def _renamed_settings(self) -> dict[str, Any]:
        return {"false_alarms": plain(self.nu)}
