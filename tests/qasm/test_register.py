"""Wide texts that leave most qubits idle, against the narrow circuits that they were made from."""

from random import Random

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2, qasm3, transpile
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Statevector
from qiskit.transpiler import CouplingMap

from eqs_serve import InputError, Limits, QasmError, statevector
from eqs_serve.engine import simulate
from eqs_serve.qasm import Register, read_qasm, scan_qasm
from eqs_serve.qasm.placing import find_register, template_register
from eqs_serve.qasm.reader import find_footprint
from eqs_serve.qasm.template import read_template
from tests.fuzz import templates
from tests.fuzz.texts import SEEDS, WIDE_SEEDS, check_idle, mutate
from tests.qasm.oracles import assert_same_state, refusal

CHIP = Register(127, (9, 64, 100))
BELL = np.sqrt([0.5, 0, 0, 0, 0, 0, 0.5, 0])


@pytest.mark.parametrize("export", [qasm2.dumps, qasm3.dumps], ids=["qasm2", "qasm3"])
def test_the_scanner_reads_a_wide_circuit_as_the_narrow_one(export):
    narrow, wide = random_circuit(3, 12, seed=1), QuantumCircuit(127)
    wide.compose(narrow, CHIP.active, inplace=True)
    wide.measure_all()
    text = export(wide).encode()
    assert find_footprint(text) == (127, [9, 64, 100], False)
    assert_same_state(simulate(scan_qasm(text, register=CHIP)), Statevector(narrow).data)
    with pytest.raises(QasmError, match="--max-qubits"):
        statevector(text)


def test_a_circuit_transpiled_for_a_chip_is_read_from_its_physical_qubits():
    narrow = QuantumCircuit(3)
    narrow.ry(0.4, [0, 1])
    narrow.cx([0, 1], [1, 2])
    line, gates = CouplingMap.from_line(127), ["ecr", "rz", "sx", "x"]
    text = qasm3.dumps(
        transpile(narrow, coupling_map=line, basis_gates=gates, initial_layout=[99, 100, 101])
    )
    assert "$100" in text
    circuit = read_qasm(text, register=Register(127, (99, 100, 101)))
    assert_same_state(simulate(circuit), Statevector(narrow).data)


@pytest.mark.parametrize("shortcut", [True, False])
@pytest.mark.parametrize(
    "text",
    [
        "qreg q[127]; reset q; id q[0]; h q[64]; measure q[1]; barrier q; cx q[64], q[100];",
        "qreg a[60]; qreg b[67]; gate g x, y, z { h x; cx x, z; } g b[4], a[0], b[40];",
        "h $64; gphase(1) $0; pow(0.5) @ iswap $9, $100; cx $64, $100; measure $140;",
        "qreg a[3]; id a[0]; qreg b[124]; h b[61]; cx b[61], b[97];",
    ],
)
def test_idle_qubits_may_be_named(text, shortcut):
    circuit = read_qasm(text, register=CHIP, shortcut=shortcut)
    assert_same_state(simulate(circuit), BELL)
    assert not circuit.warnings


def test_a_register_found_from_physical_qubits_takes_the_whole_chip():
    register = find_register(["h $9; cx $64, $100;"], Limits())
    text = b"qreg q[127]; h q[64]; cx q[64], q[100];"
    assert_same_state(simulate(scan_qasm(text, register=register)), BELL)
    assert_same_state(simulate(read_qasm(text, register=register, shortcut=False)), BELL)


def test_a_text_of_only_the_active_qubits_is_told_how_it_was_placed():
    text = b"qreg q[3]; h q[1]; cx q[1], q[2];"
    circuit = read_qasm(text, register=CHIP)
    assert_same_state(simulate(circuit), BELL)
    assert "taken for qubits 9, 64, 100 of 127, in that order" in circuit.warnings[0]
    assert scan_qasm(text, register=CHIP) is None


