import sys
from dataclasses import replace

import numpy as np
import pytest

from eqs_builder import BuildSettings, Dataset, Sample, adapt, build, compiled
from eqs_builder.circuits.aqce import Aqce
from eqs_builder.runtime.checkpoints import Checkpoints
from eqs_serve import InputError, load_bundle
from eqs_serve.bundle import publish
from tests.conftest import slow
from tests.datasets import accuracy, clusters, qiskit_circuit, qiskit_state


def files_of(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def built(tmp_path, dataset, **settings):
    return load_bundle(
        build(
            dataset, "m", tmp_path, BuildSettings(**{"baseline": True, "promote": True} | settings)
        )
    )


@pytest.mark.parametrize("layout", ["per-label", *slow("single")])
@pytest.mark.parametrize(
    ("labels", "num_qubits", "real"),
    [(2, 4, True), *slow((2, 1, False), (10, 5, False))],
)
def test_auto_keeps_the_svms_accuracy_on_new_circuits(tmp_path, layout, labels, num_qubits, real):
    shape = {"num_qubits": num_qubits, "real": real, "spread": 0.15}
    model = built(tmp_path, clusters([15] * labels, **shape), layout=layout)
    test = clusters([20] * labels, seed=1, **shape)
    assert accuracy(model, test, seed=0) >= accuracy(model, test, method="kernel") - 0.03 > 0.85
    assert len(model.bundle.circuits) == (1 if layout == "single" else labels)
    text = test.samples[0].text
    counts = [
        qiskit_state(text).evolve(qiskit_circuit(c.qasm)).probabilities_dict()
        for c in model.bundle.circuits
    ]
    assert model.predict_counts(counts).scores == pytest.approx(
        model.predict(text, shots=0).scores, abs=1e-3
    )


@pytest.mark.parametrize("num_qubits", [1, 2, 3])
def test_the_paper_recipe_at_full_rank_and_fidelity_is_the_svm(tmp_path, num_qubits):
    model = built(
        tmp_path, clusters(num_qubits=num_qubits), preset="paper", fidelity=0.9999, sweeps=50
    )
    for sample in clusters((2, 2, 2), num_qubits, seed=1).samples:
        kernel = model.predict(sample.text, method="kernel").scores
        assert model.predict(sample.text, shots=0).scores == pytest.approx(kernel, abs=0.05)


def test_the_paper_recipe_stops_at_its_fidelity_or_its_cap(tmp_path):
    data = clusters(num_qubits=6)
    bundle = built(tmp_path, data, preset="paper", rank=4).bundle
    assert np.min(bundle.measured["fidelities"]) > 0.6
    for label, circuit in enumerate(bundle.circuits):
        assert circuit.two_qubit_gates in range(12, 2000, 6)
        assert circuit.weights[:, label].tolist() == bundle.eigenvalues[label].tolist()
    assert bundle.bias.tolist() == bundle.baseline.bias.tolist()
    capped = built(
        tmp_path, data, preset="paper", layout="single", max_gates=14, fidelity=0.99
    ).bundle
    assert [circuit.two_qubit_gates for circuit in capped.circuits] == [14]
    assert any("gate cap" in warning for warning in capped.measured["warnings"])


def test_gates_stay_on_the_coupling_and_the_baseline_can_be_left_out(tmp_path):
    model = built(tmp_path, clusters(num_qubits=5), coupling="line", baseline=False, shots=77)
    for circuit in map(qiskit_circuit, (c.qasm for c in model.bundle.circuits)):
        pairs = [[circuit.find_bit(q).index for q in g.qubits] for g in circuit if g.name == "cx"]
        assert {abs(a - b) for a, b in pairs} == {1}
    assert not (tmp_path / "m/1/baseline.msgpack").exists()
    assert model.bundle.default_shots == 77


@pytest.mark.parametrize("preset", ["paper", *slow("auto")])
def test_a_resumed_build_on_other_threads_gives_the_same_bytes(tmp_path, monkeypatch, preset):
    data, settings = clusters(num_qubits=4, spread=0.6), BuildSettings(preset=preset, seed=3)
    whole = files_of(build(data, "m", tmp_path / "a", settings, jobs=1))
    assert files_of(build(data, "m", tmp_path / "a", replace(settings, seed=4))) != whole

    def stop(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(compiled, "release", stop)
        with pytest.raises(KeyboardInterrupt):
            build(data, "m", tmp_path / "b", settings, jobs=2)
    monkeypatch.setattr(Aqce, "grow", lambda *_: pytest.fail("finished work was done again"))
    assert files_of(build(data, "m", tmp_path / "b", settings)) == whole
    assert [path.name for path in (tmp_path / "b").iterdir()] == ["m"]


def coin_flips():
    """Label a at every angle, and a fourth as many of label b among those of the upper half."""
    angles = {"a": np.linspace(0, 3, 160), "b": np.linspace(1.5, 3, 20)}
    texts = [(k, f"qreg q[1]; ry({a}) q[0];") for k, values in angles.items() for a in values]
    return Dataset([Sample(text, label, text.encode()) for label, text in texts], 1)


def upper_label(folder):
    return load_bundle(folder).predict("qreg q[1]; ry(2.5) q[0];", shots=0).label


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["auto", "paper"])
@pytest.mark.parametrize(
    ("how", "label"),
    [({}, "a"), ({"class_weight": "balanced"}, "b"), ({"class_weight": '{"b": 9}'}, "b")],
)
def test_labels_are_weighted_only_on_request_and_a_refit_keeps_that(tmp_path, preset, how, label):
    assert upper_label(build(coin_flips(), "m", tmp_path, BuildSettings(preset, **how))) == label
    assert upper_label(adapt(tmp_path / "m", coin_flips(), gates=False)) == label


@pytest.mark.slow
def test_a_bundle_that_records_no_weighting_is_refitted_balanced_unless_told(tmp_path):
    bundle = built(tmp_path, coin_flips()).bundle
    del bundle.settings["class_weight"]
    publish(bundle, tmp_path, "old")
    assert upper_label(adapt(tmp_path / "old", coin_flips(), gates=False)) == "b"
    adapt(tmp_path / "old", coin_flips(), gates=False, class_weight="none")
    assert upper_label(adapt(tmp_path / "old", coin_flips(), gates=True)) == "a"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("dataset", "settings", "warning"),
    [
        (clusters((1, 1)), {}, "nothing was held out"),
        (clusters(spread=0.05), {}, "nearest-centroid rule does as well"),
        (clusters(num_qubits=10, spread=3), {"max_gates": 4}, "kernel has concentrated"),
        (
            clusters([20] * 8, 6),
            {"max_gates": 1, "rank": 1, "layout": "per-label"},
            "falls short of the SVM",
        ),
    ],
)
def test_trouble_is_named_in_a_warning(tmp_path, dataset, settings, warning):
    assert warning in " ".join(built(tmp_path, dataset, **settings).bundle.measured["warnings"])


