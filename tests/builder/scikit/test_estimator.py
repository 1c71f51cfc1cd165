"""`EQSClassifier` among scikit-learn's tools, and on each kind of circuit."""

import json
import pickle
import pickletools
import re

import numpy as np
import pandas as pd
import pytest
import qulacs
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import QFTGate, z_feature_map
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Statevector, random_unitary
from sklearn.base import clone
from sklearn.datasets import load_iris
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from eqs_builder import EQSClassifier
from eqs_builder.scikit.circuits import to_circuit
from eqs_serve import InputError, Limits, load_bundle
from eqs_serve.engine import simulate
from tests.datasets import clusters, qiskit_circuit

QUICK = {"preset": "paper", "rank": 4, "fidelity": 0.95, "max_gates": 12}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
def test_scikit_learns_checks_pass():
    estimator = EQSClassifier("amplitude", feature_scale=1.0, n_jobs=1, **QUICK)
    results = check_estimator(estimator, on_fail=None)
    others = {r["check_name"]: r["exception"] for r in results if r["status"] != "passed"}
    others.pop("check_array_api_input", None)  # It runs only where SCIPY_ARRAY_API is set.
    assert others == {}
    assert len(results) > 50


@pytest.mark.slow
def test_it_is_searched_in_a_pipeline_and_saved(tmp_path):
    X, y = load_iris(return_X_y=True)
    pipeline = make_pipeline(StandardScaler(), EQSClassifier("angle", scaling="none", **QUICK))
    grid = {"eqsclassifier__feature_scale": np.array([0.5, 40.0])}
    search = GridSearchCV(pipeline, grid, cv=2).fit(X, y)
    assert search.best_params_ == {"eqsclassifier__feature_scale": 0.5}
    assert search.best_score_ > 0.9
    scaler, best = search.best_estimator_
    assert [best.save(tmp_path / "m").name for _ in range(2)] == ["1", "2"]
    served = load_bundle(tmp_path / "m").predict(features=scaler.transform(X)[70], shots=0)
    assert list(served.scores.values()) == pytest.approx(search.decision_function(X)[70], abs=1e-5)


def test_a_qiskit_feature_map_and_a_frames_names_reach_the_bundle():
    X, y = load_iris(return_X_y=True, as_frame=True)
    feature_map, names = z_feature_map(4), np.array(["c", "a", "b"])[y]
    fitted = EQSClassifier(feature_map, scaling="none", **QUICK).fit(X / 4, names)
    assert fitted.bundle_.encoder.names == tuple(X.columns)
    assert fitted.score(X / 4, names) > 0.85
    expected = Statevector(feature_map.assign_parameters(X.iloc[3].tolist())).data
    assert abs(np.vdot(expected, simulate(fitted.model_.encode(X.iloc[3])))) > 1 - 1e-5


def test_a_pickle_names_no_class_of_ours_but_the_estimator(tmp_path):
    X, y = load_iris(return_X_y=True)
    fitted = EQSClassifier("angle", feature_scale=0.5, **QUICK).fit(X, y)
    data = pickle.dumps(fitted)
    names = {word for _, word, _ in pickletools.genops(data) if str(word).startswith("eqs_")}
    assert names == {EQSClassifier.__module__}
    opened = pickle.loads(data)
    assert (opened.predict_proba(X) == fitted.predict_proba(X)).all()
    folders = (estimator.save(tmp_path / "m") for estimator in (fitted, opened))
    first, second = (json.loads((folder / "manifest.json").read_text()) for folder in folders)
    del first["sha256"]["report.html"], second["sha256"]["report.html"]  # Only one knew its name.
    assert first == second


def test_texts_and_qiskit_circuits_give_one_model():
    samples = clusters().samples
    texts, y = [sample.text.decode() for sample in samples], [sample.label for sample in samples]
    circuits = [qiskit_circuit(text) for text in texts]
    search = GridSearchCV(EQSClassifier(**QUICK), {"C": [1.0]}, cv=2).fit(circuits, y)
    assert search.best_score_ > 0.9
    fitted = EQSClassifier(**QUICK).fit(pd.Series(texts), y)
    assert fitted.predict(circuits).tolist() == search.predict(np.array(texts)).tolist() == y
    with pytest.raises(
        InputError, match=re.escape("X[1]: the circuit has 2 qubits, and the model")
    ):
        fitted.predict([texts[0], QuantumCircuit(2)])
    with pytest.raises(InputError, match="fitted on circuits, so it takes no numbers"):
        fitted.predict(np.ones((2, 3)))


@pytest.mark.parametrize("seed", range(8))
def test_a_qiskit_circuit_keeps_its_state(seed):
    circuit = QuantumCircuit(4)
    circuit.initialize([0.6, 0, 0.8j, 0], [3, 1])
    circuit.compose(random_circuit(4, 8, 4, seed=seed), inplace=True)
    circuit.unitary(random_unitary(8, seed), [2, 0, 3])
    circuit.append(QFTGate(2).control(1, ctrl_state=0, annotated=bool(seed % 2)), [1, 3, 0])
    expected = Statevector(circuit).data
    circuit.measure_all()
    assert abs(np.vdot(expected, simulate(to_circuit(circuit, Limits())))) > 1 - 1e-5


