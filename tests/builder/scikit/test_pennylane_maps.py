"""PennyLane feature maps as their users write them, against PennyLane's own states and kernels."""

import math
from functools import partial

import numpy as np
import pytest
from scipy.stats import unitary_group
from sklearn.base import clone
from sklearn.preprocessing import normalize
from sklearn.svm import SVC, SVR

from eqs_builder import EQSClassifier, EQSRegressor, import_model
from eqs_builder.scikit.pennylane_maps import pennylane_template
from eqs_serve import InputError
from eqs_serve.engine import simulate
from eqs_serve.limits import DEFAULT_LIMITS
from eqs_serve.qasm.template import read_template
from tests.builder.scikit.originals import NEW, X, Y, assert_same_labels, imported

qml = pytest.importorskip("pennylane")

WIRES = range(3)
GENERATOR = np.random.default_rng(1)
WEIGHTS = qml.numpy.array(GENERATOR.normal(size=(2, 3, 3)), requires_grad=True)
# Zeros and both signs, unlike the rows that a template is checked on.
UNSEEN = np.array([[0.3, -0.8, 0.5], [-0.6, 0, 0], [0, 0, -0.9], [0, 0.7, 0.2]])


def angles(values, wires=WIRES):
    qml.AngleEmbedding(values, wires, rotation="Y")


def reuploading(x, weights):
    for layer in weights:
        angles(x)
        qml.StronglyEntanglingLayers(layer[None], WIRES)


def second_order(x):
    for i in WIRES:
        qml.Hadamard(i)
        qml.RZ(2 * x[i], i)
    for i, j in [(0, 1), (1, 2)]:
        qml.IsingZZ((np.pi - x[i]) * (np.pi - x[j]), [i, j])


def modified(x):
    angles(x)
    qml.adjoint(second_order)(x[::-1])
    qml.ctrl(qml.adjoint(qml.IQPEmbedding), control=0, control_values=0)(x[1:], [1, 2])
    qml.ctrl(qml.GlobalPhase(x[0]), control=[2, 0])
    qml.ctrl(qml.QubitUnitary(unitary_group.rvs(4, random_state=0), [0, 2]), control=1)


def in_place(x):
    x *= 2
    x[0] = x[1] - 1
    angles(x)


MAPS = {
    "iqp": partial(qml.IQPEmbedding, wires=WIRES, n_repeats=2),
    "qaoa": lambda x: qml.QAOAEmbedding(x[:2], WEIGHTS.reshape(3, 6), WIRES),
    "reuploading": partial(reuploading, weights=WEIGHTS),
    "entangler": lambda x: qml.BasicEntanglerLayers(WEIGHTS[0] * x + WEIGHTS[1], WIRES),
    "weighted": lambda x: qml.Rot(WEIGHTS[0, 0, 0] * x[0], x @ WEIGHTS[0, 1], x.mean(), 2),
    "second order": second_order,
    "modified": modified,
    "in place": in_place,
    "numpy": lambda x: angles(np.arccos(np.clip(2 * x, -1, 1)) + np.tanh(x) ** 2 - 2**x % 0.7),
    "scalars": lambda x: angles([np.arctan2(x[0], x[1]), -np.log2(2 + x[1]), 1 / (2 - abs(x[2]))]),
    "autograd": lambda x: angles(qml.numpy.arcsin(x) * qml.math.cos(x[0]) + qml.math.exp(x)),
    "padded": partial(qml.AmplitudeEmbedding, wires=WIRES, pad_with=0.3),
    "reordered": partial(qml.AmplitudeEmbedding, wires=[2, 0, 1], pad_with=0),
    "loaded": lambda x: [qml.AmplitudeEmbedding(x, [0, 1], pad_with=0), qml.CRX(x[2], [0, 2])],
}


def template_of(feature_map, rows=X / 2):
    return pennylane_template(feature_map, rows, DEFAULT_LIMITS)


def qnode_of(feature_map, wires=WIRES):
    @qml.qnode(qml.device("default.qubit", wires=wires))
    def state(x, **weights):
        feature_map(x, **weights)
        return qml.state()

    return state


def kernel_of(feature_map):
    state = qnode_of(feature_map)

    def kernel(first, second):
        left, right = (np.array([state(row) for row in rows]) for rows in (first, second))
        return abs(left.conj() @ right.T) ** 2

    return kernel


def assert_same_states(text, feature_map, wires=WIRES):
    template, state = read_template(text), qnode_of(feature_map, wires[::-1])
    for row in UNSEEN:
        overlap = np.vdot(simulate(template.bind(row)), state(row.copy()))
        assert abs(overlap) == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("name", MAPS)
def test_a_template_prepares_pennylanes_states(name):
    assert_same_states(template_of(MAPS[name]), MAPS[name])


def test_every_gate_keeps_its_phase_under_a_control():
    kinds = [getattr(qml, name, None) for name in sorted(qml.ops.qubit.__all__)]
    kinds += [qml.CNOT, qml.CY, qml.CZ, qml.CH, qml.CRot, qml.CRX, qml.CSWAP, qml.Toffoli]
    kinds = [
        kind
        for kind in kinds
        if getattr(kind, "num_wires", None) in (1, 2, 3) and isinstance(kind.num_params, int)
    ]
    kinds.remove(qml.FermionicSWAP)  # Its decomposition multiplies the angle by i.
    assert len(kinds) > 30

    def feature_map(x):
        angles(x + 1)
        qml.Hadamard(3)
        for kind in kinds:
            qml.ctrl(kind(*x[: kind.num_params], wires=WIRES[: kind.num_wires]), control=3)

    assert_same_states(template_of(feature_map), feature_map, range(4))


