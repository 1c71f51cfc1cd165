"""Bundles and pickled estimators that a release stored give the answers that it gave.

In a release's folder, `NAME.joblib` is a fitted estimator, `models/NAME/1` what it saved (less the
report), and `answers.json` has what the release said about a few inputs.
"""

import json
import pickle
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest

from eqs_serve import load_bundle
from eqs_serve.bundle.files import to_files

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
ESTIMATORS = sorted(Path(__file__).parent.glob("*/*.joblib"))


@pytest.fixture(params=ESTIMATORS, ids=lambda path: f"{path.parent.name}-{path.stem}")
def stored(request):
    path = request.param
    answers = json.loads((path.parent / "answers.json").read_text(encoding="utf-8"))
    return path, path.parent / "models" / path.stem, answers[path.stem]


def scores(model, inputs, **options):
    return np.array([list(p.scores.values()) for p in model.predict_batch(inputs, **options)])


def test_a_bundle_gives_the_same_scores_and_the_same_seeded_shots(stored):
    _, folder, said = stored
    model, inputs = load_bundle(folder), said["inputs"]
    assert scores(model, inputs, shots=0) == pytest.approx(np.array(said["exact"]), abs=1e-4)
    assert scores(model, inputs, method="kernel") == pytest.approx(
        np.array(said["kernel"]), abs=1e-4
    )
    assert scores(model, inputs, shots=500, seed=7) == pytest.approx(np.array(said["seeded"]))


def test_a_pickled_estimator_predicts_saves_and_pickles_again(stored, tmp_path):
    path, folder, said = stored
    opened = joblib.load(path)
    for estimator in (opened, pickle.loads(pickle.dumps(opened))):
        names = getattr(estimator, "feature_names_in_", None)
        inputs = said["inputs"] if names is None else pd.DataFrame(said["inputs"], columns=names)
        assert estimator.predict(inputs).tolist() == pytest.approx(said["answers"], abs=1e-3)
        if "probabilities" in said:
            expected = np.array(said["probabilities"])
            assert estimator.predict_proba(inputs) == pytest.approx(expected, abs=1e-4)
        assert getattr(estimator, "agreement_", None) == said["agreement"]
        assert estimator.get_params()["max_gates"] == said["max_gates"]
        assert to_files(estimator.bundle_) == to_files(load_bundle(folder).bundle)
        report = (estimator.save(tmp_path / "m") / "report.html").read_text(encoding="utf-8")
        assert ("Confusion matrix" in report) == ("probabilities" in said)
        assert "Leading eigenvalues" in report


@pytest.mark.parametrize("name", ["weighted", "regression", "novelty"])
def test_a_stored_model_saturates_past_its_training_range(name):
    release = Path(__file__).parent / "683e95d"
    for model in (
        load_bundle(release / "models" / name),
        joblib.load(release / f"{name}.joblib").model_,
    ):
        masses = model.bundle.encoder.columns[0].high, 7410, 1e6
        end, heavy, huge = scores(model, [[mass, 75, "gas"] for mass in masses], shots=0)
        if name == "novelty":
            assert huge < heavy < min(end, 0)
        else:
            assert end.tolist() == heavy.tolist() == huge.tolist()