def test_one_label_and_bad_settings_are_refused(tmp_path):
    with pytest.raises(InputError, match="every sample has the label 'a'"):
        build(clusters((5,)), "m", tmp_path)
    with pytest.raises(InputError, match="--rank must be a whole number of at least 1, not 0"):
        BuildSettings(rank=0)


@pytest.mark.parametrize("gates", [False, *slow(True)])
@pytest.mark.parametrize("real", [False, *slow(True)])
def test_adapting_learns_new_labels_and_records_the_parent(tmp_path, gates, real):
    parent = built(tmp_path, clusters(num_qubits=4, real=True), rank=4)
    drifted, test = (
        clusters(num_qubits=4, seed=s, real=real, spread=0.2, labels="bca") for s in (1, 2)
    )
    child = load_bundle(adapt(tmp_path / "m", drifted, gates=gates))
    assert accuracy(parent, test, shots=0) < 0.7
    assert accuracy(child, test, shots=0) > 0.9
    assert (child.version, child.bundle.parent["version"]) == (2, 1)
    assert (child.bundle.circuits[0].qasm != parent.bundle.circuits[0].qasm) == gates
    assert child.bundle.circuits[0].two_qubit_gates == parent.bundle.circuits[0].two_qubit_gates


def test_adapting_needs_exactly_the_models_labels(tmp_path):
    built(tmp_path, clusters(), preset="paper", rank=1)
    with pytest.raises(InputError, match="no label 'd'"):
        adapt(tmp_path / "m", clusters((3, 3, 3, 3)), gates=False)
    with pytest.raises(InputError, match="no circuit labelled 'c'"):
        adapt(tmp_path / "m", Dataset(clusters((3, 3)).samples, 3), gates=False)


def test_a_log_file_gets_plain_lines_and_a_terminal_gets_bars(tmp_path, capsys, monkeypatch):
    quick = BuildSettings("paper", rank=1)
    build(clusters(), "m", tmp_path, quick, show_progress=True)
    log = capsys.readouterr().err
    assert log.endswith("\n")
    assert not {"\r", "\x1b", "|"} & set(log)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    build(clusters(), "n", tmp_path, quick, show_progress=True)
    assert "\r" in capsys.readouterr().err


def test_a_checkpoint_that_cannot_be_written_names_its_path_and_leaves_no_part(tmp_path):
    resource = pytest.importorskip("resource")
    checkpoints, before = Checkpoints(tmp_path, "m"), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1 << 23, before[1]))
    try:
        with pytest.raises(OSError, match=r"\.resume-\w+.svm\.npz"):
            checkpoints.stage("svm", lambda: {"zeros": np.zeros(1 << 21)})
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]
