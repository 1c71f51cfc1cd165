"""Models of a hundred qubits on Aer and on heavy-hex chips."""

from itertools import pairwise

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap, InstructionProperties
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError
from qiskit_ibm_runtime.fake_provider import FakeSherbrooke

from eqs_serve import Device, DeviceError, Model
from eqs_serve.bundle import Bundle, ReadoutCircuit
from eqs_serve.inference.backends.devices.lines import find_line
from eqs_serve.qasm import read_qasm
from tests.devices import Recording
from tests.inference.test_model import values


def staircase(width, seed, lows):
    """Its turns are small, so that few qubits flip."""
    generator = np.random.default_rng(seed)
    lines = ["OPENQASM 2.0;", 'include "qelib1.inc";', f"qreg q[{width}];"]
    for low in lows:
        turn = "ry({:.6f}) q[{}];".format
        angles = generator.normal(0, width**-0.5, 2)
        pair = f"cx q[{low}], q[{low + 1}];"
        lines += [turn(angles[0], low), pair, turn(angles[1], low + 1), pair]
    return "\n".join(lines) + "\n"


def wide_bundle(width):
    """It weighs an outcome whose highest bit is set, and those that are one bit flip from it."""
    text = staircase(width, 0, range(width - 2, -1, -1)) + f"x q[{width - 1}];"
    outcomes, weights = np.array([1 << width - 1] * 2, object), np.array([[1.0, 0], [0, 1]])
    circuit = ReadoutCircuit(text, width - 1, outcomes, weights, flips=(0, 1))
    return Bundle(
        labels=("same", "near"),
        num_qubits=width,
        default_shots=400,
        circuits=(circuit,),
        bias=np.zeros(2),
        eigenvalues=(np.ones(1), np.ones(1)),
        support_circuits=0,
        simulator="mps",
    )


def pairs_of(circuit):
    gates = (gate for gate in circuit.data if len(gate.qubits) == 2)
    return [tuple(circuit.find_bit(qubit).index for qubit in gate.qubits) for gate in gates]


def chip():
    """115 qubits in heavy hexagons."""
    coupling = CouplingMap.from_heavy_hex(7)
    return GenericBackendV2(coupling.size(), coupling_map=coupling, seed=0)


def test_aer_gives_the_exact_scores_of_a_hundred_qubits_within_shot_noise():
    bundle, text = wide_bundle(100), staircase(100, 1, [*range(99)] * 2)
    exact = values(Model(bundle).predict(text, shots=0).scores)
    sampled = Model(bundle, backend="aer").predict(text, seed=0)
    assert exact.min() > 0.1
    assert (abs(values(sampled.scores) - exact) < 4 * values(sampled.standard_errors)).all()


def test_a_users_own_aer_keeps_its_noise():
    noise = NoiseModel()
    noise.add_all_qubit_readout_error(ReadoutError([[0, 1], [0, 1]]))
    model = Model(wide_bundle(70), backend=AerSimulator(noise_model=noise))
    assert model.predict("qreg q[70];", shots=20).scores == {"same": 0, "near": 0}
    with pytest.raises(DeviceError, match="and the model needs 70"):
        Model(wide_bundle(70), backend=AerSimulator(method="statevector"))


def test_a_line_that_nearly_fills_a_chip_takes_no_swap():
    """No path on this chip of 127 qubits has over 109."""
    width, target = 108, FakeSherbrooke().target
    model = Model(wide_bundle(width), backend=Device(Recording(), target))
    places = set()
    for seed in range(2):
        (placed,) = model.backend.compile(read_qasm(staircase(width, seed, range(107))))
        assert len(pairs_of(placed)) <= 4 * (width - 1)
        assert all(target.instruction_supported("ecr", pair) for pair in pairs_of(placed))
        assert placed.layout.final_index_layout() == placed.layout.initial_index_layout(True)
        places.add(tuple(placed.layout.final_index_layout()))
    assert len(places) == 1


def test_a_line_keeps_clear_of_broken_couplers():
    target = chip().target
    first = find_line(target, 50)
    broken = [tuple(first[at : at + 2]) for at in (10, 25, 40)]
    for pair in (*broken, *(pair[::-1] for pair in broken)):
        target.update_instruction_properties("cx", pair, InstructionProperties(error=1))
    second = find_line(target, 50)
    errors = [target["cx"][pair].error for pair in pairwise(second)]
    assert (len(set(second)), max(errors) < 1) == (50, True)


def test_a_wide_circuit_that_is_no_line_is_left_to_the_transpiler():
    target, star = chip().target, QuantumCircuit(30)
    star.h(0)
    star.cx(0, range(1, 30))
    placed = Device(Recording(), target).transpile(star)
    assert all(target.instruction_supported("cx", pair) for pair in pairs_of(placed))
    assert find_line(target, 115) is None


def test_counts_may_have_keys_of_any_length():
    same = "1" + "0" * 599
    counts = {same: 5, same[:-1] + "1": 2, "0" * 600: 1, "1" * 600: 2}
    scores = Model(wide_bundle(600)).predict_counts([counts]).scores
    assert scores == pytest.approx({"same": 0.5, "near": 0.3})
