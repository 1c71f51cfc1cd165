"""An order of the qubits keeps the bond small, and shows in no answer."""

from dataclasses import replace

import numpy as np
import pytest
from qiskit.quantum_info import Statevector, partial_trace

from eqs_serve import QasmError, fidelity
from eqs_serve.engine.contract import Measurement, from_masks
from eqs_serve.engine.mps.engine import MpsEngine
from eqs_serve.engine.mps.order import Order
from eqs_serve.engine.mps.ordering import short_order
from eqs_serve.engine.qulacs_route import run_qulacs
from eqs_serve.engine.streams import Streams
from eqs_serve.engine.terms import Terms
from eqs_serve.limits import Limits
from eqs_serve.qasm import Circuit, read_qasm
from tests.engine.circuits import random_circuit, random_operation, random_state

ORDER = Order((3, 0, 5, 1, 4, 2))
SIGNS = 1 - 2 * (np.arange(64)[:, None] >> np.arange(6) & 1)


def lattice(rows, columns):
    across = [(q, q + 1) for q in range(rows * columns) if (q + 1) % columns]
    return across + [(q, q + columns) for q in range((rows - 1) * columns)]


# Each one's pairs, and the fewest of them that any order has across its worst place.
SHAPES = {
    "line": (lattice(1, 156), 1),
    "ring": ([*lattice(1, 60), (0, 59)], 2),
    "ladder": (lattice(2, 25), 3),
    "lattice": (lattice(4, 10), 5),
    "comb": (lattice(1, 20) + [(q, q + 20) for q in range(20)], 2),
    "tree": ([((q - 1) // 2, q) for q in range(1, 31)], 3),
    "registers": ([(q, q + 15) for q in range(15)], 1),
}


def graph_text(pairs, turns):
    """A graph state with a turn on each qubit."""
    joins = "".join(f"cz q[{a}], q[{b}];\n" for a, b in pairs)
    last = "".join(f"rz({turn}) q[{qubit}];\n" for qubit, turn in enumerate(turns))
    return f"qreg q[{len(turns)}];\nh q;\n{joins}{last}"


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("seed", range(2))
def test_shuffled_qubits_get_a_short_order_and_the_fidelity_of_the_formula(shape, seed):
    (pairs, fewest), generator = SHAPES[shape], np.random.default_rng(seed)
    width = int(np.max(pairs)) + 1
    pairs, turns = generator.permutation(width)[pairs], generator.normal(0, width**-0.5, width)
    texts = graph_text(pairs, turns), graph_text(pairs, 0 * turns)
    low, high = np.sort(short_order([read_qasm(texts[0])]).sites[pairs], axis=1).T
    worst = max(((low < place) & (place <= high)).sum() for place in range(width))
    assert worst <= fewest + (shape == "tree")
    assert fidelity(*texts) == pytest.approx(np.prod(np.cos(turns / 2) ** 2), abs=1e-4)


@pytest.mark.parametrize("pairs", [[], lattice(1, 40), SHAPES["ring"][0], lattice(20, 2)])
def test_a_good_numbering_is_kept(pairs):
    assert not short_order([read_qasm(graph_text(pairs, np.zeros(60)))])


def test_the_order_suits_all_circuits_and_their_gates_of_many_qubits():
    texts = ["qreg q[9]; ccx q[0], q[4], q[8];", "qreg q[9]; swap q[1], q[7];"]
    sites = short_order(map(read_qasm, texts)).sites
    assert (np.ptp(sites[[0, 4, 8]]), np.ptp(sites[[1, 7]])) == (2, 1)


def test_a_circuit_that_no_order_helps_is_refused_with_its_line():
    pairs = np.random.default_rng(0).permutation(64)[lattice(8, 8)]
    text = graph_text(pairs, np.zeros(64))
    with pytest.raises(QasmError, match="too entangled") as refusal:
        fidelity(text, text, limits=Limits(max_bond=16))
    assert text.splitlines()[refusal.value.line - 1].startswith("cz")


@pytest.fixture(params=[False, True], ids=["zeros", "initial"])
def given(request):
    generator = np.random.default_rng(0)
    initial = random_state(generator, 6).astype(np.complex64) if request.param else None
    return replace(random_circuit(generator, 6, 8, max_width=4), initial=initial)


def after(given, circuit):
    start = run_qulacs(given).get_vector()
    return np.abs(run_qulacs(replace(circuit, initial=start)).get_vector()) ** 2


def test_bits_are_in_the_circuits_own_numbering(given):
    engine, circuit = MpsEngine(order=ORDER), random_circuit(np.random.default_rng(1), 6, 3)
    bits, terms = engine.sampler(circuit)(engine.prepare(given)), Terms.of_all_pairs(6)
    wanted = after(given, circuit) @ terms.values(SIGNS)
    assert terms.expectations(*bits.correlations()) == pytest.approx(wanted, abs=1e-5)
    drawn = from_masks(bits.draw(40_000, Streams(1, [(0, 0)]).states[0]), 40_000)
    assert terms.values(1.0 - 2 * drawn).mean(axis=0) == pytest.approx(wanted, abs=0.02)


def test_listed_outcomes_are_in_the_circuits_own_numbering(given):
    engine, generator = MpsEngine(order=ORDER), np.random.default_rng(2)
    gates = [random_operation(generator, pair) for pair in ORDER.neighbours(6)[::-1]]
    circuit = Circuit.from_operations(6, gates)
    listed = engine.listed([Measurement(circuit, [1, 6, 40], None, [0, 0, 1])])
    chances = after(given, circuit)
    wanted = [chances[1], chances[6], chances[40 ^ 1 << np.arange(6)].sum()]
    assert listed([engine.prepare(given)]).expectations[0] == pytest.approx(wanted, abs=1e-5)


def test_reduced_states_are_in_the_circuits_own_numbering(given):
    engine, state = MpsEngine(order=ORDER), Statevector(run_qulacs(given).get_vector())
    wanted = [partial_trace(state, list({*range(6)} - {qubit})).data for qubit in (4, 0)]
    found = engine.reduced([engine.prepare(given)], ((4,), (0,)))
    assert found[0] == pytest.approx(np.ravel(wanted), abs=1e-5)
