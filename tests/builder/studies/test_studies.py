import json
import shlex

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator
from scipy.stats import special_ortho_group, unitary_group
from sklearn.svm import SVC

from eqs_builder.circuits.aqce import Aqce
from eqs_builder.states.spectrum import Spectrum
from eqs_builder.studies import STUDIES, Parts, Result, run_study, subject
from eqs_builder.studies.angles import from_angles, to_angles
from eqs_builder.studies.gradients import loss_and_gradient
from eqs_builder.studies.low_rank import gates_against_qubits
from eqs_builder.studies.published import CLAIMS, compare
from eqs_serve.cli import main
from eqs_serve.sources import read_dataset
from tests.builder.paper.test_measured import states_of
from tests.builder.test_building import built
from tests.datasets import accuracy, clusters, write_folders

TRAIN, TEST = (clusters((12, 12, 8), 5, seed, spread=0.7) for seed in (0, 1))
TRUTH = np.repeat([0, 1, 2], (12, 12, 8))


def study(name, train=TRAIN, test=TEST, **settings):
    return run_study(name, [Parts("d", train, test)], STUDIES[name].settings(**settings)).tables


@pytest.fixture(scope="module")
def dense():
    """Each label's intercept and dense eigenpairs, and the test states."""
    train, found = states_of(TRAIN), []
    for label in range(3):
        svm = SVC(kernel="precomputed").fit(np.abs(train.conj() @ train.T) ** 2, label == TRUTH)
        support = train[svm.support_]
        values, vectors = np.linalg.eigh((support.T * svm.dual_coef_[0]) @ support.conj())
        order = np.argsort(-np.abs(values))
        found.append((svm.intercept_[0], values[order], vectors[:, order]))
    test = states_of(TEST)
    terms = np.array([np.abs(test.conj() @ vectors) ** 2 * values for _, values, vectors in found])
    scores = np.cumsum(terms, axis=2).T + [bias for bias, _, _ in found]  # (rank, test, label)
    return scores, np.array([values for _, values, _ in found]), terms


def test_the_spectrum_study_agrees_with_dense_algebra(dense, monkeypatch):
    scores, values, terms = dense
    tables = study("spectrum", rank=3)
    for rank, row in enumerate(tables["truncation"], 1):
        share = np.mean((values[:, :rank] ** 2).sum(axis=1) / (values**2).sum(axis=1))
        expected = share, np.abs(scores[rank - 1] - scores[-1]).max(), np.abs(values[:, rank]).max()
        assert (row["share"], row["largest_shift"], row["bound"]) == pytest.approx(expected, 5e-3)
        assert row["holds_for_each_label"]
    for label, row in enumerate(tables["first_eigenvector"]):
        means = [terms[label, other == TRUTH, 0].mean() / values[label, 0] for other in range(3)]
        assert row["each_class"] == pytest.approx(means, abs=2e-3)
        assert row["own_class"] == row["each_class"][label]
    monkeypatch.setattr(Spectrum, "truncation_error", lambda *_: 0.01)
    assert not study("spectrum", rank=1)["truncation"][0]["holds_for_each_label"]


def test_accuracy_and_gates_are_those_of_built_bundles(dense, tmp_path):
    scores, settings = dense[0], {"rank": 3, "fidelity": 0.97, "max_gates": 24}
    rows, gates = study("accuracy", **settings)["accuracy"], study("gates", **settings)["gates"]
    for rank in (1, 3):
        model = built(tmp_path, TRAIN, preset="paper", **settings | {"rank": rank})
        row, counts = rows[rank - 1], [c.two_qubit_gates for c in model.bundle.circuits]
        assert row["svm"] == np.mean(scores[-1].argmax(axis=1) == TRUTH)
        assert row["exact_low_rank"] == np.mean(scores[rank - 1].argmax(axis=1) == TRUTH)
        assert row["surrogate"] == accuracy(model, TEST, shots=0)
        assert gates[rank - 1]["each_label"] == counts
        assert gates[rank - 1]["at_cap"] == counts.count(24)


def test_growth_with_qubits_leaves_out_capped_circuits():
    rows = [{"K": 1, "qubits": n, "mean": min(3 * 2**n, 99), "at_cap": n > 5} for n in (2, 3, 5, 9)]
    (growth,) = gates_against_qubits({"gates": rows})["growth_with_qubits"]
    assert growth == {"K": 1, "fitted_on": [2, 3, 5], "factor_a_qubit": pytest.approx(2)}


