"""Shots that go only where they can change the winner, and what they are paid for."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom

from eqs_serve import Model, Options
from eqs_serve.bundle import Baseline, Bundle, ReadoutCircuit, publish
from eqs_serve.cli import main
from eqs_serve.encoders import FEATURE_MAPS, FeatureEncoder
from eqs_serve.inference import Device
from tests.devices import Recording
from tests.samples import random_bundle

ZERO = "qreg q[1];"


def coins(*chances):
    """Label k's score is the share of zeros from circuit k, whose chance is given."""
    labels = np.eye(len(chances))
    circuits = tuple(
        ReadoutCircuit(f"{ZERO} ry({2 * np.arccos(p**0.5)}) q[0];", 0, np.array([0]), row[None])
        for p, row in zip(chances, labels, strict=True)
    )
    names = tuple("abcdefghij"[: len(chances)])
    return Bundle(names, 1, 4096, circuits, 0 * labels[0], tuple(labels), 0)


def test_a_device_is_billed_for_the_close_labels_in_at_most_four_jobs():
    sampler = Recording()
    model = Model(coins(0.6, 0.58, *[0.05] * 8), backend=Device(sampler))
    answer = model.predict(ZERO, confidence=0.99)
    assert (answer.total_shots, answer.rounds) == (sampler.total_shots, len(sampler.jobs))
    assert answer.rounds <= 4
    assert answer.total_shots < 10 * 4096 / 3
    assert max(circuits for circuits, _ in sampler.sizes[1:]) <= 2


@pytest.mark.parametrize("chances", [(0.5, 0.499), (0.02, 0.0199, 0.0199), (0.3, *[0.299] * 9)])
@pytest.mark.parametrize("confidence", [0.9, 0.99])
def test_a_near_tie_is_wrongly_resolved_no_more_often_than_allowed(chances, confidence):
    model = Model(coins(*chances))
    answers = [model.predict(ZERO, seed=seed, confidence=confidence) for seed in range(1500)]
    assert np.mean([a.resolved and a.label != "a" for a in answers]) <= 1 - confidence


@pytest.mark.parametrize(("kind", "qubits"), [("angle", 3), ("zz", 5), ("zz", 8)])
def test_rows_in_a_batch_get_the_answers_of_single_rows_and_of_qulacs(kind, qubits):
    encoder = FeatureEncoder(kind, np.ones(qubits), np.zeros(qubits), FEATURE_MAPS[kind](qubits))
    bundle = replace(random_bundle(qubits), encoder=encoder)
    model, rows = Model(bundle), np.random.default_rng(0).normal(size=(150, qubits))
    for options in ({"seed": 1}, {"seed": 1, "confidence": 0.9}, {"method": "kernel"}):
        alone = [model.predict(features=row, **options) for row in rows]
        assert model.predict_batch(rows, **options) == alone
    copies = [model.encode(row).copy() for row in rows]
    assert model.score_batch(copies, Options(0)) == model.predict_batch(rows, shots=0)
    theirs = Model(bundle, backend="qulacs").predict_batch(rows[-20:], shots=0)
    for ours, expected in zip(model.predict_batch(rows, shots=0)[-20:], theirs, strict=True):
        assert ours.scores == pytest.approx(expected.scores, abs=1e-5)


def test_the_curves_follow_the_binomial_law(tmp_path, capsys):
    """Label a wins if over half of one circuit's shots read 0, in both models."""
    circuit = ReadoutCircuit(ZERO, 0, np.array([0]), np.array([[1.0, 0]]))
    bias, state = np.array([0, 0.51]), np.array([[1, 0]], np.complex64)
    kernel = Baseline(np.repeat(state, 3, axis=0), np.eye(3, 2) * [1, 0], bias)
    publish(Bundle(("a", "b"), 1, 100, (circuit,), bias, (bias, bias), 3, kernel), tmp_path, "m")
    (tmp_path / "data/a").mkdir(parents=True)
    for index in range(600):  # Each reads 0 with chance 0.6, and gets shots of its own.
        text = f"{ZERO} ry({2 * np.arccos(0.6**0.5)}) q[0]; rz({index / 100}) q[0];"
        (tmp_path / f"data/a/{index}.qasm").write_text(text)
    line = ["evaluate", str(tmp_path / "m"), str(tmp_path / "data"), "--curve", "--seed", "0"]
    assert main([*line, "--json"]) == 0
    curves = json.loads(capsys.readouterr().out)["by_total_shots"]
    for method, circuits in (("surrogate", 1), ("kernel", 3)):
        totals, found = np.array(curves[method]).T
        expected = binom.sf(0.51 * totals / circuits, totals / circuits, 0.6)
        assert found == pytest.approx(expected, abs=0.07)
    assert main(line) == 0
    assert "kernel: total shots" in capsys.readouterr().out
