import itertools

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import CXGate
from qiskit.quantum_info import Operator
from qiskit.synthesis import TwoQubitBasisDecomposer
from scipy.linalg import expm
from scipy.stats import ortho_group, special_ortho_group, unitary_group

from eqs_builder.circuits.aqce import Aqce
from eqs_builder.circuits.coupling import allowed_pairs
from eqs_builder.circuits.passes import environments
from eqs_builder.circuits.sequence import GateSequence, to_stack
from eqs_builder.circuits.synthesis import from_qasm, to_qasm
from eqs_serve import InputError
from tests.datasets import qiskit_circuit

X, Y, Z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])


def dense(circuit, num_qubits):
    built = QuantumCircuit(num_qubits)
    for gate, pair in zip(circuit.gates, circuit.pairs.tolist(), strict=True):
        built.unitary(gate, pair)
    return Operator(built)


def awkward_gates():
    """The corners and edges of the Weyl chamber, where eigenvalues coincide, and random gates."""
    for a, b, c in itertools.product((0, 1e-9, np.pi / 8, np.pi / 4), repeat=3):
        core = expm(1j * (a * np.kron(X, X) + b * np.kron(Y, Y) + c * np.kron(Z, Z)))
        yield core
        yield np.kron(*unitary_group.rvs(2, 2, 1)) @ core @ np.kron(*unitary_group.rvs(2, 2, 2))
    yield from (np.eye(4)[list(order)] for order in itertools.permutations(range(4)))
    yield from (*unitary_group.rvs(4, 30, 0), *ortho_group.rvs(4, 30, 0))


def test_any_gate_becomes_u3_and_at_most_three_cx():
    for gate in awkward_gates():
        circuit = GateSequence(gate[None].astype(complex), np.array([[0, 2]]))
        written = qiskit_circuit(to_qasm(circuit, 3))
        assert Operator(written).equiv(dense(circuit, 3), atol=1e-7)
        assert written.count_ops().keys() <= {"u3", "cx"}
        assert written.count_ops().get("cx", 0) <= 3


def test_a_gate_takes_no_more_cx_than_qiskit_finds_that_it_needs():
    counting = TwoQubitBasisDecomposer(CXGate()).num_basis_gates
    for a, b, c in itertools.product((0, 0.3, np.pi / 4, -np.pi / 4, np.pi / 2), repeat=3):
        core = expm(1j * (a * np.kron(X, X) + b * np.kron(Y, Y) + c * np.kron(Z, Z)))
        gate = np.kron(*unitary_group.rvs(2, 2, 1)) @ core @ np.kron(*unitary_group.rvs(2, 2, 2))
        circuit = GateSequence(gate[None], np.array([[0, 1]]))
        assert (text := to_qasm(circuit, 2)).count("cx") == counting(gate)
        assert dense(from_qasm(text), 2).equiv(Operator(gate), atol=1e-7)


@pytest.mark.parametrize(("group", "cx"), [(special_ortho_group, 2), (unitary_group, 3)])
def test_written_gates_are_read_back_and_real_ones_take_two_cx(group, cx):
    circuit = GateSequence(group.rvs(4, 6, 0).astype(complex), allowed_pairs("all", 4))
    text = to_qasm(circuit, 4)
    assert text.count("cx") == 6 * cx
    assert dense(from_qasm(text), 4).equiv(dense(circuit, 4), atol=1e-7)
    assert from_qasm(text).is_real == (cx == 2)


@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
@pytest.mark.parametrize("num_qubits", [2, 6])
def test_environments_are_partial_traces(dtype, num_qubits):
    parts = np.random.default_rng(0).normal(size=(2, 2, 3, 2**num_qubits))
    bra, ket = (parts[0] if dtype is np.float32 else parts[0] + 1j * parts[1]).astype(dtype)
    pairs = allowed_pairs("all", num_qubits)
    for (low, high), found in zip(
        pairs, environments(to_stack(bra), to_stack(ket), pairs), strict=True
    ):
        left, right = (
            np.moveaxis(s.reshape(3, *[2] * num_qubits), (-1 - high, -1 - low), (0, 1)).reshape(
                4, -1
            )
            for s in (bra, ket)
        )
        assert found == pytest.approx(left @ right.conj().T, abs=1e-4)


def encode(targets, coupling, size):
    num_qubits = targets.shape[1].bit_length() - 1
    encoder, circuit = Aqce(targets, allowed_pairs(coupling, num_qubits)), GateSequence.empty()
    generator = np.random.default_rng(0)
    while len(circuit) < size:
        circuit = encoder.grow(circuit, 6, 10, generator)
    columns = dense(circuit, num_qubits).data[:, : len(targets)].T
    fidelities = np.abs(np.vecdot(targets, columns)) ** 2
    assert encoder.fidelities(circuit) == pytest.approx(fidelities, abs=1e-4)
    return circuit, fidelities


@pytest.mark.parametrize(
    ("group", "dtype"), [(ortho_group, np.float32), (unitary_group, np.complex64)]
)
@pytest.mark.parametrize("coupling", ["all", "line"])
def test_aqce_reaches_an_isometry_on_the_allowed_pairs(group, dtype, coupling):
    circuit, fidelities = encode(group.rvs(32, random_state=1)[:3].astype(dtype), coupling, 48)
    assert fidelities.min() > 0.98
    assert circuit.is_real == (dtype is np.float32)
    assert (np.diff(circuit.pairs).max() == 1) == (coupling == "line")


@pytest.mark.parametrize("support", [[0, 255], [255], [15, 240], [1 << k for k in range(8)]])
def test_aqce_reaches_states_that_no_single_gate_approaches(support):
    target = np.zeros((1, 256), np.float32)
    target[0, support] = len(support) ** -0.5
    assert encode(target, "all", 18)[1] > 0.99


@pytest.mark.parametrize(
    ("coupling", "edges"),
    [
        ("line", "01 12 23 34"),
        ("ring", "01 04 12 23 34"),
        ("grid", "01 03 12 14 34"),  # three columns
        ("[[1, 0], [0, 1], [1, 2], [2, 3], [3, 4], [4, 9]]", "01 12 23 34"),
        ('{"edges": [[0, 4], [1, 4], [2, 4], [3, 4]]}', "04 14 24 34"),
        ("\ufefffrom;to\r\n0;1 # first\r\n\r\n1 2\r\n2-3\r\n3,4", "01 12 23 34"),
    ],
)
def test_couplings_give_their_edges(tmp_path, coupling, edges):
    if not coupling.isalpha():
        (tmp_path / "map").write_text(coupling, encoding="utf-8")
        coupling = str(tmp_path / "map")
    assert " ".join(f"{a}{b}" for a, b in allowed_pairs(coupling, 5)) == edges


@pytest.mark.parametrize(
    ("text", "complaint"), [("0 1\n2 3", "joins 0 and 2"), ("0 1\n1 x", "map:2:")]
)
def test_a_bad_coupling_file_is_explained(tmp_path, text, complaint):
    (tmp_path / "map").write_text(text)
    with pytest.raises(InputError, match=complaint):
        allowed_pairs(str(tmp_path / "map"), 4)
