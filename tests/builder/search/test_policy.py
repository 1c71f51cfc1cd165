"""The search publishes the cheapest surrogate that is as good as its teacher."""

import ast
import json

import numpy as np
import pytest

from eqs_builder import BuildSettings, Dataset, Sample, adapt, build
from eqs_builder.ansatz import ANSATZE, Size
from eqs_builder.ansatz.observed import Chances
from eqs_builder.context import open_context
from eqs_builder.search import policy
from eqs_builder.search.regret import SHOTS, Regret, RegretTest
from eqs_serve import InputError, load_bundle
from eqs_serve.cli import main
from tests.builder.search.toy_ansatz import Direct
from tests.conftest import ROOT
from tests.datasets import accuracy, clusters


def turned(gates, size=60):
    """Label k has its first qubit at the angle πk from |0⟩, and then gets the `gates`."""
    generator, samples = np.random.default_rng(size), []
    for index in range(size):
        angles = generator.normal([np.pi * (index % 2), 0, 0], 0.2)
        turns = "".join(f"ry({angle}) q[{qubit}];" for qubit, angle in enumerate(angles))
        text = f'OPENQASM 2.0; include "qelib1.inc"; qreg q[3]; {turns} {gates}'
        samples.append(Sample(f"{index}.qasm", str(index % 2), text.encode()))
    return Dataset(samples, 3)


@pytest.mark.parametrize(("gates", "wins"), [("", True), ("h q[0];", False)])
def test_a_new_ansatz_wins_just_where_it_is_the_cheapest(tmp_path, monkeypatch, gates, wins):
    monkeypatch.setattr(policy, "ANSATZE", [Direct, *ANSATZE])
    model = load_bundle(build(turned(gates), "m", tmp_path))
    assert (model.bundle.circuits[0].two_qubit_gates == 0) == wins
    assert accuracy(model, turned(gates, 100), seed=0) >= 0.99


@pytest.fixture(scope="module")
def hard():
    return clusters((40, 40, 40), 4, spread=0.7)


@pytest.mark.parametrize("layout", ["auto", "per-label"])
def test_no_default_prediction_passes_the_budget(hard, tmp_path, layout):
    folder = build(hard, "m", tmp_path, BuildSettings(budget=20, layout=layout, max_gates=4))
    for version in (folder, adapt(folder, hard, gates=False, shots="auto", promote=True)):
        model = load_bundle(version)
        assert model.predict(hard.samples[0].text).total_shots <= 20
        assert any("within --budget 20" in text for text in model.bundle.measured["warnings"])


def test_a_budget_that_no_model_fits_is_refused(hard, tmp_path):
    with pytest.raises(InputError, match=r"--budget 2 is too small.*3 circuits"):
        build(hard, "m", tmp_path, BuildSettings(budget=2, layout="per-label"))
    with pytest.raises(InputError, match="--shots 100 is over --budget 99"):
        BuildSettings(budget=99, shots=100)


def test_inspect_lists_what_more_shots_would_buy(hard, tmp_path, capsys):
    folder = build(hard, "m", tmp_path, BuildSettings(budget=64, max_gates=8))
    main(["inspect", str(folder), "--json"])
    about = json.loads(capsys.readouterr().out)
    shots, qualities = ([p[key] for p in about["frontier"]] for key in ("total_shots", "quality"))
    assert about["total_shots"] in shots
    assert min(shots) < about["total_shots"] < max(shots)
    assert qualities == sorted(qualities)
    main(["inspect", str(folder)])
    assert "this model" in capsys.readouterr().out
    assert f"<td>{qualities[-1]:.4f}</td>" in (folder / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("gain", "budget", "circuits"), [(0.01, None, 1), (0.04, None, 16), (0.01, 2**20, 16)]
)
def test_a_dear_surrogate_must_buy_the_tolerance_with_each_doubling(
    workers, gain, budget, circuits
):
    """The better one needs about 16 times the dear price, and so has to gain about 0.02."""
    context = open_context(turned(""), BuildSettings(budget=budget), workers)
    test = RegretTest(context, context.data.states, context.data.targets)
    plain = policy.Candidate(None, Regret(gain, gain + 1 / SHOTS), Size(1, 0), 0)
    better = policy.Candidate(None, Regret(0, np.where(SHOTS < 2**14, 1.0, 0)), Size(16, 0), 0)
    chosen = policy.Judge(test, 1, may_trade=True).choose([plain, better])
    assert chosen.candidate.size.circuits == circuits


def test_a_budget_is_spent_in_full_on_a_surrogate_that_falls_short(workers):
    context = open_context(turned(""), BuildSettings(budget=1000), workers)
    judge = policy.Judge(RegretTest(context, context.data.states, context.data.targets), 1)
    short = policy.Candidate(None, Regret(0.01, 0.01 + 0.1 / SHOTS), Size(1, 0), 0)
    assert judge.choose([short]).shots == 1000


def test_the_regrets_noise_has_the_covariance_of_drawn_shots():
    generator = np.random.default_rng(0)
    chances = [np.tile(row, (40_000, 1)) for row in ([0.5, 0.3, 0.2], [0.1, 0.6])]
    observed = Chances(chances, np.split(generator.normal(size=(5, 2)), [3]), np.zeros(2))
    drawn, noise = 10 * observed.drawn(100, generator), observed.noise(generator)
    assert np.cov(noise.T) == pytest.approx(np.cov(drawn.T), abs=0.03 * drawn.var(axis=0).max())


@pytest.mark.slow
def test_one_circuit_with_too_few_gates_still_comes_near_its_svm(tmp_path):
    train, test = (clusters([150] * 8, 6, seed, spread=0.55, real=True) for seed in (0, 1))
    lost = []
    for seed in range(3):
        settings = BuildSettings(layout="single", max_gates=6, seed=seed, baseline=True)
        model = load_bundle(build(train, f"m{seed}", tmp_path, settings))
        assert [circuit.two_qubit_gates for circuit in model.bundle.circuits] == [6]
        lost.append(accuracy(model, test, method="kernel") - accuracy(model, test, seed=0))
    assert np.mean(lost) <= 0.06


def test_the_search_has_few_constants():
    """Those of the optimizer, in `tuning` and `weights`, are not its policy."""
    files = (ROOT / "builder/eqs_builder/search").rglob("*.py")
    trees = [ast.parse(f.read_bytes()) for f in files if f.stem not in ("tuning", "weights")]
    names = [node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Name)]
    assert 0 < sum(n.id.isupper() and isinstance(n.ctx, ast.Store) for n in names) <= 30
