"""Stored bundles with the optional parts of format 1: an encoder, votes, and subsystems."""

import pytest

from eqs_serve import load_bundle
from tests.conftest import ROOT

CENTRES = {"a": [0, 0], "b": [2, 0], "c": [0, 2]}  # of the rows that both were trained on


@pytest.mark.parametrize(
    ("folder", "ties", "subsystems"),
    [("1-imported", "first", None), ("1-projected", None, ((0,), (1,)))],
)
def test_a_stored_bundle_opens_whole(folder, ties, subsystems):
    model = load_bundle(ROOT / "tests/bundle/formats" / folder)
    assert (model.bundle.baseline.ties, model.bundle.baseline.subsystems) == (ties, subsystems)
    for method in ("surrogate", "kernel"):
        answers = [model.predict(features=row, shots=0, method=method) for row in CENTRES.values()]
        assert [answer.label for answer in answers] == list(CENTRES)
