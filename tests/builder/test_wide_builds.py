"""Models past the reach of a state vector, from the data to the answers."""

import json
import shlex

import numpy as np
import pytest
from qiskit import qasm2, transpile
from qiskit.circuit.library import zz_feature_map
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError
from sklearn.svm import SVC

from eqs_builder import (
    BuildSettings,
    Dataset,
    EQSClassifier,
    EQSNoveltyDetector,
    EQSRegressor,
    FeatureSettings,
    Sample,
    adapt,
    build,
    import_model,
    read_features,
)
from eqs_serve import InputError, load_bundle
from eqs_serve.bundle import publish
from eqs_serve.cli import main
from tests.datasets import accuracy, clusters, qiskit_circuit
from tests.engine.mps.oracles import aer_tensors, squared_overlap, zz_text
from tests.server.harness import Server

pytest_plugins = ["tests.cluster"]
WIDTH = 26


def blobs(size, seed, width=WIDTH):
    """Two labels, whose rows differ a little in each column."""
    labels, centre = np.arange(size) % 2, np.random.default_rng(9).choice([-0.6, 0.6], width)
    noise = np.random.default_rng(seed).normal(size=(size, width))
    return noise + (2 * labels[:, None] - 1) * centre, labels


def write_table(path, rows, labels):
    np.savetxt(path, np.column_stack([rows, labels]), "%.6g", ",")
    return path