def test_a_qulacs_circuit_keeps_its_state():
    circuit, state = qulacs.ParametricQuantumCircuit(3), qulacs.QuantumState(3)
    circuit.add_random_unitary_gate([2, 0], 1)
    circuit.add_parametric_RY_gate(1, 0.7)
    circuit.add_multi_Pauli_rotation_gate([1, 2], [1, 2], 0.4)
    circuit.add_CNOT_gate(2, 1)
    circuit.add_SWAP_gate(0, 1)
    gate = qulacs.gate.to_matrix_gate(qulacs.gate.H(0))
    gate.add_control_qubit(2, 0)
    circuit.add_gate(gate)
    circuit.update_quantum_state(state)
    np.testing.assert_allclose(
        simulate(to_circuit(circuit, Limits())), state.get_vector(), atol=1e-6
    )


@pytest.mark.parametrize(
    "gate",
    [
        qulacs.gate.Measurement(0, 0),
        qulacs.gate.DepolarizingNoise(0, 0.1),
        qulacs.gate.AmplitudeDampingNoise(0, 0.1),
        qulacs.gate.Adaptive(qulacs.gate.X(0), lambda _: True),
        qulacs.gate.P0(0),
    ],
)
def test_a_qulacs_gate_that_is_not_unitary_is_refused(gate):
    circuit = qulacs.QuantumCircuit(1)
    circuit.add_gate(gate)
    with pytest.raises(InputError, match=r"gate 0 .* unitary"):
        to_circuit(circuit, Limits())


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda circuit: circuit.rx(Parameter("t"), 0), "parameter 't' is unbound"),
        (lambda circuit: circuit.reset(0), "'reset' is no unitary gate"),
        (lambda circuit: (circuit.measure(0, 0), circuit.x(0)), "after it is measured"),
    ],
)
def test_a_qiskit_circuit_without_one_state_is_refused(spoil, message):
    circuit = QuantumCircuit(1, 1)
    circuit.h(0)
    spoil(circuit)
    with pytest.raises(InputError, match=message):
        to_circuit(circuit, Limits())


def penguin_like(size=90):
    """The label follows from a category and a number. Both columns have gaps."""
    generator = np.random.default_rng(0)
    island, mass = generator.choice(["north", "south"], size), generator.normal(4, 1, size).round(2)
    labels = np.where((island == "north") & (mass > 4), "big", "small")
    table = pd.DataFrame({"island": island, "mass": mass, "noise": generator.normal(size=size)})
    table.loc[::17, "mass"], table.loc[5::23, "island"] = np.nan, None
    return table, labels


def test_categories_and_gaps_give_one_model_however_they_are_typed():
    X, y = penguin_like()
    fitted = EQSClassifier("angle", feature_scale=1.0, C=10, **QUICK).fit(X, y)
    assert fitted.score(X, y) > 0.85
    expected, cells = fitted.decision_function(X), X.to_numpy(object, na_value=None)
    texts = X.to_numpy(object, na_value="?").astype(str)
    for same in X.astype({"island": "category"}), X.convert_dtypes(), cells.tolist(), texts:
        np.testing.assert_allclose(clone(fitted).fit(same, y).decision_function(same), expected)


def test_an_unusual_row_is_answered_with_a_warning():
    X, y = penguin_like()
    fitted = EQSClassifier("angle", feature_scale=1.0, **QUICK).fit(X, y)
    with pytest.warns(UserWarning, match=r"X\[0\]: column 'island' is 'east'.*\(2 rows"):
        fitted.predict(X[:2].assign(island="east"))
    with pytest.warns(UserWarning, match="column 'mass' is 9999, far outside"):
        fitted.predict(X[:1].assign(mass=9999))
    with pytest.raises(ValueError, match=r"column 'mass' of X: .*'heavy'"):
        fitted.predict(X[:1].assign(mass="heavy"))


def test_a_row_number_has_no_influence():
    X, y = penguin_like()
    plain = EQSClassifier("angle", feature_scale=1.0, **QUICK).fit(X, y)
    with pytest.warns(UserWarning, match="column 'n' looks like an identifier"):
        numbered = clone(plain).fit(X.assign(n=range(len(X))), y)
    assert (numbered.decision_function(X.assign(n=10**9)) == plain.decision_function(X)).all()


def test_a_heavier_class_is_predicted_more_often():
    X, y = penguin_like()
    estimator = EQSClassifier("angle", feature_scale=0.5, **QUICK)
    shares = [
        np.mean(estimator.set_params(class_weight=weight).fit(X, y).predict(X) == "big")
        for weight in ({"small": 20}, None, {"big": 20})
    ]
    assert shares[0] < shares[1] < shares[2]
    assert estimator.bundle_.measured["accuracy_kind"] == "weighted"
    with pytest.raises(InputError, match="names 'huge', which is no label"):
        estimator.set_params(class_weight={"huge": 2}).fit(X, y)


def test_a_model_that_has_learned_nothing_says_so(caplog):
    X = np.random.default_rng(0).normal(size=(80, 2))
    EQSClassifier("angle", feature_scale=0.1, **QUICK).fit(X, np.arange(80) % 8 == 0)
    assert "no better than a constant" in caplog.text
