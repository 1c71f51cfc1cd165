"""How ordinary an input looks: calibrated on new ordinary inputs, and low for others."""

import json
from dataclasses import replace

import numpy as np
import pytest
from sklearn.datasets import load_breast_cancer, load_diabetes, load_wine

from eqs_builder import BuildSettings, EQSClassifier, EQSRegressor, build, read_features
from eqs_serve import BundleError, Model, load_bundle
from eqs_serve.bundle.files import to_files
from eqs_serve.cli import main
from tests.conftest import ROOT, slow
from tests.datasets import clusters
from tests.devices import line_target
from tests.samples import random_qasm

GENERATOR = np.random.default_rng(0)
MIXING = GENERATOR.normal(size=(6, 6))
X, NEW = (GENERATOR.normal(size=(size, 6)) @ MIXING + 10 for size in (400, 3000))


def shares(model, inputs, **options):
    return np.array([a.familiarity for a in model.predict_batch(inputs, seed=0, **options)])


@pytest.fixture(scope="module")
def of_rows():
    return EQSClassifier("angle", feature_scale=0.5, max_gates=4).fit(X, X[:, 0] > 10)


def test_new_ordinary_rows_get_evenly_spread_shares(of_rows):
    found, levels = shares(of_rows.model_, NEW), np.array([0.05, 0.25, 0.5, 0.9])
    np.testing.assert_allclose((found[:, None] < levels).mean(axis=0), levels, atol=0.06)
    assert 0.02 < np.mean(found < 0.05) < 0.08


def test_one_wild_cell_or_broken_correlations_are_seen(of_rows):
    assert not shares(of_rows.model_, NEW[:50] * [1, 1, 1000, 1, 1, 1]).any()
    twins = np.random.default_rng(1).normal(size=(300, 1)) + 0.05 * (X[:300] - 10)
    model = EQSRegressor("angle", feature_scale=0.5, max_gates=2).fit(twins, twins[:, 0]).model_
    assert shares(model, [[1] * 6]) > 0.1
    assert shares(model, [[1, -1] * 3]) < 0.05


@pytest.mark.parametrize("load", [load_wine, *slow(load_breast_cancer, load_diabetes)])
def test_rows_that_are_shifted_by_two_deviations_are_unfamiliar(load):
    rows, targets = load(return_X_y=True)
    kind, is_new = EQSRegressor if load is load_diabetes else EQSClassifier, np.s_[2::3]
    old = np.delete(np.arange(len(rows)), is_new)
    model = kind("amplitude", feature_scale=1, max_gates=4).fit(rows[old], targets[old]).model_
    assert np.mean(shares(model, rows[is_new]) < 0.05) < 0.12
    assert np.mean(shares(model, rows[is_new] + 2 * rows.std(axis=0)) < 0.05) >= 0.8


def test_a_few_giant_rows_do_not_hide_a_shift():
    generator = np.random.default_rng(2)
    old, new = np.exp(generator.normal(size=(2, 400, 1)) + generator.normal(size=(2, 400, 6)) / 2)
    model = EQSRegressor("angle", feature_scale=0.5, max_gates=2).fit(old, np.log(old[:, 0])).model_
    assert np.mean(shares(model, new + 2 * old.std(axis=0)) < 0.05) >= 0.8