def test_the_baselines_are_mean_fidelities():
    fidelities = np.abs(states_of(TEST).conj() @ states_of(TRAIN).T) ** 2
    means = np.array([fidelities[:, label == TRUTH].mean(axis=1) for label in range(3)])
    rows = {row["method"]: row for row in study("baselines", rank=1, trials=300)["baselines"]}
    assert rows["nearest centroid"]["accuracy"] == np.mean(means.argmax(axis=0) == TRUTH)
    assert [rows[f"{size} a label"]["circuits"] for size in (1, 5, 10)] == [3, 15, 28]
    every = np.stack(np.meshgrid(range(12), range(12, 24), range(24, 32)), -1).reshape(-1, 3)
    single = (fidelities[:, every].argmax(axis=2) == TRUTH[:, None]).mean(axis=0)
    found = rows["1 a label"]["accuracy"], rows["1 a label"]["deviation"]
    assert found == pytest.approx((single.mean(), single.std()), abs=0.015)


def test_fifteen_angles_give_any_gate():
    gates = [
        *unitary_group.rvs(4, 5, random_state=0),
        *special_ortho_group.rvs(4, 5, random_state=0),
        np.eye(4),
        np.eye(4)[[0, 2, 1, 3]],
    ]
    for gate, again in zip(gates, from_angles(to_angles(np.array(gates, complex)))[0], strict=True):
        assert Operator(gate).equiv(Operator(again), atol=1e-8)


def test_gradients_match_finite_differences_of_the_papers_loss_in_qiskit():
    states, is_label, values = states_of(TEST), TRUTH == 2, np.array([3.0, -2.0, 1.0])
    pairs = np.array([[0, 4], [1, 2], [2, 4]])
    angles = np.random.default_rng(0).uniform(0, 2 * np.pi, (3, 15))

    def loss(angles):
        circuit = QuantumCircuit(5)
        for row, (a, b) in zip(angles, pairs.tolist(), strict=True):
            layer = [(name, [qubit]) for qubit in (a, b) for name in ("rz", "ry", "rz")]
            steps = [*layer, *((name, [a, b]) for name in ("rxx", "ryy", "rzz")), *layer]
            for angle, (name, qubits) in zip(row, steps, strict=True):
                getattr(circuit, name)(angle, *qubits)
        p = 1 / (1 + np.exp(-(np.abs(states @ Operator(circuit).data[:, :3].conj()) ** 2 @ values)))
        return -np.mean(24 / 32 * is_label * np.log(p) + 8 / 32 * ~is_label * np.log(1 - p))

    steps = 1e-5 * np.eye(45).reshape(45, 3, 15)
    slopes = [(loss(angles + step) - loss(angles - step)) / 2e-5 for step in steps]
    found, gradient = loss_and_gradient(angles, pairs, values, states.astype("c8"), is_label)
    assert found == pytest.approx(loss(angles), rel=1e-5)
    assert gradient.ravel() == pytest.approx(slopes, abs=1e-4 * np.abs(slopes).max())


def test_random_starts_lose_their_gradients_with_width_and_the_surrogate_does_not():
    narrow, wide = (
        study("gradients", clusters((8, 8), n, spread=0.2), None, rank=1, trials=3)["median"][0]
        for n in (4, 10)
    )
    for start in ("random_angles", "random_circuit"):
        assert wide[start] < narrow[start] / 100
        assert wide[start] < wide["surrogate"] / 100


def test_noise_costs_gates_only_when_shots_are_few():
    fine, coarse = (
        study("noise", per_label=6, rank=3, max_gates=48, build_shots=shots)
        for shots in (10**12, 30)
    )
    assert fine["summary"][0]["labels_under_20_percent"] == 3
    assert coarse["summary"][0]["percent_more"] > 50
    assert fine["cost"][0]["support_circuits"] <= 18
    assert coarse["cost"][0]["hadamard_tests"] > fine["cost"][0]["hadamard_tests"]


