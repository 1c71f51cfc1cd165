"""Wide models whose qubits are numbered in a bad order, from the data to a chip."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from qiskit.transpiler import CouplingMap, InstructionProperties, Target
from qiskit_ibm_runtime.fake_provider import FakeSherbrooke

from eqs_builder import BuildSettings, Dataset, Sample, adapt, build
from eqs_builder.ansatz.reopening import reopened
from eqs_builder.context import open_context
from eqs_builder.search.made_up import filled_up
from eqs_builder.states import WideStates
from eqs_builder.states.simulation import order_of
from eqs_serve import BundleError, Device, InputError, load_bundle
from eqs_serve.cli import main
from eqs_serve.engine import Order
from eqs_serve.limits import Limits
from eqs_serve.qasm import read_qasm
from tests.conftest import slow
from tests.datasets import accuracy, qiskit_state
from tests.devices import Recording
from tests.inference.backends.test_wide_devices import pairs_of
from tests.inference.test_model import values

WIDTH = 12
LINE = np.random.default_rng(0).permutation(WIDTH)


def text_of(angles, line):
    turns = "".join(f"ry({x:.5f}) q[{qubit}];\n" for qubit, x in zip(line, angles, strict=True))
    joins = "".join(f"cu1(0.6) q[{line[k]}], q[{line[k + 1]}];\n" for k in range(len(line) - 1))
    return f'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[{len(line)}];\n{turns}{joins}'


def circuits(size, seed, line=LINE):
    centre, labels = np.random.default_rng(9).choice([-0.3, 0.3], len(line)), np.arange(size) % 2
    noise = np.random.default_rng(seed).normal(1, 0.2, (size, len(line)))
    texts = [text_of(row, line).encode() for row in noise + (2 * labels[:, None] - 1) * centre]
    return Dataset([Sample(f"{k}.qasm", str(k % 2), t) for k, t in enumerate(texts)], len(line))


@pytest.fixture(scope="module", params=["local", "outcomes"])
def folder(request, tmp_path_factory):
    settings = BuildSettings(simulator="mps", readout=request.param, baseline=True, budget=1024)
    return build(circuits(16, 0), "m", tmp_path_factory.mktemp("order"), settings)


def test_the_bundle_records_the_order_and_its_circuits_do_not_show_it(folder):
    manifest, model = json.loads((folder / "manifest.json").read_text()), load_bundle(folder)
    assert manifest["order"] in (LINE.tolist(), LINE[::-1].tolist())
    assert (manifest["format_version"], manifest["measured"]["largest_bond"]) == (7, 2)
    bundle, text = model.bundle, circuits(1, 1).samples[0].text.decode()
    scores, bits = bundle.bias.copy(), np.arange(1 << WIDTH)[:, None] >> np.arange(WIDTH) & 1
    for circuit in bundle.circuits:
        chances = qiskit_state(text + circuit.qasm.partition(f"q[{WIDTH}];")[2]).probabilities()
        is_local = bundle.readout == "local"
        terms = circuit.terms.values(1.0 - 2 * bits) if is_local else bits.sum(1)[:, None] == (0, 1)
        scores += chances @ terms @ circuit.weights
    assert values(model.predict(text, shots=0).scores) == pytest.approx(scores, abs=1e-3)
    assert accuracy(model, circuits(40, 2)) >= 0.95


def test_the_kernel_model_is_that_of_state_vectors(folder, tmp_path):
    settings = BuildSettings(baseline=True, readout="outcomes", rank=1, max_gates=1)
    models = map(load_bundle, (folder, build(circuits(16, 0), "m", tmp_path, settings)))
    text = circuits(1, 1).samples[0].text
    ours, dense = (values(model.predict(text, method="kernel").scores) for model in models)
    assert ours == pytest.approx(dense, abs=2e-3)


def test_a_reopened_surrogate_scores_as_its_bundle_does(folder, workers):
    model, text = load_bundle(folder), circuits(1, 1).samples[0].text
    surrogate = reopened(model.bundle, True, Limits())
    states = WideStates.prepare(read_qasm(text), Limits(), model.bundle.order)
    wanted = values(model.predict(text, shots=0).scores)
    assert surrogate.scores(surrogate.expectations(states, workers))[0] == pytest.approx(
        wanted, abs=1e-3
    )


def quiet_chip():
    """All of its qubits are joined, and only their readout has a tiny error."""
    target = Target.from_configuration(
        ["rz", "sx", "cx", "measure"], WIDTH, CouplingMap.from_full(WIDTH)
    )
    for qubit in range(WIDTH):
        target.update_instruction_properties("measure", (qubit,), InstructionProperties(error=1e-9))
    return target


@pytest.mark.parametrize("how", [{"backend": "aer"}, {"noise": quiet_chip()}], ids=["aer", "noise"])
def test_devices_and_the_noisy_simulator_give_the_exact_scores_within_shot_noise(folder, how):
    text = circuits(1, 1).samples[0].text
    exact = values(load_bundle(folder).predict(text, shots=0).scores)
    found = load_bundle(folder, **how).predict(text, shots=4000, seed=0)
    assert (abs(values(found.scores) - exact) < 4 * values(found.standard_errors)).all()


def test_an_order_must_name_each_qubit_once(folder):
    bundle = load_bundle(folder).bundle
    with pytest.raises(BundleError, match="each of its qubits once"):
        replace(bundle, order=Order((0, *range(WIDTH - 1))))


@pytest.mark.parametrize("gates", [False, *slow(True)])
def test_adapting_keeps_the_order(folder, gates):
    child = load_bundle(adapt(folder, circuits(16, 3), gates=gates, promote=True))
    assert child.bundle.order == load_bundle(folder).bundle.order
    assert accuracy(child, circuits(40, 2)) >= 0.95


def test_the_natural_order_stays_where_long_gates_entangle_little():
    fan = "qreg q[40]; h q[0];" + "".join(f"cx q[0], q[{qubit}];" for qubit in range(1, 40))
    assert not order_of(Dataset([Sample("a", "0", fan.encode())], 40), WideStates, Limits())


def test_a_coupling_keeps_the_natural_order_if_that_fits(workers):
    settings = BuildSettings(simulator="mps", readout="outcomes", coupling="line")
    assert not open_context(circuits(6, 0), settings, workers).data.states.order
    with pytest.raises(InputError, match="reordered the qubits"):
        open_context(circuits(6, 0), settings, workers, Limits(max_bond=4))


@pytest.mark.slow
def test_a_shuffled_line_lies_on_a_chip_with_no_swap(tmp_path):
    line, target = np.random.default_rng(0).permutation(60), FakeSherbrooke().target
    settings = BuildSettings(device="fake_sherbrooke", readout="local", budget=1024)
    folder, test = build(circuits(20, 0, line), "m", tmp_path, settings), circuits(20, 1, line)
    model = load_bundle(folder, backend=Device(Recording(), target))
    (placed,) = model.backend.compile(read_qasm(test.samples[0].text))
    assert len(pairs_of(placed)) == 2 * 59
    assert accuracy(load_bundle(folder, noise="fake_sherbrooke"), test) >= 0.95


@pytest.mark.parametrize("dimensions", [2, 30])
def test_made_up_inputs_stay_near_samples_only_if_those_fill_few_dimensions(workers, dimensions):
    generator = np.random.default_rng(0)
    rows = generator.normal(size=(40, dimensions))
    rows = rows / np.linalg.norm(rows, axis=1)[:, None]
    rows = rows @ np.linalg.qr(generator.normal(size=(30, dimensions)))[0].T
    samples = [Sample("", str(k % 2), text_of(r, range(30)).encode()) for k, r in enumerate(rows)]
    context = open_context(Dataset(samples, 30), BuildSettings(), workers)
    made_up = filled_up(context, 400).states[40:]
    nearest = -4 * np.log(made_up.fidelities(context.data.states).max(axis=1))  # squared distances
    assert (np.median(nearest) < 0.05) == (dimensions == 2)
    assert np.median(nearest[::4]) > 0.2


@pytest.mark.slow
@pytest.mark.parametrize("is_shuffled", [False, True])
def test_a_tree_shaped_map_is_learned_within_a_thousand_shots(shared, tmp_path, is_shuffled):

    rows = np.loadtxt(shared / "wide/tree/subspaces.csv", delimiter=",", skiprows=1)[:, 1:]
    text, is_test = (shared / "wide/tree/map.qasm").read_text(), np.arange(len(rows)) % 3 == 2
    numbers = np.random.default_rng(1).permutation(100) if is_shuffled else range(100)
    (tmp_path / "map.qasm").write_text(
        re.sub(r"q\[(\d+)]", lambda m: f"q[{numbers[int(m[1])]}]", text)
    )
    np.savetxt(table := tmp_path / "train.csv", rows[~is_test], "%.10g", ",")
    flags = ["--encoder", tmp_path / "map.qasm", "--models", tmp_path, "--budget", 1024]
    assert main(["build", str(table), "--target", "last", "--name", "m", *map(str, flags)]) == 0
    answers = load_bundle(tmp_path / "m").predict_batch(rows[is_test, :-1], seed=0)
    assert np.mean([int(answer.label) for answer in answers] == rows[is_test, -1]) >= 0.93
