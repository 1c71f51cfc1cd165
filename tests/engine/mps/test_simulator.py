from dataclasses import replace

import numpy as np
import pytest

from eqs_serve import Limits, QasmError, fidelity
from eqs_serve.cancellation import checking
from eqs_serve.engine.mps import simulator
from eqs_serve.engine.mps.chain import MAX_DISCARDED
from eqs_serve.engine.mps.cost import most_seconds
from eqs_serve.engine.mps.overlaps import Bras
from eqs_serve.engine.mps.simulator import simulate
from eqs_serve.engine.mps.states import MatrixProductStates
from eqs_serve.engine.qulacs_route import run_qulacs
from eqs_serve.qasm import Circuit, Operation, read_qasm
from tests.engine.circuits import random_circuit, random_state
from tests.engine.mps.oracles import (
    aer_tensors,
    amplitudes,
    slightly_turned,
    squared_overlap,
    zz_text,
)
from tests.samples import random_qasm


def assert_matches_qulacs(circuit):
    found = amplitudes(simulate(circuit).tensors())
    assert np.linalg.norm(found - run_qulacs(circuit).get_vector()) < 1e-5


@pytest.mark.parametrize("seed", range(40))
def test_random_gates_on_any_qubits_with_any_controls_give_qulacs_state(seed):
    random = np.random.default_rng(seed)
    width = int(random.integers(1, 10))
    most = int(random.integers(1, min(width, 5) + 1))
    circuit = random_circuit(random, width, random.integers(60), most, real=seed % 4 == 0)
    assert_matches_qulacs(circuit)
    assert_matches_qulacs(replace(circuit, initial=random_state(random, width).astype("c8")))


def test_a_circuit_may_be_fused_in_pieces(monkeypatch):
    monkeypatch.setattr(simulator, "CHUNK", 7)
    assert_matches_qulacs(random_circuit(np.random.default_rng(0), 6, 50))


def test_real_gates_give_a_real_state():
    circuit = random_circuit(np.random.default_rng(0), 7, 30, real=True)
    assert not simulate(circuit).entries.imag.any()


def test_a_controlled_identity_and_no_gate_at_all_leave_zeros():
    for operations in ([], [Operation(np.eye(2, dtype=complex), (1,), 0b101, 0b100)]):
        assert_matches_qulacs(Circuit.from_operations(3, operations))


def test_matrices_with_few_digits_still_give_a_normalized_state():
    rough = np.array([[0.7072, 0.7072], [0.7072, -0.7072]], complex)
    operations = [Operation(rough, (qubit % 5,)) for qubit in range(205)]
    assert_matches_qulacs(Circuit.from_operations(5, operations))


def test_a_hundred_controls_add_one_to_a_bond():
    controls = ", ".join(f"q[{i}]" for i in range(100))
    start = "OPENQASM 3; qubit[101] q; x q[1:99]; h q[0];"
    state = simulate(read_qasm(f"{start} ctrl(100) @ x {controls}, q[100];"))
    expected = simulate(read_qasm(f"{start} cx q[0], q[100];"))
    assert state.bonds.max() == 2
    assert squared_overlap(state.tensors(), expected.tensors()) == pytest.approx(1, abs=1e-5)


def test_a_zz_map_of_500_qubits_is_exact_with_bond_four():
    values = np.pi + np.random.default_rng(0).normal(0, 0.05, (2, 500))
    state = simulate(read_qasm(zz_text(values[0])))
    assert (state.bonds.max(), state.discarded[0]) == (4, 0)
    texts = [zz_text(row[:60]) for row in values]
    expected = squared_overlap(*map(aer_tensors, texts))
    assert 0.05 < expected < 0.95
    assert fidelity(*texts) == pytest.approx(expected, abs=1e-5)


def test_what_is_discarded_is_small_stated_and_true():
    text = zz_text(np.pi + np.random.default_rng(1).normal(0, 0.05, 12), layers=8)
    circuit = read_qasm(text)
    state = simulate(circuit)
    assert state.bonds.max() < 32  # The exact state needs 64.
    assert 0 < state.discarded[0] < MAX_DISCARDED
    assert_matches_qulacs(circuit)


