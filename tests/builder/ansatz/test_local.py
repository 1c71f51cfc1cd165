"""One circuit that is read by single qubits and pairs of them."""

import json
from dataclasses import replace

import numpy as np
import pytest
from qiskit.quantum_info import Operator, SparsePauliOp
from scipy.stats import unitary_group
from sklearn.svm import SVC

from eqs_builder import BuildSettings, Dataset, EQSRegressor, Sample, adapt, build, import_model
from eqs_builder.ansatz.local import brickwork
from eqs_builder.ansatz.local.dense import DenseLocal
from eqs_builder.ansatz.local.spins import Spins
from eqs_builder.ansatz.local.typical import typical_circuit
from eqs_builder.ansatz.local.wide import WideLocal
from eqs_builder.circuits.coupling import allowed_pairs
from eqs_builder.circuits.hardware import Hardware
from eqs_builder.circuits.sequence import GateSequence
from eqs_builder.states import DenseStates, WideStates
from eqs_serve import InputError, Limits, Model, load_bundle
from eqs_serve.bundle import Bundle, LocalCircuit
from eqs_serve.engine.terms import Terms
from eqs_serve.qasm import read_qasm
from tests.builder.circuits.test_circuits import dense
from tests.builder.test_wide_builds import angle_kernel, blobs
from tests.datasets import accuracy, clusters, qiskit_circuit, qiskit_state
from tests.inference.test_model import values
from tests.samples import random_qasm

QUBITS = 13
HEAD = 'OPENQASM 2.0; include "qelib1.inc"; qreg q[{}];'


def states_of(kind, texts):
    return kind.join([kind.prepare(read_qasm(text), Limits()) for text in texts])


def random_surrogate(kind, width, gates):
    generator, pairs = np.random.default_rng(0), allowed_pairs("line", width)
    circuit = GateSequence(unitary_group.rvs(4, 9, generator)[:gates], pairs[:gates])
    terms, sums = Terms.of_all_pairs(width), np.linalg.qr(generator.normal(size=(width, 3)))[0].T
    if kind is WideStates:
        terms = Terms(generator.uniform(-0.5, 0.5, width), pairs, sums)
    parts = (circuit,), (len(terms),), generator.normal(size=(len(terms), 2)), np.zeros(2)
    own = {"terms": terms, "turns": unitary_group.rvs(2, width, generator)}
    return (
        WideLocal(*parts, **own, limits=Limits())
        if kind is WideStates
        else DenseLocal(*parts, **own)
    )


@pytest.mark.parametrize("kind", [DenseStates, WideStates])
def test_spins_are_qiskits_expectations(kind):
    texts = [random_qasm(5, seed, 1 + seed) for seed in range(3)]
    spins = Spins.of(states_of(kind, texts))
    for state, bloch, links in zip(map(qiskit_state, texts), spins.bloch, spins.links, strict=True):
        for low, a, b in np.ndindex(4, 3, 3):
            sets = ("XYZ"[a], [low]), ("XYZ"[b], [low + 1]), ("XYZ"[a] + "XYZ"[b], [low, low + 1])
            x, y, both = (
                state.expectation_value(SparsePauliOp.from_sparse_list([(*s, 1)], 5)) for s in sets
            )
            found = bloch[low, a], bloch[low + 1, b], links[low, a, b]
            assert found == pytest.approx((x, y, both - x * y), abs=1e-5)


@pytest.mark.parametrize("kind", [DenseStates, WideStates])
@pytest.mark.parametrize("width", [5, 14])
def test_a_surrogate_scores_and_scatters_as_its_bundle_does(workers, kind, width):
    surrogate, text = random_surrogate(kind, width, 3), random_qasm(width, 0)
    circuits, none = surrogate.readout_circuits(width), (np.empty(0),) * 2
    bundle = Bundle(
        ("a", "b"), width, 1, circuits, surrogate.bias, none, 0, simulator=kind.simulator
    )
    generator, model = np.random.default_rng(0), Model(bundle)
    observed = surrogate.observe(states_of(kind, [text] * 100), workers, generator)
    assert observed.scores[0] == pytest.approx(
        values(model.predict(text, shots=0).scores), abs=1e-4
    )
    spread = np.vstack([observed.drawn(10**4, generator) for _ in range(30)]).std(axis=0)
    stated = model.predict(text, shots=10**4, seed=0).standard_errors
    assert spread == pytest.approx(values(stated), rel=0.1)


