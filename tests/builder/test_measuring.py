"""Builds that measure their inputs on a device: what is sent, and what is kept."""

import json
import os
import signal
import subprocess
import sys
from itertools import combinations

import numpy as np
import pytest
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error
from qiskit_aer.primitives import SamplerV2
from sklearn.datasets import load_wine

from eqs_builder import EQSClassifier, EQSNoveltyDetector, EQSRegressor
from eqs_serve import DeviceError, InputError, Model, load_bundle
from eqs_serve.cli import main
from tests import product_sampler
from tests.conftest import ROOT
from tests.devices import Recording

DEVICE = "tests.product_sampler:device"
BUILD = f"build train.csv --target y --name m --kernel projected-rbf --backend {DEVICE}".split()


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_table(name, size, width, seed):
    generator = np.random.default_rng(seed)
    labels = np.arange(size) % 2
    rows = generator.normal(1, 0.4, (size, width)) + labels[:, None] * 2.4 / width**0.5
    header = ",".join([*(f"x{column}" for column in range(width)), "y"])
    np.savetxt(name, np.column_stack([rows, labels]), "%.6g", ",", header=header, comments="")
    return rows, labels


def sent():
    return [row.tobytes() for chances, _ in product_sampler.jobs() for row in chances]


@pytest.mark.slow
def test_a_noisy_sampler_gets_three_circuits_a_row_and_costs_little_quality():
    X, y = load_wine(return_X_y=True)
    X, is_new = X[:, [0, 6, 9, 12]], np.arange(len(y)) % 3 == 2
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.03, 2), "cx")
    noise.add_all_qubit_readout_error(ReadoutError([[0.97, 0.03], [0.08, 0.92]]))
    options = {"backend_options": {"noise_model": noise, "method": "density_matrix"}}
    sampler, accuracies = Recording(SamplerV2(seed=0, options=options)), []
    for backend in ("tuned", sampler):
        settings = {"entanglement": "linear", "kernel": "projected-rbf", "backend": backend}
        fitted = EQSClassifier("zz", **settings).fit(X[~is_new], y[~is_new])
        circuits = sum(number for number, _ in sampler.sizes)
        answers = Model(fitted.bundle_, backend=backend).predict_batch(X[is_new], seed=0)
        accuracies.append(np.mean([int(answer.label) for answer in answers] == y[is_new]))
    assert circuits == 3 * (~is_new).sum()
    assert accuracies[1] >= accuracies[0] - 0.05 >= 0.85


def test_the_bill_comes_first_and_nothing_is_bought_twice(capsys):
    write_table("train.csv", 40, 4, 0)
    assert main([*BUILD, "--max-total-shots", "122879"]) != 0
    said = capsys.readouterr().err
    assert "120 circuits in 1 job, 122,880 total shots" in said
    assert "would pass --max-total-shots 122,879" in said
    assert not sent()
    assert main([*BUILD, "--max-total-shots", "122880"]) == 0
    assert main([*BUILD, "--gamma", "0.5", "--max-total-shots", "1"]) == 0
    assert main([*BUILD, "--kernel", "projected", "--name", "linear"]) == 0
    assert len(sent()) == 120
    assert load_bundle("models/m").bundle.settings["gamma"] == 0.5
    assert main([*BUILD, "--shots", "1500"]) == 0
    assert [shots for _, shots in product_sampler.jobs()] == [1024, 476]


def test_a_clearly_worse_gamma_is_held_back_by_the_counts_in_hand(capsys):
    write_table("train.csv", 150, 4, 0)
    assert main(BUILD) == 0
    assert main([*BUILD, "--gamma", "1e6"]) == 3
    assert "clearly worse than version 1" in capsys.readouterr().err


def test_equal_rows_are_measured_once_and_a_failed_job_loses_no_other():
    rows = np.random.default_rng(0).normal(size=(150, 2))
    rows, failing, working = np.vstack([rows, rows[:9]]), Recording(fails_at=1), Recording()
    with pytest.raises(DeviceError, match="the fridge is warm"):
        EQSRegressor(kernel="projected-rbf", backend=failing).fit(rows, rows[:, 0])
    fitted = EQSRegressor(kernel="projected-rbf", backend=working).fit(rows, rows[:, 0])
    assert failing.sizes + working.sizes == [(300, 1024), (150, 1024)]
    assert fitted.score(rows, rows[:, 0]) > 0.9


def test_a_measured_detector_finds_outliers_on_its_device():
    old, new = np.random.default_rng(0).normal(size=(2, 200, 5))
    detector = EQSNoveltyDetector(kernel="projected-rbf", backend=DEVICE).fit(old)
    model = Model(detector.bundle_, backend=DEVICE)
    for rows, low, high in (new, 0.02, 0.22), (new * 0.3 + 2, 0.95, 1):
        outliers = [answer.label == "outlier" for answer in model.predict_batch(rows)]
        assert low <= np.mean(outliers) <= high


@pytest.mark.slow
def test_a_killed_build_of_a_map_that_no_bond_fits_resumes_and_predicts(capsys, tmp_path):
    pairs = np.random.default_rng(0).permutation([*combinations(range(60), 2)])[:300]
    lines = ['OPENQASM 3.0; include "stdgates.inc"; qubit[60] q;']
    lines += [f"input float x{q}; ry(x{q}) q[{q}];" for q in range(60)]
    lines += [f"cz q[{low}], q[{high}];" for low, high in pairs]
    (tmp_path / "map.qasm").write_text("\n".join(lines))
    write_table("train.csv", 80, 60, 0)
    rows, _ = write_table("test.csv", 40, 60, 1)
    build = [*BUILD, "--encoder", "map.qasm", "--job-circuits", "50", "--baseline"]
    environment = os.environ | {"KILLED_IN_JOB": "2", "PYTHONPATH": str(ROOT)}
    killed = subprocess.run([sys.executable, "-m", "eqs_serve", *build], env=environment)
    assert (killed.returncode, len(sent())) == (-signal.SIGKILL, 150)
    assert main(build) == 0
    assert main([*build, "--gamma", "0.1"]) == 0
    assert len(sent()) == len({*sent()}) == 240
    assert "predict with --backend" in capsys.readouterr().out
    assert main(["evaluate", "models/m", "test.csv", "--backend", DEVICE, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["accuracy"] >= 0.95
    with pytest.raises(InputError, match=r"'m' needs a device, such as product.*too entangled"):
        load_bundle("models/m").predict(features=rows[0])
