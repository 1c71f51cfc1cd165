import json
from dataclasses import replace

import numpy as np
import pytest
from qiskit.quantum_info import Operator, partial_trace
from scipy.stats import unitary_group
from sklearn.svm import SVC

from eqs_builder import BuildSettings, Dataset, adapt
from eqs_builder.ansatz import exact
from eqs_builder.circuits.exact import exact_gates
from eqs_builder.circuits.subsystems import parse_subsystems
from eqs_builder.circuits.synthesis import qasm_header
from eqs_builder.context import open_context
from eqs_builder.kernels import Teacher
from eqs_builder.kernels import projected as preset
from eqs_builder.svm.machine import KernelSvm
from eqs_serve import BundleError, InputError, load_bundle
from eqs_serve.cli import main
from tests.builder.test_building import built
from tests.conftest import slow
from tests.datasets import clusters, qiskit_circuit, qiskit_state, write_folders
from tests.server.harness import Server


def independent_scores(train, test, subsystems, penalty):
    """Qiskit's partial traces, and scikit-learn's SVM on the kernel as the paper defines it."""

    def densities(dataset, kept):
        rest = [qubit for qubit in range(dataset.num_qubits) if qubit not in kept]
        return [partial_trace(qiskit_state(s.text), rest).data for s in dataset.samples]

    both = Dataset(train.samples + test.samples, train.num_qubits)
    parts = [densities(both, kept) for kept in subsystems]
    kernel = sum(np.einsum("aij,bji->ab", p, p).real for p in parts) / len(parts) ** 0.5
    labels, size = np.array([s.label for s in train.samples]), len(train.samples)
    svm = SVC(kernel="precomputed", C=penalty, tol=1e-8)
    return np.transpose(
        [
            svm.fit(kernel[:size, :size], labels == label).decision_function(kernel[size:, :size])
            for label in np.unique(labels)
        ]
    )


def scores_of(model, dataset, **options):
    return np.array(
        [list(model.predict(s.text, **options).scores.values()) for s in dataset.samples]
    )


@pytest.mark.parametrize("size", [1, 2, 3, 4])
def test_exact_gates_make_the_unitary(size):
    order = np.random.default_rng(size).permutation(1 << size)
    degenerate = np.eye(1 << size, dtype=complex)
    for unitary in (unitary_group.rvs(1 << size, random_state=0), degenerate, degenerate[order]):
        text = "\n".join([qasm_header(size), *exact_gates(unitary, range(size))])
        assert Operator(qiskit_circuit(text)).equiv(Operator(unitary), atol=1e-8)


@pytest.mark.parametrize(
    ("num_qubits", "text", "subsystems", "settings"),
    [
        *slow((1, None, [[0]], {})),
        (5, None, [[0, 1, 2], [3, 4]], {}),
        (5, "3,1", [[1, 3]], {"preset": "paper"}),
        *slow((5, "4/0/2", [[0], [2], [4]], {"svm_c": 100.0})),
        (6, "5,0,3/1,4", [[0, 3, 5], [1, 4]], {"svm_c": 10.0}),
        *slow((7, "1-6", [[1, 2, 3, 4, 5, 6]], {"preset": "paper"})),
    ],
)
def test_exact_scores_are_those_of_an_independent_svm(
    tmp_path, num_qubits, text, subsystems, settings
):
    shape = {"num_qubits": num_qubits, "spread": 0.5, "real": text == "3,1"}
    labels = 2 if text == "1-6" else 3
    train, test = clusters([15] * labels, **shape), clusters([3] * labels, seed=1, **shape)
    model = built(tmp_path, train, kernel="projected", subsystems=text, **settings)
    expected = independent_scores(train, test, subsystems, model.bundle.settings["svm_c"])
    assert len(model.bundle.circuits) == labels
    assert scores_of(model, test, shots=0) == pytest.approx(expected, abs=1e-3)
    assert scores_of(model, test, method="kernel") == pytest.approx(expected, abs=1e-3)
    state = qiskit_state(test.samples[0].text)
    counts = [
        state.evolve(qiskit_circuit(c.qasm)).probabilities_dict() for c in model.bundle.circuits
    ]
    assert list(model.predict_counts(counts).scores.values()) == pytest.approx(
        expected[0], abs=1e-3
    )


