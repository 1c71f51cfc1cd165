"""The tuned engine against Qulacs and dense algebra, global phase included."""

import tarfile
from concurrent.futures import ThreadPoolExecutor
from itertools import islice, permutations

import numpy as np
import pytest
import qulacs
from qulacs.converter import convert_QASM_to_qulacs_circuit

from eqs_serve import statevector
from eqs_serve.engine import simulate
from eqs_serve.engine.dense.blocks import CHUNK
from eqs_serve.engine.qulacs_route import run_qulacs
from eqs_serve.qasm import Circuit, Operation
from tests.conftest import slow
from tests.engine.circuits import (
    assert_matches_qulacs,
    random_circuit,
    random_operation,
    random_state,
)
from tests.qasm.oracles import assert_same_state, matrix_of


@pytest.fixture
def random():
    return np.random.default_rng(7)


@pytest.mark.parametrize("num_qubits", [*range(1, 22), *slow(22, 23, 24)])
def test_every_width_matches_qulacs(random, num_qubits):
    assert_matches_qulacs(random_circuit(random, num_qubits, 100 if num_qubits < 19 else 8))


@pytest.mark.parametrize("num_qubits", [1, 3, 4, 5, 9])
def test_real_circuits_match_qulacs(random, num_qubits):
    assert_matches_qulacs(random_circuit(random, num_qubits, 60, real=True))


@pytest.mark.parametrize("num_controls", [0, 1])
@pytest.mark.parametrize("real", [True, False])
def test_every_pair_of_qubits_matches_dense_algebra(random, real, num_controls):
    initial = random_state(random, 7)
    for pair in permutations(range(7), 2):
        circuit = Circuit.from_operations(7, [random_operation(random, pair, num_controls, real)])
        assert np.linalg.norm(simulate(circuit, initial) - matrix_of(circuit) @ initial) < 1e-6


@pytest.mark.parametrize("signs", [(1, 1, 1, -1), (1, -1, 1, 1), (1, 1, -1, 1), (-1, 1, 1, -1)])
def test_diagonal_gates_on_every_pair_match_dense_algebra(random, signs):
    initial = random_state(random, 7)
    for pair in permutations(range(7), 2):
        circuit = Circuit.from_operations(7, [Operation(np.diag(signs).astype(complex), pair)])
        assert np.linalg.norm(simulate(circuit, initial) - matrix_of(circuit) @ initial) < 1e-6


@pytest.mark.parametrize("last", [[], [0], [2, 4], [1, 3, 5]], ids=len)
@pytest.mark.parametrize("num_blocks", [CHUNK - 1, CHUNK, CHUNK + 1, 2 * CHUNK])
def test_chunk_boundaries_lose_no_gate(random, num_blocks, last):
    operations = [random_operation(random, [qubit]) for qubit in range(8)]
    operations += [random_operation(random, [i % 3, (i + 1) % 3]) for i in range(num_blocks)]
    operations += [random_operation(random, last)] if last else []
    assert_matches_qulacs(Circuit.from_operations(8, operations))


@pytest.mark.parametrize("num_blocks", range(CHUNK - 5, CHUNK))
def test_a_wide_gate_survives_a_chunk_that_lone_gates_fill(random, num_blocks):
    operations = [random_operation(random, [qubit]) for qubit in range(9)]
    operations += [random_operation(random, [i % 3, (i + 1) % 3]) for i in range(num_blocks)]
    assert_matches_qulacs(
        Circuit.from_operations(9, [*operations, random_operation(random, [0, 4, 8])])
    )


@pytest.mark.parametrize(
    ("width", "num_controls"), [(3, 0), (3, 1), (3, 2), (6, 2), (9, 8), (9, 0)]
)
def test_wide_gates_match_qulacs(random, width, num_controls):
    before, after = (random_circuit(random, 9, 10, real=True) for _ in range(2))
    wide = random_operation(random, random.permutation(9)[:width], num_controls)
    assert_matches_qulacs(Circuit.from_operations(9, [*before, wide, *after]))