def test_too_large_a_bond_is_refused_at_its_line():
    text = "qreg q[40];\nh q[0];\nh q[1];\ncx q[0], q[39];\nx q[5];\ncx q[1], q[38];\nx q[0];"
    assert simulate(read_qasm(text), Limits(max_bond=4)).bonds.max() == 4
    with pytest.raises(QasmError, match=r"^line 6: .* limit of 3 \(--max-bond\)"):
        simulate(read_qasm(text), Limits(max_bond=3))
    blank, initial = Circuit.from_operations(6, []), random_state(np.random.default_rng(0), 6)
    with pytest.raises(QasmError, match=r"initial state .* \(--max-bond\)"):
        simulate(replace(blank, initial=initial), Limits(max_bond=4))


def test_too_much_work_is_refused_at_its_line():
    with pytest.raises(QasmError, match=r"^line \d+: .* \(--max-work\)"):
        fidelity(*[random_qasm(40, 0, 4)] * 2, limits=Limits(max_work=100_000))


def test_a_long_simulation_can_be_cancelled():
    checks = []

    def check():
        if len(checks) == 2:
            raise TimeoutError
        checks.append(None)

    circuit = read_qasm(random_qasm(60, 0, 6))
    with checking(check), pytest.raises(TimeoutError):
        simulate(circuit)


def test_the_estimated_cost_tells_a_shallow_circuit_from_a_deep_one():
    shallow, deep = read_qasm(zz_text(np.ones(150))), read_qasm(random_qasm(150, 0, 6))
    assert most_seconds(shallow, Limits()) < 1e-3 < 0.1 < most_seconds(deep, Limits())


def test_overlaps_of_states_with_unequal_bonds_are_those_of_their_vectors():
    random = np.random.default_rng(0)
    circuits = [random_circuit(random, 6, gates, 2) for gates in random.integers(0, 12, 37)]
    circuits += [read_qasm(random_qasm(6, layers, layers)) for layers in (1, 2)]
    states = MatrixProductStates.join([simulate(circuit) for circuit in circuits])
    vectors = np.array([run_qulacs(circuit).get_vector() for circuit in circuits])
    for rows in (slice(None), [37], [38], [0, 38, 5]):
        expected = vectors @ vectors[rows].conj().T
        assert Bras(states[rows])(states) == pytest.approx(expected, abs=1e-5)


def test_fidelity_takes_narrow_and_entangled_circuits_and_needs_one_width():
    texts = [random_qasm(16, seed, 12) for seed in (0, 0, 1)]
    vectors = [run_qulacs(read_qasm(text)).get_vector() for text in texts]
    assert fidelity(*texts[:2]) == pytest.approx(1, abs=1e-5)
    assert fidelity(*texts[1:]) == pytest.approx(abs(np.vdot(*vectors[1:])) ** 2, rel=1e-3)
    with pytest.raises(QasmError, match="30 qubits, and the second 31"):
        fidelity("qreg q[30];", "qreg q[31];")
    with pytest.raises(QasmError, match="--max-qubits"):
        fidelity("qreg q[30];", "qreg q[30];", limits=Limits(max_qubits=29))


@pytest.mark.parametrize("name", ["adder_n118", "bv_n140", "wstate_n118", "ising_n420"])
def test_real_circuits_agree_with_aer(shared, name):
    texts = slightly_turned((shared / "wide" / f"{name}.qasm").read_text())
    expected = squared_overlap(*map(aer_tensors, texts))
    assert 0.05 < expected < 0.95
    assert fidelity(*texts) == pytest.approx(expected, abs=1e-4)


def test_a_quantum_volume_circuit_is_refused(shared):
    text = (shared / "wide" / "qv_n32.qasm").read_text()
    with pytest.raises(QasmError, match=r"line \d+: .* \(--max-bond\)"):
        fidelity(text, text)