@pytest.mark.parametrize(("kind", "width"), [(DenseStates, 5), (DenseStates, 10), (WideStates, 6)])
def test_the_slopes_are_those_of_finite_differences(workers, kind, width):
    surrogate, generator = random_surrogate(kind, width, 3), np.random.default_rng(1)
    view = surrogate.view(states_of(kind, [random_qasm(width, k) for k in range(4)]), workers)
    hardware = Hardware(allowed_pairs("line", width), readout_error=0.1)
    reading = surrogate.read(view, hardware, workers)
    pulls = generator.normal(size=reading.expectations.shape).astype(np.float32)
    for name, slopes in reading.backward(pulls).items():
        step = generator.normal(size=(*slopes.shape, 2)) @ [1, 1j]
        if name == "sums":  # A step keeps each one's length, and is shared among the qubits.
            step, slopes = (
                step.real - step.real @ surrogate.terms.sums.T @ surrogate.terms.sums,
                slopes / width**0.5,
            )
        else:
            step -= step.conj().mT
        ahead, behind = (
            (
                surrogate.moved({name: h * step}).read(view, hardware, workers).expectations * pulls
            ).sum()
            for h in (2e-3, -2e-3)
        )
        assert np.vdot(slopes, step).real == pytest.approx((ahead - behind) / 4e-3, rel=0.01), name


def test_wide_tuning_is_exact_where_only_neighbours_are_correlated(workers):
    texts = [
        f"{random_qasm(6, seed, 0)} ry({seed}) q; cx q[0], q[1]; cx q[3], q[4];" for seed in (1, 2)
    ]
    surrogate, states = random_surrogate(WideStates, 6, 0), states_of(WideStates, texts)
    shown = surrogate.read(surrogate.view(states, workers), Hardware(np.empty((0, 2))), workers)
    assert shown.expectations == pytest.approx(surrogate.expectations(states, workers), abs=1e-5)


def test_the_typical_circuit_has_the_mean_angles_and_needs_enough_samples():
    def text(angle):  # A compiler drops a turn by zero.
        turn = f"rx({angle}) q[1];" if angle else ""
        rest = f"crz({angle}) q[1], q[2]; ry({angle}) q[0];"
        return f"{HEAD.format(3)} h q; cz q[0], q[2]; {turn} {rest}"

    circuits = [read_qasm(text(angle)) for angle in np.linspace(0, 1, 9)]
    found = typical_circuit([*circuits, read_qasm("qreg q[3]; cx q[0], q[1];")])
    assert dense(found, 3).equiv(Operator(qiskit_circuit(text(0.5))), atol=1e-6)
    assert not len(typical_circuit(circuits[:3]))