@pytest.mark.parametrize("num_controls", [1, 2, 3])
def test_controls_in_every_place_match_qulacs(random, num_controls):
    initial = random_state(random, 7)
    for qubits in permutations(range(7), num_controls + 1):
        if list(qubits[1:]) == sorted(qubits[1:]):
            gate = random_operation(random, qubits, num_controls)
            assert_matches_qulacs(Circuit.from_operations(7, [gate]), initial)


def test_gates_that_are_real_up_to_a_phase_keep_that_phase(random):
    real = random_circuit(random, 6, 30, max_width=2, real=True)
    phased = [
        gate if gate.controls else gate._replace(matrix=gate.matrix * 1j**0.3) for gate in real
    ]
    assert_matches_qulacs(Circuit.from_operations(6, phased))


def test_twenty_thousand_gates_stay_accurate(random):
    gates = list(random_circuit(random, 6, 500, max_width=2)) * 40
    circuit = Circuit.from_operations(6, gates)
    assert np.abs(simulate(circuit) - run_qulacs(circuit).get_vector()).max() < 1e-4


def test_no_gates_leave_the_zero_state():
    assert simulate(Circuit.from_operations(2, [])).tolist() == [1, 0, 0, 0]


@pytest.mark.parametrize("num_qubits", [1, 3, 6])
def test_an_initial_state_is_transformed_and_left_unchanged(random, num_qubits):
    circuit = random_circuit(random, num_qubits, 20)
    initial = random_state(random, num_qubits).astype(np.complex64)
    kept = initial.copy()
    state = simulate(circuit, initial)
    np.testing.assert_array_equal(initial, kept)
    np.testing.assert_allclose(state, matrix_of(circuit) @ kept, atol=1e-5)
    np.testing.assert_allclose(simulate(circuit.inverse(), state), kept, atol=1e-5)


def test_an_initial_state_of_another_size_is_refused():
    with pytest.raises(ValueError, match="expected a state of 4 amplitudes"):
        simulate(Circuit.from_operations(2, []), np.ones(8))


@pytest.mark.parametrize(
    "fields", [((2,),), ((-1,),), ((0, 1),), ((0,), 1), ((0,), 4), ((0,), 0, 2)], ids=str
)
def test_an_operation_that_does_not_fit_never_reaches_the_engine(fields):
    with pytest.raises(ValueError, match="does not fit"):
        Circuit.from_operations(2, [Operation(np.eye(2, dtype=complex), *fields)])


def test_the_qulacs_route_matches_dense_algebra(random):
    circuit = random_circuit(random, 5, 40, max_width=5)
    np.testing.assert_allclose(
        run_qulacs(circuit).get_vector(), matrix_of(circuit)[:, 0], atol=1e-12
    )


def test_threads_do_not_disturb_each_other(random):
    angles = random.uniform(-3, 3, 32)
    texts = [f"qreg q[10]; {f'ry({angle}) q;' * 100}" for angle in angles]
    with ThreadPoolExecutor(4) as pool:
        found = [state[0] for state in pool.map(statevector, texts)]
    np.testing.assert_allclose(found, np.cos(50 * angles) ** 10, atol=1e-5)


@pytest.mark.parametrize("name", ["mnisq", "vqe-12"])
def test_real_data_matches_qulacs_own_converter(shared, name):
    with tarfile.open(next((shared / "data").glob(f"{name}.tar*"))) as archive:
        files = (archive.extractfile(member) for member in archive if member.size > 1000)
        texts = [file.read().decode() for file in islice(files, 10)]
    assert len(texts) == 10
    for text in texts:
        circuit = convert_QASM_to_qulacs_circuit(text.splitlines())
        state = qulacs.QuantumState(circuit.get_qubit_count())
        circuit.update_quantum_state(state)
        assert_same_state(statevector(text), state.get_vector(), 1e-4)