def test_a_row_has_one_familiarity_however_it_is_answered(of_rows, tmp_path, capsys):
    folder, rows = of_rows.save(tmp_path / "m"), NEW[:3]
    model, expected = load_bundle(folder), shares(of_rows.model_, NEW)[:3].tolist()
    assert len({*expected}) == 3
    assert [model.predict(features=row, shots=0).familiarity for row in rows] == expected
    assert shares(model, list(map(model.encode, rows))).tolist() == expected
    assert shares(load_bundle(folder, backend="aer"), rows).tolist() == expected
    np.savetxt(table := tmp_path / "rows.csv", rows, delimiter=",")
    jobs = ["--backend", "aer", "--output", str(tmp_path / "jobs")]
    assert main(["submit", str(folder), str(table), *jobs]) == 0
    capsys.readouterr()
    assert main(["collect", str(tmp_path / "jobs")]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert [json.loads(line)["familiarity"] for line in lines] == expected
    assert main(["predict", str(folder), str(table), "--output", str(tmp_path / "out.csv")]) == 0
    header, first = (line.split(",") for line in (tmp_path / "out.csv").read_text().split()[:2])
    assert float(first[header.index("familiarity")]) == expected[0]


def test_it_follows_the_columns_when_a_release_reorders_them(tmp_path):
    for name, order in ("first", [0, 1, 2]), ("second", [2, 0, 1]):
        rows = np.column_stack([(X[:, :3] * [1, 100, 0.01])[:, order], X[:, 0] > 10])
        header = ",".join(["abc"[column] for column in order] + ["y"])
        np.savetxt(tmp_path / name, rows, "%g", ",", header=header, comments="")
        data = read_features(tmp_path / name, "y", task="classify")
        build(data, "m", tmp_path, BuildSettings(max_gates=2, promote=True))
    first, second = (
        shares(load_bundle(tmp_path / f"m/{v}"), NEW[:50, :3] * [1, 100, 0.01]) for v in "12"
    )
    np.testing.assert_allclose(first, second, atol=0.02)


def test_the_bundle_holds_no_training_row_for_it(of_rows):
    stored = b"".join(to_files(of_rows.bundle_).values())
    assert max(sum(cell.tobytes() in stored for cell in row) for row in X) < 6
    assert sum(cell.tobytes() in stored for cell in X.flat) == 12  # each column's two ends


@pytest.fixture(scope="module")
def circuits():
    data = clusters((400, 400, 400), num_qubits=6, spread=0.15)
    return replace(data, samples=data.samples[::2]), [s.text for s in data.samples[1::2]]


@pytest.mark.parametrize(
    "settings",
    [
        {"layout": "per-label", "max_gates": 12},
        *slow({"readout": "local", "simulator": "mps"}, {"kernel": "projected-rbf"}),
    ],
    ids=lambda settings: str(next(iter(settings.values()))),
)
def test_counts_tell_random_circuits_from_ordinary_ones_at_any_shots(circuits, settings, tmp_path):
    (data, new), others = circuits, [random_qasm(6, seed) for seed in range(100)]
    model = load_bundle(build(data, "m", tmp_path, BuildSettings(**settings)))
    for options in {}, {"shots": 0}, {"shots": 45}, {"shots": 20_000}, {"confidence": 0.99}:
        assert 0.01 < np.mean(shares(model, new, **options) < 0.05) < 0.1, options
    assert np.mean(shares(model, others) < 0.05) >= 0.95
    on_aer = Model(model.bundle, backend="aer")
    assert np.median(shares(on_aer, new[::30])) > 0.25
    assert np.median(shares(on_aer, others[:10])) < 0.05


def noisy_chip():
    from qiskit.primitives import StatevectorSampler

    from eqs_serve import Device

    return Device(StatevectorSampler(), line_target(6, 0.02, 0.06), name="noisy")


@pytest.mark.slow
def test_the_noise_of_its_own_chip_does_not_make_ordinary_circuits_unfamiliar(circuits, tmp_path):
    (data, new), chip = circuits, f"{__name__}:noisy_chip"
    folder = build(data, "m", tmp_path, BuildSettings(device=chip, max_gates=6))
    model = load_bundle(folder, noise=chip)
    assert np.mean(shares(model, new[::3]) < 0.05) < 0.12
    assert np.mean(shares(model, [random_qasm(6, seed) for seed in range(40)]) < 0.05) >= 0.9
    unaware = Model(replace(model.without_noise().bundle, noisy_familiarity=None), noise=chip)
    assert np.mean(shares(unaware, new[::3]) < 0.05) > 0.25


def test_an_older_bundle_has_none_and_one_that_does_not_fit_is_refused(of_rows):
    older = load_bundle(ROOT / "tests/bundle/formats/1")
    assert "familiarity" not in older.predict("qreg q[1];").to_dict()
    with pytest.raises(BundleError, match="familiarity is for another count of terms"):
        replace(older.bundle, familiarity=of_rows.bundle_.familiarity)
