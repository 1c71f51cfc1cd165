"""What a bundle holds, as values that check themselves."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from eqs_serve.bundle.circuits import BasisCircuit, LocalCircuit, ModelCircuit, WeighedCircuit
from eqs_serve.bundle.circuits import ReadoutCircuit as ReadoutCircuit  # Stored pickles look here.
from eqs_serve.encoders import FeatureEncoder
from eqs_serve.engine import NATURAL, MatrixProductStates, Order, squared_norms
from eqs_serve.engine.contract import Subsystems
from eqs_serve.errors import BundleError, QasmError, quote
from eqs_serve.familiarity import Familiarity
from eqs_serve.limits import MAX_DENSE_QUBITS, MAX_WIDTH, Limits
from eqs_serve.qasm import Register
from eqs_serve.task_kinds import DEFAULT_TASK, TASK_KINDS, TaskKind

MAX_SHOTS = 10**9
SIMULATORS = {"dense": MAX_DENSE_QUBITS, "mps": MAX_WIDTH}  # and the most qubits of each
VALUE = "value"  # the name of the one score of a model that is no classifier
READOUT_KINDS = {  # and what each says of a model
    "outcomes": "It weighs how often each of some listed outcomes comes up.",
    "local": "It weighs single qubits and pairs of them. It follows its kernel model on inputs "
    "like the training ones, and is no approximation of that model's observable.",
    "gaussian": "It measures each qubit along X, Y and Z, and weighs how near the result lies to "
    "each of some centres.",
}
MAX_SPREAD = 1e100
_LARGEST_NUMBER = 1e12  # Far above any weight, and far below where a variance would overflow.


@dataclass(frozen=True, slots=True)
class Baseline:
    """The kernel model: score = bias + |⟨state|ψ⟩|² @ coefficients.

    Args:
        states: The support states: (support, 2ⁿ), or matrix product states for the simulator mps.
        coefficients: (support, labels).
        bias: (labels,).
        temperature: Class probabilities are softmax(scores / temperature).
        ties: If given, the columns are decisions between pairs of labels, which then vote. A tie
            goes to the ``first`` label, or to the one with the largest ``sum``.
        subsystems: If given, the kernel is projected on them, and `states` holds reduced states.
        gamma: If given, that kernel is exp(-gamma · the squared distance of the reduced states).

    >>> Baseline(np.eye(2, dtype=np.complex64), np.eye(2), np.zeros(2)).temperature
    1.0
    """

    states: Any
    coefficients: NDArray[np.float64]
    bias: NDArray[np.float64]
    temperature: float = 1.0
    ties: str | None = None
    subsystems: Subsystems | None = None
    gamma: float | None = None


class Gaussians(NamedTuple):
    """The terms of a model whose circuits are `BasisCircuit`s, one for each centre.

    A term is exp(-gamma / 2 · Σ (⟨Z⟩ - the centre's)²), summed over the circuits and their qubits.

    Args:
        gamma: How quickly a term falls with the distance.
        weights: (centres, labels).

    >>> Gaussians(0.5, np.ones((8, 2))).gamma
    0.5
    """

    gamma: float
    weights: NDArray[np.float64]


class NoisyWeights(NamedTuple):
    """What takes the place of a model's own under the noise of the chip that it was built for."""

    weights: NDArray[np.float64]  # (terms, labels), of all circuits end to end
    bias: NDArray[np.float64]
    temperature: float


@dataclass(frozen=True, slots=True)
class Bundle:
    """A model: score = bias + Σ over circuits of the means of their terms @ weights.

    Args:
        labels: The name of each score: two or more classes, or else only ``value``.
        num_qubits: The width of its circuits and, without a `register`, of every input.
        default_shots: For each circuit, unless a request names another number.
        circuits: Each runs after the input. All have the same kind of readout.
        bias: (labels,).
        eigenvalues: For each label, largest magnitude first. A local readout needs none.
        support_circuits: The kernel model's support vectors, known even without a baseline.
        baseline: The kernel model itself.
        temperature: Class probabilities are softmax(scores / temperature - log(class_weights)).
        settings: How the model was built.
        measured: What its build measured.
        parent: The version that this one was adapted from.
        attachments: Other files by name, such as the report.
        encoder: For a model that also takes rows of features.
        register: Which qubits of a wider input are the model's own. By default, the encoder's.
        task: What the scores mean: ``classify``, ``regress`` or ``novelty``.
        spread: The standard deviation of a value in training, to judge its errors by.
        simulator: How its states are held: ``dense``, or ``mps`` for matrix product states.
        class_weights: (labels,): how much a sample of each counted in training, unless equally.
        noisy: For a model that was built for a chip, its weights on a back end with noise.
        gaussians: The terms and their weights, if the circuits have none of their own.
        order: Where its matrix product states have each qubit. No circuit or outcome shows it.
        familiarity: What tells how ordinary a circuit's counts look. The encoder has that of rows.
        noisy_familiarity: What takes its place on a back end with noise.

    Raises:
        BundleError: The parts do not fit together.

    >>> from eqs_serve import load_bundle
    >>> bundle = load_bundle("models/digits").bundle
    >>> bundle.num_qubits, len(bundle.circuits)
    (6, 10)
    """

    labels: tuple[str, ...]
    num_qubits: int
    default_shots: int
    circuits: tuple[ModelCircuit, ...]
    bias: NDArray[np.float64]
    eigenvalues: tuple[NDArray[np.float64], ...]
    support_circuits: int
    baseline: Baseline | None = None
    temperature: float = 1.0
    settings: dict[str, Any] = field(default_factory=dict)
    measured: dict[str, Any] = field(default_factory=dict)
    parent: dict[str, Any] | None = None
    attachments: dict[str, bytes] = field(default_factory=dict)
    encoder: FeatureEncoder | None = None
    register: Register | None = None
    task: str = DEFAULT_TASK
    spread: float = 1.0
    simulator: str = "dense"
    class_weights: NDArray[np.float64] | None = None
    noisy: NoisyWeights | None = None
    gaussians: Gaussians | None = None
    order: Order = NATURAL
    familiarity: Familiarity | None = None
    noisy_familiarity: Familiarity | None = None

    def __post_init__(self) -> None:
        labels = len(self.labels)
        known = ", ".join(TASK_KINDS)
        _require(self.task in TASK_KINDS, f"its task is {quote(self.task)}, not {known}")
        if self.kind.has_classes:
            _require(len(set(self.labels)) == labels >= 2, "it needs two or more distinct labels")
        else:
            _require(self.labels == (VALUE,), f"its one score must be named {VALUE}")
        _require(1 / MAX_SPREAD <= self.spread <= MAX_SPREAD, "its spread is out of range")
        most = SIMULATORS.get(self.simulator, 0)
        _require(most, f"its simulator is {quote(self.simulator)}, not {' or '.join(SIMULATORS)}")
        _require(1 <= self.num_qubits <= most, f"it has {self.num_qubits} qubits, not 1 to {most}")
        if self.order:
            _require(self.simulator == "mps", "an order of qubits needs the simulator mps")
            is_whole = sorted(self.order.qubits) == [*range(self.num_qubits)]
            _require(is_whole, "its order must name each of its qubits once")
        _require(1 <= self.default_shots <= MAX_SHOTS, f"default shots must be 1 to {MAX_SHOTS:,}")
        _require(len(self.circuits) > 0, "it has no circuits")
        _require(len({*map(type, self.circuits)}) == 1, "it mixes two kinds of readout")
        _require(0 <= self.support_circuits < 2**31, "its count of support circuits is invalid")
        _require(len(self.eigenvalues) == labels, "it needs eigenvalues for each label")
        self._check("the bias", self.bias, (labels,))
        _check_temperature(self.temperature)
        if self.class_weights is not None:
            self._check("the class weights", self.class_weights, (labels,))
            _require((self.class_weights > 0).all(), "the class weights must be positive")
        for values in self.eigenvalues:
            self._check("the eigenvalues", values, (values.size,))
        for index, circuit in enumerate(self.circuits):
            self._check_circuit(circuit, circuit_file(index))
        if self.noisy is not None:
            self._check("the weights under noise", self.noisy.weights, self.weights.shape)
            self._check("the bias under noise", self.noisy.bias, (labels,))
            _check_temperature(self.noisy.temperature)
        for usual in filter(None, (self.familiarity, self.noisy_familiarity)):
            terms = sum(circuit.num_terms for circuit in self.circuits)
            _require(usual.size == terms, "its familiarity is for another count of terms")
        if self.encoder is not None:
            _require(self.encoder.num_qubits == self.num_qubits, "its encoder has another width")
            object.__setattr__(self, "register", self.register or self.encoder.register)
            _require(self.encoder.register in (None, self.register), "its encoder has other qubits")
            # The builder's own scaling saturates, also where the encoder's file does not say so.
            if (
                self.settings.get("scaling") == "standard"
                and self.encoder.columns
                and not self.encoder.saturates
            ):
                object.__setattr__(self, "encoder", replace(self.encoder, saturates=True))
        if self.register is not None:
            _require(len(self.register.active) == self.num_qubits, "its register has another width")
        if (baseline := self.baseline) is not None:
            support = self.support_circuits
            are_vectors = self.simulator == "dense" or baseline.subsystems is not None
            (self._check_vectors if are_vectors else self._check_tensors)(baseline)
            _require(baseline.ties in (None, "first", "sum"), "the baseline's ties are unknown")
            columns = labels * (labels - 1) // 2 if baseline.ties else labels
            self._check("the baseline's coefficients", baseline.coefficients, (support, columns))
            self._check("the baseline's bias", baseline.bias, (columns,))
            _check_temperature(baseline.temperature)
            if baseline.gamma is not None:
                _require(baseline.subsystems, "the baseline's gamma needs subsystems")
                _check_gamma(baseline.gamma)

    @property
    def kind(self) -> TaskKind:
        return TASK_KINDS[self.task]

    @property
    def total_shots(self) -> int:
        """Those of a default prediction, over all circuits."""
        return self.default_shots * len(self.circuits)

    @property
    def readout(self) -> str:
        """One of `READOUT_KINDS`. On few qubits, a local readout is stored as listed outcomes."""
        if self.gaussians:
            return "gaussian"
        has_terms = isinstance(self.circuits[0], LocalCircuit)
        return "local" if has_terms or self.measured.get("readout") == "local" else "outcomes"

    @property
    def has_three_bases(self) -> bool:
        """Whether it has a projected kernel, whose circuits measure all qubits along X, Y and Z."""
        return self.settings.get("kernel", "fidelity") != "fidelity" and self.readout != "outcomes"

    @property
    def kernel_circuits(self) -> int:
        """What the kernel model would run on a device."""
        return len(self.circuits) if self.has_three_bases else self.support_circuits

    @property
    def trained_on(self) -> str | None:
        """The device on which its training inputs were measured, unless they were simulated."""
        return cast(str | None, self.settings.get("backend"))

    @property
    def weights(self) -> NDArray[np.float64]:
        """(terms, labels), of all circuits end to end."""
        if self.gaussians:
            return self.gaussians.weights
        return np.concatenate([cast(WeighedCircuit, c).weights for c in self.circuits])

    def with_weights(self, weights: NDArray[np.float64], **changes: Any) -> "Bundle":
        if self.gaussians:
            return replace(self, gaussians=self.gaussians._replace(weights=weights), **changes)
        parts = np.split(weights, np.cumsum([c.num_terms for c in self.circuits])[:-1])
        pairs = zip(cast(tuple[WeighedCircuit, ...], self.circuits), parts, strict=True)
        return replace(self, circuits=tuple(replace(c, weights=w) for c, w in pairs), **changes)

    def input_limits(self, limits: Limits) -> Limits:
        """Those to read an input with."""
        return limits.dense() if self.simulator == "dense" else limits

    def for_noise(self) -> "Bundle":
        """The model with whatever it has for a back end with noise."""
        bundle, noisy = self, self.noisy
        if self.noisy_familiarity is not None:
            bundle = replace(self, familiarity=self.noisy_familiarity, noisy_familiarity=None)
        if noisy is None:
            return bundle
        return bundle.with_weights(
            noisy.weights, bias=noisy.bias, temperature=noisy.temperature, noisy=None
        )

    def rescaled(self, factor: float, shift: float) -> "Bundle":
        """The model whose scores, and its baseline's, are `factor` times these plus `shift`."""
        if (factor, shift) == (1, 0):
            return self
        kernel, noisy = self.baseline, self.noisy
        return self.with_weights(
            factor * self.weights,
            bias=factor * self.bias + shift,
            eigenvalues=tuple(factor * values for values in self.eigenvalues),
            baseline=kernel
            and replace(
                kernel, coefficients=factor * kernel.coefficients, bias=factor * kernel.bias + shift
            ),
            noisy=noisy
            and noisy._replace(weights=factor * noisy.weights, bias=factor * noisy.bias + shift),
            spread=factor * self.spread,
        )

    def _check(self, what: str, array: NDArray[np.float64], shape: tuple[int, ...]) -> None:
        """A target may lie far from zero: as far as a double can hold its spread."""
        _require(array.shape == shape, f"{what} must have shape {shape}, not {array.shape}")
        largest = _LARGEST_NUMBER if self.kind.has_classes else _LARGEST_NUMBER**2 * self.spread
        _require(
            (np.abs(array) < largest).all(),
            f"{what} must be finite and below {largest:.0e}".replace("e+", "e"),
        )

    def _check_tensors(self, baseline: Baseline) -> None:
        states, shape = baseline.states, (self.support_circuits, self.num_qubits + 1)
        is_whole = isinstance(states, MatrixProductStates) and states.bonds.shape == shape
        _require(is_whole and len(states), f"support states are not matrix products of {shape}")
        _require((abs(squared_norms(states) - 1) < 1e-2).all(), "a support state is not normalized")

    def _check_vectors(self, baseline: Baseline) -> None:
        _require(isinstance(baseline.states, np.ndarray), "support states are not vectors")
        states, subsystems, size = baseline.states, baseline.subsystems, 1 << self.num_qubits
        if subsystems is not None:
            qubits = [qubit for subsystem in subsystems for qubit in subsystem]
            _require(
                all(subsystems) and 0 < len(qubits) == len({*qubits} & {*range(self.num_qubits)}),
                f"the baseline's subsystems must be disjoint, of qubits below {self.num_qubits}",
            )
            are_single = len(qubits) == len(subsystems)
            _require(are_single or self.simulator == "dense", "wide subsystems need state vectors")
            size = sum(4 ** len(subsystem) for subsystem in subsystems)
        shape = (self.support_circuits, size)
        _require(len(states) and states.shape == shape, f"support states are not {shape}")
        with np.errstate(all="ignore"):
            if subsystems is None:
                is_unit = all(abs(np.vdot(state, state) - 1) < 1e-2 for state in states)
            else:
                is_unit = bool((np.abs(states) < 1.01).all())
        _require(is_unit, "a support state is not normalized")

    def _check_circuit(self, circuit: ModelCircuit, file: str) -> None:
        try:
            circuit.read(self.num_qubits)
        except QasmError as error:
            raise BundleError(str(error.in_file(file))) from None
        for fault in circuit.faults(self.num_qubits, self.simulator):
            raise BundleError(f"{file}: {fault}")
        labels = len(self.labels)
        _require(isinstance(circuit, BasisCircuit) == bool(self.gaussians), "it mixes two readouts")
        if not isinstance(circuit, BasisCircuit):
            self._check(f"{file}: the weights", circuit.weights, (circuit.num_terms, labels))
        elif self.gaussians:
            self._check("the centres' weights", self.weights, (len(circuit.centres), labels))
            _check_gamma(self.gaussians.gamma)


def circuit_file(index: int) -> str:
    """Circuits are numbered, because a label may be any text and a file name may not."""
    return f"circuits/{index:03}.qasm"


def _require(condition: object, complaint: str) -> None:
    if not condition:
        raise BundleError(complaint)


def _check_gamma(gamma: float) -> None:
    _require(0 < gamma < _LARGEST_NUMBER, "a gamma is out of range")


def _check_temperature(temperature: float) -> None:
    _require(1 / _LARGEST_NUMBER < temperature < _LARGEST_NUMBER, "a temperature is out of range")
