"""Qiskit's feature maps, against the states and kernels that Qiskit computes of them."""

import os

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm3, transpile
from qiskit.circuit import ParameterVector
from qiskit.circuit.library import PauliEvolutionGate, zz_feature_map
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit.transpiler import CouplingMap
from qiskit_machine_learning.kernels import FidelityStatevectorKernel
from sklearn.svm import SVC

from eqs_builder import EQSClassifier
from eqs_builder.scikit.circuits import to_circuit
from eqs_serve import InputError, Limits, load_bundle
from eqs_serve.engine import simulate
from eqs_serve.qasm import Register
from tests.builder.scikit.originals import (
    NEW,
    X,
    Y,
    assert_same_labels,
    imported,
    qsvc,
    quantum_kernel,
)
from tests.builder.scikit.random_maps import random_feature_map

pytestmark = pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
DRAWS = int(os.environ.get("EQS_FEATURE_MAPS", "8"))
QUICK = {"preset": "paper", "rank": 4, "max_gates": 6, "scaling": "none"}
LOGICAL, PLACES = zz_feature_map(3, reps=1, entanglement="linear"), (60, 61, 62)


def evolving(terms=("ZZ", "IX", "YI")):
    hamiltonian, width = SparsePauliOp(terms, [1.0, 0.8, 0.6]), max(len(terms[0]), 3)
    circuit = QuantumCircuit(width)
    for start, time in enumerate(ParameterVector("x", 3)):
        on = [(start + step) % width for step in range(len(terms[0]))]
        circuit.append(PauliEvolutionGate(hamiltonian, time), on)
    return circuit


@pytest.fixture(scope="module")
def on_chip():
    options = {"basis_gates": ["rz", "sx", "x", "cz"], "coupling_map": CouplingMap.from_line(127)}
    return transpile(LOGICAL, **options, initial_layout=PLACES, seed_transpiler=0)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::PendingDeprecationWarning")
def test_a_random_feature_map_is_right_or_refused():
    refused = []
    for seed in range(DRAWS):
        feature_map = random_feature_map(seed)
        rows = np.random.default_rng(seed).uniform(0, 2, (14, feature_map.num_parameters))
        model = qsvc(feature_map, C=100).fit(rows[:10], np.arange(10) % 2)
        try:
            served = imported(model).model_
        except InputError as error:
            refused.append(f"{seed}: {error}")
            continue
        scores = [a.scores["1"] for a in served.predict_batch(rows[10:], method="kernel")]
        assert scores == pytest.approx(model.decision_function(rows[10:]), abs=5e-3), seed
        bound = feature_map.assign_parameters(rows[-1])
        overlap = np.vdot(Statevector(bound).data, simulate(to_circuit(bound, Limits())))
        assert abs(overlap) == pytest.approx(1, abs=1e-4), seed
    print(*refused, sep="\n")
    assert len(refused) <= DRAWS / 10


@pytest.mark.slow
def test_an_evolution_means_what_the_original_made_of_it():
    exact, new = qsvc(evolving(), C=10).fit(2 * X, Y), 2 * NEW
    by_formula = FidelityStatevectorKernel(
        feature_map=evolving(), statevector_type=lambda circuit: Statevector(circuit.decompose())
    )
    trotterized = SVC(kernel=by_formula.evaluate, C=10).fit(2 * X, Y)
    assert (exact.predict(new) != trotterized.predict(new)).any()
    for model in (exact, trotterized):
        assert_same_labels(imported(model), model.predict(new), new)


def test_an_evolution_too_wide_to_be_exact_is_never_silently_replaced():
    feature_map = evolving(("ZZZZZZZ", "IIIIIIX", "YIIIIII"))
    with pytest.raises(InputError, match=r"not the fidelity .* do not commute on 7 qubits"):
        imported(qsvc(feature_map).fit(X[:6], np.arange(6) % 2))
    with pytest.warns(UserWarning, match="its product formula stands in"):
        to_circuit(feature_map.assign_parameters(X[0]), Limits())


def test_a_map_for_a_wide_chip_costs_only_its_active_qubits(on_chip, tmp_path):
    overlaps, old, new = quantum_kernel(LOGICAL).evaluate, X / 4, NEW / 4
    model = SVC(kernel="precomputed", C=10).fit(overlaps(old), Y)
    surrogate = imported(model, old, feature_map=on_chip)
    assert_same_labels(surrogate, model.predict(overlaps(new, old)), new)
    served = load_bundle(surrogate.save(tmp_path / "m"))
    assert (served.num_qubits, served.bundle.register) == (3, Register(127, PLACES))
    text = qasm3.dumps(on_chip.assign_parameters(new[0]))
    expected = served.predict(features=new[0], shots=0).scores
    assert served.predict(text, shots=0).scores == pytest.approx(expected, abs=1e-4)


def test_the_estimator_takes_such_a_map_or_its_circuits(on_chip):
    circuits = [on_chip.assign_parameters(row) for row in X / 4]
    by_rows = EQSClassifier(on_chip, **QUICK).fit(X / 4, Y)
    by_circuits = EQSClassifier(**QUICK).fit([qasm3.dumps(circuits[0]), *circuits[1:]], Y)
    assert by_rows.bundle_.register == by_circuits.bundle_.register == Register(127, PLACES)
    expected = by_rows.decision_function(X / 4)
    assert by_rows.decision_function(circuits) == pytest.approx(expected, abs=1e-4)
    assert by_circuits.score(circuits, by_rows.predict(X / 4)) >= 0.9
    circuits[0].x(5)
    with pytest.raises(InputError, match="gates act on qubit 5, idle in training"):
        by_circuits.predict(circuits[:1])