@pytest.mark.parametrize("shortcut", [True, False])
def test_gates_on_idle_qubits_are_refused(shortcut):
    text = b"qreg q[127]; h q[65]; cx q[65], q[9]; ry(1) q[2];"
    with pytest.raises(QasmError, match="qubits 2, 65, idle in training, which used qubits 9, 64"):
        read_qasm(text, register=CHIP, shortcut=shortcut)
    assert scan_qasm(text, register=CHIP) is None


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("qreg q[127];\nh q;", 2, "more qubits than the limit of 24"),
        ("qreg q[127];\nmeasure q[5];\nx q[5];", 3, "acts on q[5] after it is measured"),
        ("qreg q[127];\nmeasure q;\nx q[64];", 3, "acts on q[64] after it is measured"),
        ("qreg q[127];\nx q[100];\nreset q;", 3, "q[100] is reset in mid-circuit"),
        ("qreg q[3];\nx q[3];", 2, "q[3] does not exist"),
        ("qreg q[133]; x q[9];", None, "has 133 qubits, and the model takes 127, or only its 3"),
        ("qreg q[9999];", 1, "over the limit of 2048"),
    ],
)
def test_what_does_not_fit_the_register_is_refused(text, line, cause):
    error = refusal(text, Limits().dense(), register=CHIP)
    assert cause in error.reason
    assert error.line == line


def test_the_limit_on_qubits_bounds_the_active_ones():
    text = "qreg q[127];\nh q[9]; h q[64];\nh q[100];"
    assert read_qasm(text, Limits(max_qubits=3), register=CHIP).num_qubits == 3
    assert "--max-qubits" in refusal(text, Limits(max_qubits=2), register=CHIP).reason
    with pytest.raises(QasmError, match=r"line 3: .*--max-qubits"):
        find_footprint(text, Limits(max_qubits=2))


def test_a_template_leaves_its_idle_qubits_out():
    text = "input float x; qubit[127] q; ry(x) q[64]; cx q[64], q[100];"
    assert template_register(text, Limits()) == Register(127, (64, 100))
    with pytest.raises(QasmError, match="qubit 100, idle"):
        read_template(text, register=Register(127, (64,)))
    assert_same_state(
        simulate(read_template(text, register=CHIP).bind(np.array([np.pi / 2]))), BELL
    )


@pytest.mark.parametrize(
    ("texts", "expected"),
    [
        (["qreg q[10]; x q[3];"], Register(10, (3,))),
        (["qreg q[11]; x q[0:5];", "qreg q[11]; x q[6:10];"], None),
        (["qreg q[11]; x q[3];"] * 20 + ["qreg q[11]; x q[1];"], Register(11, (1, 3))),
        (["qreg q[2]; x q;", "no circuit", *["qreg q[27]; x q[5];"] * 2], Register(27, (5,))),
        (["x $0;"] * 20 + ["x $60;"], Register(61, (0, 60))),
        (["x $7;", "x $7;", "qreg q[127]; x q[9];"], Register(127, (7, 9))),
        (["qreg q[127];"], None),
    ],
)
def test_a_set_keeps_the_qubits_that_any_of_its_circuits_uses(texts, expected):
    assert find_register(texts, Limits()) == expected


def test_circuits_that_are_scattered_over_a_chip_are_refused_together():
    with pytest.raises(InputError, match=r"25 in all.*Transpile them all to the same qubits"):
        find_register([f"qreg q[127]; x q[{qubit}];" for qubit in range(25)], Limits())


@pytest.mark.parametrize("active", [(), (1, 1), (2, 1), (-1,), (5,)])
def test_a_register_checks_itself(active):
    with pytest.raises(InputError, match="rising order"):
        Register(5, active)


def test_both_readers_agree_on_the_idle_qubits_of_mutated_texts():
    random = Random(0)
    assert all(map(check_idle, SEEDS + WIDE_SEEDS))
    accepted = [
        check_idle(mutate(seed, random)) for seed in SEEDS + WIDE_SEEDS * 8 for _ in range(8)
    ]
    assert 0 < sum(accepted) < len(accepted)


def test_mutated_templates_bind_as_their_written_forms():
    random, seeds = Random(0), templates.SEEDS
    assert all(map(templates.check, seeds))
    accepted = [templates.check(mutate(seed, random, seeds)) for seed in seeds * 30]
    assert 0 < sum(accepted) < len(accepted)