def chains(size, seed, width=QUBITS):
    """Neighbours in each of seven blocks are parallel, or opposite. A block points either way."""
    generator, samples = np.random.default_rng(seed), []
    for index in range(size):
        blocks = np.repeat(generator.integers(2, size=7), -(-width // 7))
        spins = blocks[:width] + index * np.arange(width)
        angles = np.pi * (spins % 2) + generator.normal(0, 0.3, width)
        gates = "".join(f"ry({angle:.4f}) q[{qubit}];" for qubit, angle in enumerate(angles))
        text = f'OPENQASM 2.0; include "qelib1.inc"; qreg q[{width}]; {gates}'
        samples.append(Sample(f"{index}.qasm", ("parallel", "opposite")[index % 2], text.encode()))
    return Dataset(samples, width)


def graph_states(size, seed, width=26):
    """The map entangles before it encodes, so each qubit alone is fully mixed."""
    links, samples = "".join(f"cz q[{low}], q[{low + 1}];" for low in range(width - 1)), []
    for row, label in zip(*blobs(size, seed, width), strict=True):
        turns = "".join(f"rz({x / 4:.5f}) q[{qubit}];" for qubit, x in enumerate(row))
        samples.append(
            Sample("", str(label), f"{HEAD.format(width)} h q; {links} {turns}".encode())
        )
    return Dataset(samples, width)


@pytest.fixture(scope="module")
def wide(tmp_path_factory):
    settings = BuildSettings(layout="single", budget=1024)
    return build(graph_states(40, 0), "m", tmp_path_factory.mktemp("models"), settings)


def test_a_map_that_hides_its_input_is_undone_with_no_more_cx_than_it_has(wide):
    model = load_bundle(wide)
    (circuit,) = model.bundle.circuits
    assert (circuit.two_qubit_gates, circuit.qasm.count("cx")) == (25, 25)
    assert accuracy(model, graph_states(100, 1), seed=0) >= 0.97


def test_the_manifest_and_the_report_say_that_it_is_no_approximation(wide):
    manifest = json.loads((wide / "manifest.json").read_text())
    assert (manifest["format_version"], manifest["measured"]["readout"]) == (5, "local")
    assert "is no approximation" in (wide / "report.html").read_text()


@pytest.mark.parametrize("gates", [False, True], ids=["refit", "tune"])
@pytest.mark.parametrize("width", [3, 26])
def test_it_adapts_to_swapped_labels_and_stays_local(wide, tmp_path, width, gates):
    make, parent = graph_states, wide
    if width == 3:
        make, settings = (
            lambda size, seed: clusters([size // 2] * 2, 3, seed),
            BuildSettings(readout="local"),
        )
        parent = build(make(20, 0), "m", tmp_path, settings)
        assert json.loads((parent / "manifest.json").read_text())["format_version"] == 1
    data = make(40, 2)
    swapped = dict(
        zip(labels := sorted({s.label for s in data.samples}), labels[::-1], strict=True)
    )
    data = replace(data, samples=[replace(s, label=swapped[s.label]) for s in data.samples])
    child, before = load_bundle(adapt(parent, data, gates=gates, promote=True)), load_bundle(parent)
    assert child.bundle.readout == "local"
    assert (child.bundle.circuits[0].qasm != before.bundle.circuits[0].qasm) == gates
    assert accuracy(child, make(60, 3), seed=0) <= 0.05


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    settings = BuildSettings(layout="single", max_gates=12, baseline=True)
    return build(chains(200, 0), "m", tmp_path_factory.mktemp("models"), settings)


@pytest.mark.slow
def test_it_does_as_well_as_its_svm_from_few_shots(folder):
    model, test = load_bundle(folder), chains(200, 1)
    assert accuracy(model, test, shots=256, seed=0) >= max(
        accuracy(model, test, method="kernel") - 0.03, 0.95
    )


@pytest.mark.slow
@pytest.mark.parametrize("gates", [False, True], ids=["refit", "tune"])
def test_it_adapts_to_new_data(folder, gates):
    model = load_bundle(adapt(folder, chains(60, 3), gates=gates))
    assert isinstance(model.bundle.circuits[0], LocalCircuit)
    assert accuracy(model, chains(100, 4), shots=0) >= 0.95


@pytest.mark.slow
@pytest.mark.parametrize("width", [QUBITS, 40])
def test_a_default_build_learns_states_whose_label_lies_in_their_correlations(tmp_path, width):
    model = load_bundle(build(chains(200, 0, width), "m", tmp_path, BuildSettings(max_gates=12)))
    assert accuracy(model, chains(200, 1, width), seed=0) >= 0.95


@pytest.mark.slow
def test_a_wide_regression_and_an_import_take_one_circuit():
    (X, y), new = blobs(60, 0), blobs(100, 1)[0]
    regressor = EQSRegressor("angle", components="all", feature_scale=0.1).fit(X, X.sum(axis=1))
    assert regressor.score(new, new.sum(axis=1)) > 0.9
    original = SVC(kernel=angle_kernel).fit(X / 4, y)
    imported = import_model(original, X / 4, feature_map="angle", readout="local")
    assert imported.score(new / 4, original.predict(new / 4)) >= 0.97
    for bundle in (regressor.bundle_, imported.bundle_):
        assert (bundle.readout, len(bundle.circuits)) == ("local", 1)


@pytest.mark.slow
@pytest.mark.parametrize("width", [5, 26])
def test_a_novelty_model_of_circuits_still_knows_inputs_that_are_far_out(tmp_path, width):
    def turned(scale, seed):
        angles = scale * np.random.default_rng(seed).normal(size=(100, width, 3))
        gates = (
            "".join(f"u3({a},{b},{c}) q[{q}];" for q, (a, b, c) in enumerate(r)) for r in angles
        )
        return [f"{HEAD.format(width)} {text}".encode() for text in gates]

    samples = [Sample("", "normal", text) for text in turned(width**-0.5, 0)]
    model = load_bundle(
        build(Dataset(samples, width), "m", tmp_path, BuildSettings(task="novelty"))
    )
    far = turned(3, 1) + [f"{HEAD.format(width)} x q[{qubit}];" for qubit in range(width)]
    assert {answer.label for answer in model.predict_batch(far, seed=0)} == {"outlier"}
    with pytest.raises(InputError, match="does not follow this kernel model on outliers"):
        build(
            Dataset(samples, width), "m", tmp_path, BuildSettings(task="novelty", readout="local")
        )


@pytest.mark.parametrize("coupling", ["all", "ring", "grid"])
def test_layers_keep_to_the_coupling_and_join_all_qubits(coupling):
    allowed = allowed_pairs(coupling, 9)
    pairs, joined = brickwork(allowed, 9).tolist(), {0}
    assert all(pair in allowed.tolist() for pair in pairs)
    for pair in 8 * pairs:
        joined |= set(pair) if joined & set(pair) else set()
    assert (len(pairs), len(joined)) == (8, 9)