def test_many_qubits_take_more_circuits_and_many_samples_no_matrix(tmp_path, monkeypatch):
    monkeypatch.setattr(exact, "_MAX_MEASURED", 3)
    monkeypatch.setattr(preset, "MAX_DENSE_SAMPLES", 10)
    train, test = clusters((20, 8), 5, spread=0.6), clusters((3, 3), 5, seed=1)
    settings = {"subsystems": "0,4/2/1,3", "preset": "paper"}
    model = built(tmp_path, train, kernel="projected", **settings)
    assert [c.measured for c in model.bundle.circuits] == [(0, 2, 4), (1, 3)] * 2
    expected = independent_scores(train, test, [[0, 4], [2], [1, 3]], 1)
    for backend in ("tuned", "qulacs"):
        model = load_bundle(tmp_path / "m", backend=backend)
        assert scores_of(model, test, shots=0) == pytest.approx(expected, abs=1e-3)


def test_pooled_outcomes_keep_the_mean_and_nearly_the_variance(workers):
    data = clusters((3, 3), 5, spread=1)
    states = np.array([qiskit_state(s.text).data for s in data.samples])
    context = open_context(data, BuildSettings(kernel="projected", subsystems="1,4/0/2"), workers)
    svm = KernelSvm(np.random.default_rng(0).normal(size=(6, 2)), np.zeros(2))
    ansatz = exact.Exact(Teacher(preset.ProjectedKernel(context), svm, context.data.everything))
    surrogate = ansatz.grow(None, *ansatz.sizes())
    pooled = surrogate.expectations(context.data.states, workers)
    circuit = surrogate.readout_circuits(5)[1]
    turned = states @ Operator(qiskit_circuit(circuit.qasm)).data.T
    full = (np.abs(turned) ** 2).reshape(6, 2, 2, 8).sum(axis=2).reshape(6, 16)
    ours, theirs = surrogate.weights[:, 1], circuit.weights[:, 1]
    assert pooled @ ours == pytest.approx(full @ theirs)
    assert pooled @ ours**2 == pytest.approx(full @ theirs**2, rel=0.02)


def test_states_that_are_alike_on_the_subsystem_end_in_a_warning(tmp_path):
    data = clusters((10, 10), 2)
    wider = [replace(s, text=s.text.replace(b"qreg q[2]", b"qreg q[3]")) for s in data.samples]
    model = built(tmp_path, Dataset(wider, 3), kernel="projected", subsystems="2")
    assert "reduced states differ by only" in " ".join(model.bundle.measured["warnings"])


def test_a_stalled_svm_tries_a_looser_tolerance_and_then_warns(tmp_path, monkeypatch):
    def warnings_after(*attempts):
        monkeypatch.setattr(preset, "_ATTEMPTS", attempts)
        model = built(tmp_path, clusters(spread=1), kernel="projected", preset="paper", svm_c=1e4)
        return " ".join(model.bundle.measured["warnings"])

    assert "stopped short" in warnings_after((1e-300, 1))
    assert "stopped short" not in warnings_after((1e-300, 1), (1e-3, 2000))


@pytest.mark.parametrize("tolerance", [0.3, 1e-4])
def test_the_gap_of_a_fit_is_just_under_libsvms_tolerance(tolerance):
    rows = np.random.default_rng(0).normal(size=(200, 5))
    is_member, weights = rows[:, 0] * rows[:, 1] > 0, np.linspace(0.5, 2, 200)
    svc = SVC(C=3, tol=tolerance).fit(rows, is_member, sample_weight=weights)
    assert tolerance / 3 < preset._gap(svc, rows, is_member, weights) < 1.1 * tolerance


