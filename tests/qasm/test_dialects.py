"""The habits of each exporter, against dense algebra or the exporter's own simulator."""

import numpy as np
import pytest
import qulacs
from qiskit import QuantumCircuit, qasm3
from qiskit.quantum_info import Operator
from qulacs.converter import convert_qulacs_circuit_to_QASM
from scipy.linalg import expm
from scipy.stats import unitary_group

from eqs_serve import statevector
from tests.qasm.oracles import H, X, Y, Z, assert_reads_as, assert_same_state, refusal

ONE = np.eye(2)


def rx(angle):
    return expm(-0.5j * angle * X)


@pytest.mark.parametrize("seed", range(10))
def test_qulacs_exports_agree_with_qulacs(seed):
    random, circuit = np.random.default_rng(seed), qulacs.QuantumCircuit(5)
    for _ in range(3):
        for name in ("H", "X", "Y", "Z", "S", "Sdag", "T", "Tdag", "sqrtX", "sqrtXdag", "Identity"):
            circuit.add_gate(getattr(qulacs.gate, name)(random.integers(5)))
        for name in ("RX", "RY", "RZ"):
            circuit.add_gate(getattr(qulacs.gate, name)(random.integers(5), random.uniform(-7, 7)))
        for name in ("CNOT", "CZ", "SWAP"):
            circuit.add_gate(getattr(qulacs.gate, name)(*random.permutation(5)[:2]))
        for width in (1, 2, 3):
            qubits = random.permutation(5).tolist()
            matrix = unitary_group.rvs(1 << width, random_state=random)
            gate = qulacs.gate.DenseMatrix(qubits[:width], matrix)
            for control in qubits[width : width + random.integers(3)]:
                gate.add_control_qubit(control, random.integers(2))
            circuit.add_gate(gate)
    state = qulacs.QuantumState(5)
    circuit.update_quantum_state(state)
    text = "\n".join(convert_qulacs_circuit_to_QASM(circuit))
    assert_same_state(statevector(text), state.get_vector())


def test_a_dense_matrix_may_lack_its_semicolon():
    flip = "DenseMatrix(1,0,0,0,1,0,1,0,0,0) q[0]\n"
    assert_reads_as(f"qreg q[1];\n{flip}h q[0];\n{flip}", X @ H @ X)


def test_a_braket_unitary_has_its_first_qubit_in_the_highest_bit():
    rows = "[1.0, 0, 0, 0], [0, 1.0, 0, 0], [0, 0, 0, -1.0im], [0, 0, 0 + 1.0im, 0]"
    expected = np.kron(ONE, np.diag([1, 0])) + np.kron(Y, np.diag([0, 1]))
    assert_reads_as(f"qubit[2] q;\n#pragma braket unitary([{rows}]) q[0], q[1]\n", expected)


def test_braket_verbatim_boxes_and_results_change_nothing():
    text = (
        "OPENQASM 3.0;\n#pragma braket verbatim\nbox{\nh $1;\n}\n#pragma braket result sample z($0)"
    )
    assert_reads_as(text, np.kron(H, ONE))


def test_pennylane_names_any_qubits_after_gphase_and_id():
    text = "OPENQASM 2.0; qreg q[2]; gphase(0.5) q[0],q[1]; id q[0],q[1];"
    assert_reads_as(text, np.exp(0.5j) * np.eye(4))


def test_a_qiskit_loop_parameter_divides_as_a_real_number():
    looped, unrolled = QuantumCircuit(1), QuantumCircuit(1)
    with looped.for_loop(range(1, 6, 2)) as index:
        looped.rx(index / 4, 0)
    unrolled.rx((1 + 3 + 5) / 4, 0)
    assert_reads_as(qasm3.dumps(looped), Operator(unrolled).data)


def test_a_label_is_only_accepted_where_the_gate_ignores_it():
    assert "'XY' is not defined" in str(
        refusal("gate pauli(p) a {rx(p) a;} qreg q[1]; pauli(XY) q;")
    )


def test_a_files_own_gate_wins_from_its_definition_on():
    assert_reads_as("qreg q[1]; h q; gate h a { z a; h a; } h q;", H @ Z @ H)


def test_a_files_own_gate_leaves_the_built_in_gates_alone():
    swap = np.eye(4)[[0, 2, 1, 3]]
    assert_reads_as("gate cx a, b { } qreg q[2]; swap q[0], q[1];", swap)


def test_registers_follow_in_declaration_order_and_broadcast():
    expected = QuantumCircuit(5)
    expected.cx([0, 1], [3, 4])
    expected.ch(2, [0, 1])
    text = "qreg z[2]; creg c[2]; qreg x[1]; qreg a[2]; cx z, a; ch x[0], z; measure a -> c;"
    assert_reads_as(text, Operator(expected).data)


@pytest.mark.parametrize(
    ("written", "value"),
    [
        ("3/2", 1.5),
        ("pi*-0.25", -np.pi / 4),
        ("1-2-3", -4),
        ("8/4/2*3", 3),
        ("-(1+2)*(3-.5e1)", 6),
        ("-2^2", -4),
        ("2^3^0.5", 2**3**0.5),
        ("1.e+0 - -1E-1", 1.1),
        ("sin(1)+cos(2)*tan(3)", np.sin(1) + np.cos(2) * np.tan(3)),
        ("ln(2)/exp(1)-sqrt(2)", np.log(2) / np.e - 2**0.5),
    ],
)
def test_version_2_expressions(written, value):
    assert_reads_as(f"OPENQASM 2.0; qreg q[1]; rx({written}) q[0];", rx(value))


def test_an_include_never_opens_a_file(tmp_path):
    (tmp_path / "mine.inc").write_text("gate mine a { x a; }")
    error = refusal(f'include "{tmp_path / "mine.inc"}"; qreg q[1]; mine q[0];')
    assert "is never opened, so paste its definitions" in error.reason
