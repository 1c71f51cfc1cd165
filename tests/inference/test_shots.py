"""Shots, against NumPy's and SciPy's distributions."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from eqs_serve.engine.multinomial import Multinomial
from eqs_serve.engine.streams import Streams
from eqs_serve.inference import Model, Options
from tests.samples import random_bundle, random_qasm


def drawn(trials, chances, streams):
    """The counts of one measurement's outcomes, for each stream."""
    size = len(streams.states)
    counts, shots = np.zeros((size, len(chances))), np.zeros((size, 1), np.int64)
    distribution = Multinomial(np.tile(chances, (size, 1)), np.array([0, len(chances)]))
    distribution.draw(shots + trials, streams, counts, shots)
    assert (shots == trials).all()
    return counts


def binomial(trials, chance, size):
    return drawn(trials, [chance], Streams(size))[:, 0].astype(int)


def real_bundle():
    bundle = random_bundle(5, rank=32)
    qasm = "qreg q[5]; ry(0.7) q; cx q[0], q[3]; ry(-1.9) q; cx q[4], q[1];"
    return replace(bundle, circuits=tuple(replace(c, qasm=qasm) for c in bundle.circuits))


@pytest.mark.parametrize("bundle", [random_bundle(2), random_bundle(6, rank=9), real_bundle()])
def test_its_answers_have_the_models_mean_noise_and_probabilities(bundle):
    model = Model(bundle)
    qasm = random_qasm(bundle.num_qubits, seed=7)
    circuit = model.read(qasm)
    state = model.prepare(circuit)
    sharp, expected = model.predict(qasm, shots=10**9), model.predict(qasm, shots=10**9, seed=0)
    assert sharp.scores == pytest.approx(expected.scores, abs=1e-3)
    assert sharp.standard_errors == pytest.approx(expected.standard_errors, rel=0.01)
    for field in ("label", "shots", "circuits", "resolved"):
        assert getattr(sharp, field) == getattr(expected, field)
    answers = [model.score(circuit, state, Options(1000)) for _ in range(2000)]
    spread = np.std([list(answer.scores.values()) for answer in answers], axis=0)
    assert spread == pytest.approx(
        1000 * np.array(list(expected.standard_errors.values())), rel=0.15
    )
    for answer in answers[:5]:
        scores, errors = (
            np.array(list(x.values())) for x in (answer.scores, answer.standard_errors)
        )
        odds = np.exp(scores / np.sqrt(bundle.temperature**2 + np.pi / 4 * np.mean(errors**2)))
        assert list(answer.probabilities.values()) == pytest.approx(odds / odds.sum())


@pytest.mark.parametrize(
    ("trials", "chance"),
    [(9, 0.3), (40, 0.5), (512, 0.04), (512, 0.93), (10**9, 2e-8), (10**9, 0.4)],
)
def test_the_hits_are_binomial(trials, chance):
    hits = np.sort(binomial(trials, chance, 20_000))
    found = np.searchsorted(hits, hits, "right") / len(hits)
    # By the Dvoretzky-Kiefer-Wolfowitz inequality, a sound sampler fails once in 10^10 runs.
    assert np.abs(found - stats.binom.cdf(hits, trials, chance)).max() < 0.025


@pytest.mark.parametrize(
    ("trials", "chance"), [(3, 0.2), (2048, 2e-4), (31, 0.5), (32, 0.5), (2048, 0.01), (2048, 0.7)]
)
def test_each_number_of_hits_is_as_likely_as_it_should_be(trials, chance):
    found = np.bincount(binomial(trials, chance, 400_000), minlength=trials + 1)
    expected = found.sum() * stats.binom.pmf(np.arange(trials + 1), trials, chance)
    common = expected > 20
    statistic = np.sum((found - expected)[common] ** 2 / expected[common])
    assert stats.chi2.sf(statistic, common.sum()) > 1e-9


def test_a_sure_outcome_is_sure():
    found = [binomial(*pair, 1).item() for pair in [(10**9, 0.0), (10**9, 1.0), (0, 1.0)]]
    assert found == [0, 10**9, 0]


@pytest.mark.parametrize("seed", [0, 7, 2**32, 2**64 - 1])
@pytest.mark.parametrize("trials", [5, 300, 2048, 10**6])
def test_seeded_counts_are_those_of_numpy(seed, trials):
    generator = np.random.default_rng(trials)
    chances, checksums = generator.dirichlet(np.full(9, 0.3)), generator.integers(2**32, size=200)
    expected = [np.random.default_rng([seed, c]).multinomial(trials, chances) for c in checksums]
    found = drawn(trials, chances[:-1], Streams(200, [(seed, c) for c in checksums.tolist()]))
    assert (found == np.array(expected)[:, :-1]).all(axis=1).mean() > 0.98  # see multinomial.py