def test_the_commands_take_a_projected_bundle(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_folders(clusters(num_qubits=4, spread=0.2), tmp_path / "data")

    def eqs(line):
        return main(line.split()), *capsys.readouterr()

    assert eqs("build data --name m --kernel projected --subsystems 0-2/3 --baseline")[0] == 0
    about = json.loads(eqs("inspect models/m --json")[1])
    assert (about["settings"]["subsystems"], about["settings"]["rank"]) == ("0,1,2/3", None)
    assert [circuit["cx"] for circuit in about["circuits"]] == [24] * 3
    assert "0,1,2/3" in eqs("inspect models/m")[1]
    assert "0,1,2/3" in (tmp_path / "models/m/1/report.html").read_text(encoding="utf-8")
    result = json.loads(eqs("evaluate models/m data --shots 0 --json")[1])
    assert result["agreement"] == 1 >= result["accuracy"] > 0.9
    assert json.loads(eqs("evaluate models/m data --seed 0 --json")[1])["accuracy"] > 0.9
    for step in ("refit", "tune"):
        status, _, error = eqs(f"{step} models/m data")
        assert (status, "projected kernel" in error) == (1, True)


@pytest.mark.slow
def test_a_server_gives_the_svms_scores_by_both_methods(tmp_path):
    train, test = clusters(num_qubits=4), clusters((1,), 4, seed=1)
    built(tmp_path, train, kernel="projected", subsystems="0,2/3", preset="paper")
    (expected,) = independent_scores(train, test, [[0, 2], [3]], 1)
    with Server(tmp_path) as server:
        for query in ("shots=0", "method=kernel"):
            answer = server.client.post(f"/predict?{query}", content=test.samples[0].text).json()
            assert list(answer["scores"].values()) == pytest.approx(expected, abs=1e-3)


def test_adapting_is_refused_even_without_a_baseline(tmp_path):
    model = built(tmp_path, clusters(), kernel="projected", baseline=False)
    assert model.bundle.baseline is None
    with pytest.raises(BundleError, match="build it again"):
        adapt(tmp_path / "m", clusters(), gates=False)


def test_a_baseline_must_fit_its_subsystems(tmp_path):
    bundle = built(tmp_path, clusters(), kernel="projected").bundle
    for subsystems in [(), ((0, 1), ()), ((0, 1), (3,)), ((0, 0), (2,)), ((0,), (1,)), None]:
        with pytest.raises(BundleError, match=r"subsystems|support states"):
            replace(bundle, baseline=replace(bundle.baseline, subsystems=subsystems))


@pytest.mark.parametrize("text", ["0,1/2-4", " 1, 0 ; 2 - 4 ;", "0-1 4,3,2"])
def test_subsystems_have_several_spellings(text):
    assert parse_subsystems(text) == ((0, 1), (2, 3, 4))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"subsystems": "0,1/1,2"}, "0,1 and 1,2 overlap on qubit 1"),
        ({"subsystems": "0,0"}, "names a qubit twice"),
        ({"subsystems": "0-6"}, "has 7 qubits, and the most is 6"),
        ({"subsystems": "2-1"}, "no qubit or rising range"),
        ({"subsystems": ""}, "no qubit or rising range"),
        ({"subsystems": "0/3"}, "names qubit 3, and the data has 3 qubits"),
        ({"subsystems": "0,2", "coupling": "line"}, "between qubits 0 and 2"),
        ({"subsystems": "0", "kernel": "fidelity"}, "--subsystems needs --kernel projected"),
        ({"rank": 2}, "does not combine with --rank"),
        ({"layout": "single"}, "does not combine with --layout"),
        ({"build_shots": 10}, "does not combine with --build-shots"),
        ({"max_gates": 5, "sweeps": 2}, "does not combine with --max-gates, --sweeps"),
    ],
)
def test_bad_subsystems_and_flags_that_do_not_apply_are_refused(tmp_path, settings, message):
    with pytest.raises(InputError, match=message):
        built(tmp_path, clusters(), **{"kernel": "projected"} | settings)