def test_named_wires_come_in_the_order_of_the_device_or_else_of_their_use():
    def feature_map(x, scale=2):
        angles(scale * x, ["c", "a", "b"])
        qml.CNOT(["a", "c"])

    assert_same_states(template_of(feature_map), feature_map, ["c", "a", "b"])
    text = template_of(partial(qnode_of(feature_map, ["a", "b", "c"]), scale=3))
    assert_same_states(text, partial(feature_map, scale=3), ["a", "b", "c"])


def test_a_map_too_wide_for_a_state_vector_is_read():
    rows = np.random.default_rng(0).random((5, 40))
    assert "ry(x39) q[39];" in template_of(partial(angles, wires=range(40)), rows)


@pytest.mark.parametrize(
    ("feature_map", "cause"),
    [
        (lambda x: angles(x if x[1] < 99 else -x), r"branches on a feature's value \(x1 < 99"),
        (lambda x: angles(x if x[1] != 99 else -x), "branches on a feature's value"),
        (lambda x: angles(x if x[1] else -x), "branches on a feature's value"),
        (lambda x: angles(x if np.allclose(x[0], 1) else -x), "branches on a feature's value"),
        (lambda x: qml.RX(math.sin(x[0]), 0), "needs the value of x0"),
        (lambda x: [angles(x), qml.cond(qml.measure(0), qml.X)(1)], "mid-circuit measurement"),
        (lambda x: [angles(x), qml.BitFlip(0.1, 0)], "BitFlip is a noise channel"),
        (qml.noise.insert(qnode_of(angles), qml.BitFlip, 0.1), "BitFlip is a noise channel"),
        (lambda x: [angles(x), MAPS["padded"](x)], "must be the first gate on its wires"),
        (lambda x: qml.exp(qml.X(0), 1j * x[0]), "complex number"),
        (lambda x: angles(x + GENERATOR.random(3)), "random weights"),
        (partial(lambda state, x: state(x), qnode_of(angles)), "pass that itself"),
        (reuploading, "missing 1 required .* functools.partial"),
        (np.sin, "applies no gate"),
    ],
)
def test_what_is_no_fixed_circuit_is_refused_with_its_cause(feature_map, cause):
    with pytest.raises(InputError, match=cause):
        template_of(feature_map)


def test_no_job_is_sent_to_a_device():
    jobs = []

    class Paid(qml.devices.Device):
        def execute(self, circuits, execution_config=None):
            jobs.append(circuits)

    paid = qml.QNode(qnode_of(angles).func, Paid(wires=3))
    assert_same_states(template_of(paid), angles)
    with pytest.raises(InputError, match="uses Paid, which may start paid jobs"):
        template_of(lambda x: paid(np.ones(3)))
    assert not jobs


@pytest.mark.parametrize("is_normalized", [False, True])
def test_plain_amplitudes_become_the_amplitude_encoder(is_normalized):
    old, new = (normalize(np.column_stack([rows - 0.3, rows[:, 0]])) for rows in (X, NEW))
    feature_map = partial(qml.AmplitudeEmbedding, wires=[0, 1], normalize=is_normalized)
    model = SVC(kernel=kernel_of(feature_map), C=10).fit(old, Y)
    surrogate = imported(model, feature_map=feature_map)
    assert surrogate.bundle_.encoder.kind == "amplitude"
    assert_same_labels(surrogate, model.predict(new), new)


def test_the_map_is_read_out_of_a_kernels_qnode_and_verified():
    def feature_map(x):
        MAPS["iqp"](x)
        qml.CNOT([0, 1])

    @qml.qnode(qml.device("default.qubit", wires=3))
    def overlap(first, second):
        feature_map(first)
        qml.adjoint(feature_map)(second)
        return qml.probs()

    def trained(scale):
        def kernel(first, second):
            return np.array([overlap(scale * row, scale * second)[:, 0] for row in first])

        return SVC(kernel=kernel, C=10).fit(X[:16], Y[:16])

    model = trained(1)
    surrogate = imported(model)
    assert_same_states(surrogate.bundle_.encoder.qasm, feature_map)
    assert_same_labels(surrogate, model.predict(NEW[:16]), NEW[:16])
    with pytest.raises(InputError, match=r"is not the fidelity.*pass it as feature_map"):
        imported(trained(2))


@pytest.mark.slow
@pytest.mark.parametrize("kind", [EQSClassifier, EQSRegressor])
def test_an_estimator_takes_the_function_as_its_encoder(kind):
    estimator = kind(qnode_of(second_order), group=3, rank=1, max_gates=4, n_jobs=1)
    fitted = clone(estimator).fit(np.column_stack([X, np.arange(len(X)) % 10]), Y)
    assert_same_states(fitted.bundle_.encoder.qasm, second_order)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [SVC, SVR])
@pytest.mark.parametrize("name", ["reuploading", "padded"])
def test_an_import_agrees_with_its_original_on_new_rows(kind, name):
    rows = np.random.default_rng(2).uniform(0, 1.5, (260, 3))
    old, new, target = rows[:60], rows[60:], rows[:60] @ [1, -1, 0.3]
    model = kind(kernel=kernel_of(MAPS[name]), C=5).fit(old, target > 0 if kind is SVC else target)
    surrogate = import_model(model, old, feature_map=MAPS[name], n_jobs=1)
    assert "values of the model's kernel" in surrogate.verified_
    assert surrogate.score(new, model.predict(new)) >= 0.98