def test_a_comparison_says_what_agrees_what_differs_and_what_is_missing():
    row = {"data": "d", "K": 6, "svm": 0.98, "surrogate": 0.815, "lost_to_circuit": 0.0}
    result = Result("accuracy", {}, {"accuracy": [row, row | {"data": "e", "svm": 0.819}]}, [])
    assert [(r["paper"], r["verdict"]) for r in compare(result, {"d": "vqe-12"})] == [
        ("0.014", "not measured"),
        ("0.819", "differs"),
        ("0.812", "agrees"),
        ("0.000", "agrees"),
    ]


@pytest.fixture
def eqs(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_folders(TRAIN, tmp_path / "mnisq/train")
    write_folders(TEST, tmp_path / "mnisq/test")
    write_folders(clusters((6, 6), labels=["$\\frac$", "猫"]), tmp_path / "flat")
    return lambda line: (main(["study", *shlex.split(line)]), *capsys.readouterr())


@pytest.mark.slow
@pytest.mark.parametrize("name", STUDIES)
def test_each_study_prints_draws_and_has_the_cells_that_the_paper_gives(eqs, tmp_path, name):
    status, out, err = eqs(f"{name} mnisq flat --rank 3 --plot a.svg --json")
    tables = json.loads(out)["tables"]
    assert (status, "beside_the_paper" in tables) == (0, False)
    assert "flat: it has no test part" in err
    assert "mnisq: it has no test part" not in err
    assert "flat" in (tmp_path / "a.svg").read_text(encoding="utf-8")
    for claim in (c for claims in CLAIMS.values() for c in claims if c.study == name):
        assert {claim.column, *claim.where} <= set(tables[claim.table][0])
    assert "BESIDE THE PAPER" in eqs(f"{name} flat --rank 1 --paper mnisq")[1]


def test_a_tables_encoder_is_fitted_on_its_training_rows(eqs, tmp_path, monkeypatch):
    rows = np.random.default_rng(0).normal(size=(40, 2)) + np.repeat([[0], [5]], 20, axis=0)
    lines = [f"{x},{y},{'ab'[index // 20]}" for index, (x, y) in enumerate(rows)]
    (tmp_path / "t.csv").write_text("\n".join(["x,y,kind", *lines]))
    sizes, fit = [], subject.fit_encoder

    def spy(source, found, *more):
        sizes.append(len(found.samples))
        return fit(source, found, *more)

    monkeypatch.setattr(subject, "fit_encoder", spy)
    (row,) = json.loads(eqs("accuracy t.csv --target kind --rank 1 --json")[1])["tables"][
        "accuracy"
    ]
    assert (sizes, row["qubits"], row["svm"]) == ([20], 2, 1)


def test_studies_share_circuits_through_a_cache(eqs, monkeypatch):
    assert eqs("accuracy mnisq --rank 2 --cache kept")[0] == 0
    expected = eqs("gates mnisq --rank 2")[1]
    monkeypatch.setattr(Aqce, "grow", lambda *_: pytest.fail("a circuit was grown again"))
    assert eqs("gates mnisq --rank 2 --cache kept")[1] == expected


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("spectrum flat flat", "flat is given twice"),
        ("spectrum flat mnisq --paper mnisq", "one name for each DATA"),
        ("spectrum flat --plot a.doc", "--plot must end in"),
        ("spectrum flat --split val", "not divided into parts"),
        ("spectrum flat gone", "gone does not exist"),
        ("gates flat --rank 0", "--rank must be"),
        ("gradients narrow", "narrow: these are gradients of two-qubit gates"),
        ("spectrum lone", "lone: no label has two samples"),
    ],
)
def test_bad_requests_are_refused(eqs, tmp_path, line, message):
    write_folders(clusters(num_qubits=1), tmp_path / "narrow")
    write_folders(clusters((1, 1)), tmp_path / "lone")
    status, out, err = eqs(line)
    assert (status, out, message in err) == (1, "", True)


def test_a_flag_of_another_study_is_refused(eqs):
    with pytest.raises(SystemExit):
        eqs("accuracy flat --build-shots 100")


@pytest.mark.slow
def test_the_real_baselines_are_the_reference_figures(shared):
    path = shared / "data/vqe-08.tar.xz"
    parts = (read_dataset(path, split=split) for split in ("train", "test"))
    rows = {row["method"]: row for row in study("baselines", *parts, rank=1)["baselines"]}
    assert rows["nearest centroid"]["accuracy"] == pytest.approx(0.9867, abs=1e-4)
    assert rows["SVM"]["accuracy"] == 1
