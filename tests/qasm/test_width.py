"""Circuits of up to 2,048 qubits: nothing wraps at 32, 64 or 128, and errors still find a line."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from qiskit import qasm2
from qiskit.circuit.random import random_circuit

from eqs_serve import Limits, QasmError, statevector
from eqs_serve.engine import ENGINES, simulate
from eqs_serve.qasm import Circuit, Operation, Register, read_qasm, scan_qasm
from eqs_serve.qasm.reader import find_footprint
from eqs_serve.qasm.register import moved
from eqs_serve.qasm.template import read_template
from eqs_serve.qasm.writer import write_qasm
from tests.qasm.oracles import X, matrix_of, refusal

WIDEST = Limits(max_qubits=2048)
BOTH_READERS = pytest.mark.parametrize("shortcut", [True, False])
# Pairs of these are equal modulo 32, 64, 128 and 256.
SPREAD = [0, 32, 64, 128, 256, 2047]


def shapes(circuit):
    return [operation[1:] for operation in circuit]


@BOTH_READERS
@pytest.mark.parametrize("seed", range(4))
def test_a_circuit_spread_over_a_wide_register_is_the_same_circuit(seed, shortcut):
    narrow = random_circuit(len(SPREAD), 8, max_operands=4, seed=seed)
    wide = type(narrow)(2048).compose(narrow, SPREAD)
    expected = matrix_of(read_qasm(qasm2.dumps(narrow)))
    read = read_qasm(qasm2.dumps(wide), WIDEST, shortcut=shortcut)
    place_of = {qubit: place for place, qubit in enumerate(SPREAD)}
    gathered = Circuit.from_operations(len(SPREAD), (moved(o, place_of) for o in read))
    assert read.num_qubits == 2048
    np.testing.assert_allclose(matrix_of(gathered), expected, atol=1e-9)


def test_a_gate_takes_any_number_of_controls():
    operands = ", ".join(f"q[{qubit}]" for qubit in range(1, 301))
    (gate,) = circuit = read_qasm(f"qubit[301] q; ctrl(200) @ negctrl(100) @ x {operands}, q[0];")
    assert gate[1:] == ((0,), 2**301 - 2, 2**201 - 2)
    assert circuit.controls.tolist() == [2 * qubit + (qubit <= 200) for qubit in range(1, 301)]
    assert shapes(circuit.inverse()) == shapes(pickle.loads(pickle.dumps(circuit))) == [gate[1:]]


@BOTH_READERS
@pytest.mark.parametrize("other", SPREAD[1:])
def test_each_qubit_is_measured_reset_and_repeated_on_its_own(other, shortcut):
    start = "qreg q[2048]; "
    for fine in (f"measure q[0]; x q[{other}];", f"x q[0]; reset q[{other}];"):
        assert len(read_qasm(start + fine, WIDEST, shortcut=shortcut)) == 1
    assert shapes(read_qasm(f"{start}cx q[{other}],q[0];", WIDEST, shortcut=shortcut)) == [
        ((0,), 1 << other, 1 << other)
    ]
    for text, reason in [
        (f"measure q[{other}]; cx q[{other}],q[1];", f"q[{other}] after it is measured"),
        (f"x q[{other}]; reset q[{other}];", f"q[{other}] is reset"),
        (f"cx q[{other}],q[{other}];", "same qubit twice"),
        ("x q[2048];", "does not exist"),
    ]:
        assert reason in refusal(start + text, WIDEST).reason


@BOTH_READERS
def test_a_register_may_have_hundreds_of_active_qubits(shortcut):
    active = tuple(range(1, 900, 3))
    text = "qreg q[900];" + "".join(f"cx q[{qubit}],q[{qubit + 3}];" for qubit in active[:-1])
    assert find_footprint(text, shortcut=shortcut).touched == list(active)
    circuit = read_qasm(text, register=Register(900, active), shortcut=shortcut)
    assert shapes(circuit) == [((place + 1,), 1 << place, 1 << place) for place in range(299)]


def test_a_wide_template_binds_and_a_wide_circuit_is_written():
    text = (
        "input array[float[64], 500] x; qubit[500] q;\nfor int i in [1:499] cry(x[i]) q[i-1], q[i];"
    )
    values = np.linspace(0, 1, 500)
    bound = read_template(text).bind(values)
    assert shapes(bound) == [((i,), 1 << i - 1, 1 << i - 1) for i in range(1, 500)]
    assert [o.matrix[1, 0] for o in bound] == pytest.approx(np.sin(values[1:] / 2))
    assert str(bound.error_at(7, "too much")) == "line 2 of the encoder: too much"
    flip = Operation(X, (1999,), 1 << 700, 1 << 700)
    assert shapes(read_qasm(write_qasm(2000, [flip], range(2000), 2), WIDEST)) == [flip[1:]]


@BOTH_READERS
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_an_operation_knows_the_line_of_its_statement(newline, shortcut):
    lines = ["qubit[90] q;", "gate g a, b { h a; cx a, b; }", "x q[0];", "inv @ s q[1];", ""]
    lines += ["g q[80], q[3];", "for int i in [0:1] {", "x q[i]; }", "h q[89];"]
    text, register = newline.join(lines), Register(90, (0, 1, 3, 80, 89))
    plain = read_qasm(text, shortcut=shortcut)
    placed = read_qasm(text, register=register, shortcut=shortcut)
    for circuit in (plain, plain.copy(), placed, register.fit(plain, 24)):
        assert [circuit.error_at(i, "").line for i in range(len(circuit))] == [3, 4, 6, 6, 8, 8, 9]
    assert plain.inverse().error_at(0, "").line is None


@pytest.mark.parametrize(("max_qubits", "dense"), [(5, 5), (30, 30), (31, 24), (1024, 24)])
def test_a_state_vector_keeps_its_own_limit(max_qubits, dense):
    with pytest.raises(QasmError, match=f"over the limit of {dense} "):
        statevector(f"qreg q[{dense + 1}];", limits=Limits(max_qubits=max_qubits))


def test_dense_simulators_refuse_a_wide_circuit_before_allocating():
    engines = [ENGINES["tuned"](), ENGINES["qulacs"]()]
    for width in (31, 64, 1024):
        for run in (simulate, *(e.prepare for e in engines), *(e.seconds for e in engines)):
            with pytest.raises(QasmError, match="a state vector has at most 30"):
                run(read_qasm(f"qreg q[{width}]; h q;"))


def test_operations_cannot_be_parted_from_their_controls():
    circuit = read_qasm("qreg q[2]; h q[0]; cx q[0], q[1];")
    with pytest.raises(ValueError, match="need the controls"):
        Circuit(2, circuit.operations, circuit.entries)
    assert shapes(replace(circuit, operations=circuit.operations[1:])) == [((1,), 1, 1)]


def test_the_scanner_reads_real_wide_circuits_as_the_general_reader_does(shared):
    paths = sorted((shared / "wide").glob("*.qasm"))
    assert paths
    for path in paths:
        scanned = scan_qasm(text := path.read_bytes())
        assert scanned.num_qubits == int(path.stem.rpartition("_n")[2])
        if len(text) < 20_000:
            general = read_qasm(text, shortcut=False)
            assert shapes(scanned) == shapes(general)
            np.testing.assert_allclose(scanned.entries, general.entries, atol=1e-12)