def angle_kernel(a, b):
    return np.prod(np.cos((a[:, None] - b) / 2) ** 2, axis=2)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Holds `train.csv`, `test.csv`, and the model `zz`."""
    folder = tmp_path_factory.mktemp("wide")
    write_table(folder / "test.csv", *blobs(40, 1))
    table = write_table(folder / "train.csv", *blobs(30, 0))
    flags = "--target last --encoder zz --components all --entanglement linear --name zz --rank 2"
    flags += " --baseline"
    assert main(["build", str(table), "--models", str(folder), *flags.split()]) == 0
    return folder


@pytest.fixture(scope="module")
def model(folder):
    return load_bundle(folder / "zz")


def qiskit_text(model, row):
    encoder, feature_map = model.bundle.encoder, zz_feature_map(WIDTH, entanglement="linear")
    held = row.clip(*np.array([(column.low, column.high) for column in encoder.columns]).T)
    bound = feature_map.assign_parameters(held * encoder.weights + encoder.offset)
    return qasm2.dumps(transpile(bound, basis_gates=["u3", "cx"], optimization_level=0))


def test_a_table_gets_a_qubit_a_feature_and_circuits_on_a_line(model):
    bundle, (rows, labels) = model.bundle, blobs(100, 2)
    assert (bundle.num_qubits, bundle.simulator, len(bundle.circuits)) == (WIDTH, "mps", 2)
    assert (bundle.measured["largest_bond"], bundle.settings["entanglement"]) == (4, "linear")
    pairs = [op.qubits for c in bundle.circuits for op in c.read(WIDTH) if len(op.qubits) == 2]
    assert {abs(a - b) for a, b in pairs} == {1}
    for method in ("surrogate", "kernel"):
        answers = model.predict_batch(rows, method=method, seed=0)
        assert np.mean([int(answer.label) for answer in answers] == labels) >= 0.95
    assert b"Circuit 1 of 2" in bundle.attachments["report.html"]


def test_the_scores_are_those_of_qiskits_map_on_aer(model):
    bundle, row = model.bundle, blobs(1, 3)[0][0]
    text, scores = qiskit_text(model, row), bundle.bias.copy()
    basis = [
        [np.eye(2)[int(q == k)].reshape(1, 2, 1) for q in range(WIDTH)] for k in range(-1, WIDTH)
    ]
    for circuit in bundle.circuits:
        after = aer_tensors(qasm2.dumps(qiskit_circuit(text).compose(qiskit_circuit(circuit.qasm))))
        zeros, *flipped = (squared_overlap(outcome, after) for outcome in basis)
        scores += np.array([zeros, sum(flipped)]) @ circuit.weights
    for answer in (model.predict(features=row, shots=0), model.predict(text, shots=0)):
        assert list(answer.scores.values()) == pytest.approx(scores, abs=2e-3)
    kernel, state = bundle.baseline, aer_tensors(text)
    overlaps = [squared_overlap(kernel.states.tensors(k), state) for k in range(len(kernel.states))]
    found = model.predict(features=row, method="kernel").scores.values()
    assert list(found) == pytest.approx(kernel.bias + overlaps @ kernel.coefficients, abs=1e-3)


def test_exported_circuits_keep_their_labels_under_readout_error(folder, model, tmp_path):
    rows, labels = blobs(6, 4)
    table = write_table(tmp_path / "new.csv", rows, labels)
    assert main(["export", str(folder / "zz"), str(table), "--output", str(tmp_path / "out")]) == 0
    noise, scoring = NoiseModel(), json.loads((tmp_path / "out/scoring.json").read_text())
    noise.add_all_qubit_readout_error(ReadoutError([[0.99, 0.01], [0.01, 0.99]]))
    aer = AerSimulator(method="matrix_product_state", noise_model=noise, seed_simulator=0)
    for listed, label in zip(scoring["inputs"], labels, strict=True):
        circuits = [qiskit_circuit((tmp_path / "out" / f).read_text()) for f in listed["files"]]
        counts, scores = aer.run(circuits, shots=300).result().get_counts(), scoring["bias"]
        for seen, circuit in zip(counts, scoring["circuits"], strict=True):
            for bits, weights in circuit["weights"].items():
                scores += np.array(weights) * seen.get(bits, 0) / 300
        answer = model.predict_counts(counts)
        assert list(answer.scores.values()) == pytest.approx(scores)
        assert answer.label == str(label)


@pytest.mark.slow
def test_the_server_answers_on_both_protocols_and_bounds_the_bond(folder, model):
    row, path = blobs(1, 5)[0][0].tolist(), "/v1/models/zz/predict"
    expected = model.predict(features=row, seed=1)
    tensor = {"name": "features", "datatype": "FP64", "shape": [1, WIDTH], "data": row}
    pairs = "".join(f"h q[{q}];\ncx q[{q}], q[{WIDTH - 1 - q}];\n" for q in range(WIDTH // 2))
    with Server(folder, "--max-bond", 8) as server:
        assert (
            server.post(path, json={"features": row, "seed": 1}).json()["scores"] == expected.scores
        )
        kernel = server.post(path, json={"features": row, "method": "kernel"}).json()
        assert (kernel["label"], kernel["circuits"]) == ("0", model.bundle.support_circuits)
        outputs = server.post("/v2/models/zz/infer", json={"inputs": [tensor]}).json()["outputs"]
        assert outputs[0]["data"] == ["0"]
        refused = server.post(path, content=f"qreg q[{WIDTH}];\n{pairs}")
        assert refused.status_code == 400
        assert "line 9" in refused.text
        assert "--max-bond" in refused.text


@pytest.mark.parametrize("gates", [False, True])
def test_refit_and_tune_learn_swapped_labels(folder, model, tmp_path, gates):
    rows, labels = blobs(40, 6)
    parent, table = publish(model.bundle, tmp_path, "m"), tmp_path / "swapped.csv"
    child = load_bundle(adapt(parent, write_table(table, rows, 1 - labels), gates=gates))
    rows, labels = blobs(60, 7)
    assert np.mean([int(a.label) for a in child.predict_batch(rows, seed=0)] != labels) >= 0.95
    assert (child.bundle.circuits[0].qasm != model.bundle.circuits[0].qasm) == gates


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["auto", "paper"])
def test_circuits_build_with_no_flag_for_their_width(tmp_path, preset):
    train, test = (clusters((6, 6, 6), WIDTH, seed, 0.1, real=True) for seed in (0, 1))
    settings = BuildSettings(preset, rank=1 if preset == "paper" else None)
    assert accuracy(load_bundle(build(train, "m", tmp_path, settings)), test, seed=0) > 0.85


@pytest.mark.slow
def test_inputs_that_share_much_entanglement_get_deeper_circuits_or_a_warning(tmp_path):
    def maps(size, seed):
        rows, labels = blobs(size, seed)
        texts = (zz_text(2.255 + row / 40).encode() for row in rows)
        return Dataset([Sample("", str(k), t) for k, t in zip(labels, texts, strict=True)], WIDTH)

    model = load_bundle(build(maps(10, 0), "m", tmp_path, BuildSettings(rank=2)))
    assert model.bundle.circuits[0].two_qubit_gates > WIDTH - 1
    assert accuracy(model, maps(60, 1), seed=0) >= 0.93
    shallow = load_bundle(
        build(maps(10, 0), "m", tmp_path, BuildSettings(rank=1, max_gates=WIDTH - 1))
    )
    assert "circuits of 1 layer reach a fidelity of only" in " ".join(
        shallow.bundle.measured["warnings"]
    )


@pytest.mark.slow
def test_a_cluster_builds_the_same_bundle(tmp_path, cluster):
    data, settings = clusters((5, 5), WIDTH, spread=0.1), BuildSettings("paper", rank=2)
    here = build(data, "m", tmp_path, settings)
    there = build(data, "m", tmp_path, settings, scheduler=cluster.address)
    assert (here / "manifest.json").read_text() == (there / "manifest.json").read_text()


def test_both_simulators_give_one_kernel_model(tmp_path):
    data, text = clusters((8, 8), 5), clusters((1,), 5, seed=1).samples[0].text
    dense, wide = (
        load_bundle(
            build(
                data, name, tmp_path, BuildSettings("paper", rank=2, simulator=name, baseline=True)
            )
        )
        for name in ("dense", "mps")
    )
    assert (dense.bundle.simulator, wide.bundle.simulator) == ("dense", "mps")
    theirs = dense.predict(text, method="kernel").scores
    assert wide.predict(text, method="kernel").scores == pytest.approx(theirs, abs=1e-3)
    assert np.allclose(dense.bundle.eigenvalues, wide.bundle.eigenvalues, atol=1e-3)


@pytest.mark.slow
def test_a_regression_and_a_novelty_model_may_be_wide(tmp_path):
    def samples(size, seed):
        hidden = np.random.default_rng(seed).uniform(-1, 1, (size, 2))
        return hidden @ np.random.default_rng(0).normal(size=(2, WIDTH)), 50 + hidden @ [9, 4]

    (X, y), (new, truth) = samples(30, 1), samples(50, 2)
    settings = {"encoder": "angle", "components": "all", "feature_scale": 0.2, "shots": 20_000}
    regressor = EQSRegressor(**settings).fit(X, y)
    assert regressor.score(new, truth) > 0.95
    regressor.save(tmp_path / "m")
    with Server(tmp_path) as server:
        answer = server.post("/v1/models/m/predict", json={"features": new[0].tolist()}).json()
    assert answer["value"] == pytest.approx(truth[0], abs=2)
    detector = EQSNoveltyDetector(**settings, rank=2).fit(X)
    assert (detector.predict(new / 2) == 1).mean() > 0.9
    assert (detector.predict(3 * blobs(20, 0)[0]) == -1).all()


@pytest.mark.slow
def test_a_wide_svm_imports_and_another_kernel_is_refused():
    (X, y), new = blobs(24, 0), blobs(100, 1)[0] / 4
    original = SVC(kernel=angle_kernel).fit(X / 4, y)
    imported = import_model(original, X / 4, feature_map="angle")
    assert imported.bundle_.simulator == "mps"
    assert imported.score(new, original.predict(new)) >= 0.97
    other = SVC(kernel=lambda a, b: angle_kernel(2 * a, 2 * b)).fit(X / 4, y)
    with pytest.raises(InputError, match="is not the fidelity"):
        import_model(other, X / 4, feature_map="angle")


@pytest.mark.slow
def test_auto_goes_wide_only_where_that_is_clearly_better_and_allowed(tmp_path):
    generator = np.random.default_rng(0)
    rows = generator.normal(size=(240, WIDTH)) * 0.02 + generator.uniform(-1, 1, (240, 1))
    waves = write_table(tmp_path / "waves.csv", rows, np.sin(14 * rows.mean(axis=1)) > 0)
    assert read_features(waves, "last", allow_wide=True).num_qubits == WIDTH
    assert read_features(waves, "last").num_qubits == 5
    plain = write_table(tmp_path / "plain.csv", *blobs(40, 0))
    assert read_features(plain, "last", allow_wide=True).num_qubits == 5
    assert not BuildSettings(simulator="dense").allows_wide
    assert BuildSettings(shots=100, coupling="line", readout="outcomes").allows_wide
    for given in ({"layout": "single"}, {"max_gates": 9}, {"coupling": "grid"}):
        assert BuildSettings(**given).allows_wide
        assert not BuildSettings(**given, readout="outcomes").allows_wide


def test_a_concentrated_kernel_is_named_with_its_remedy():
    classifier = EQSClassifier("angle", components="all", feature_scale=2, preset="paper", rank=1)
    warnings = " ".join(classifier.fit(*blobs(20, 0)).bundle_.measured["warnings"])
    assert "the kernel has concentrated" in warnings
    assert "lower --feature-scale" in warnings


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        ("--encoder zz", "pass --entanglement linear"),
        ("--simulator dense", "use --simulator mps"),
        ("--max-qubits 20", "would need 26 qubits, over the limit of 20"),
        ("--layout single --rank 2", "--layout single with --rank 2 needs state vectors"),
        ("--readout local --preset paper", "--readout local does not combine with --preset"),
        ("--kernel projected --subsystems 0,1", "has several qubits, which needs state vectors"),
        ("--max-gates 10 --readout outcomes", "has at least 25"),
        ("--coupling grid --layout per-label", "use --coupling line"),
        ("--components some", "a whole number of at least 1, or all"),
        ("--encoder zz --entanglement linear --max-bond 2", "--max-bond"),
    ],
)
def test_what_cannot_be_wide_is_refused_with_the_remedy(folder, capsys, flags, complaint):
    usual = "--target last --encoder angle --components all --feature-scale 0.2 --name m"
    line = f"build {folder / 'train.csv'} --models {folder} {usual} {flags}"
    assert main(shlex.split(line)) != 0
    assert complaint in capsys.readouterr().err


def test_a_training_circuit_over_the_bond_limit_is_named(tmp_path):
    data = clusters((3, 3), WIDTH, spread=0.1)
    pairs = "".join(f"h q[{q}];\ncx q[{q}], q[{WIDTH - 1 - q}];\n" for q in range(WIDTH // 2))
    # With these, no other order of the qubits helps.
    pairs += "rx(1) q;\n" + "".join(
        f"cu1({a * b}) q[{a}], q[{b}];\n" for b in range(WIDTH) for a in range(b)
    )
    samples = [*data.samples, Sample("deep.qasm", "a", f"qreg q[{WIDTH}];\n{pairs}".encode())]
    with pytest.raises(InputError, match=r"deep\.qasm:15: .*--max-bond"):
        build(Dataset(samples, WIDTH), "m", tmp_path)


def test_entanglement_is_a_setting_of_narrow_maps_too(folder):
    settings = FeatureSettings("zz", "none", components=3, entanglement="linear")
    encoder = read_features(folder / "train.csv", "last", settings).encoder
    assert {op.qubits for op in encoder.encode([1.0] * WIDTH) if op.controls} == {(1, 0), (2, 1)}
