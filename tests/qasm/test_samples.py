"""Files that real tools wrote, against the states that those tools computed."""

import csv

import numpy as np
import pytest

from eqs_serve.engine import simulate
from eqs_serve.qasm import read_qasm
from tests.qasm.oracles import refusal

# For each cause in the manifest, words of which our message must hold one.
CAUSES = {
    "noise": ["noise"],
    "classical control": ["feed-forward", "classical runtime"],
    "reset in mid-circuit": ["reset in mid-circuit"],
    "gate after measurement": ["after it is measured"],
    "unbound": ["unbound input"],
    "runtime-classical": ["classical runtime", "feed-forward"],
    "pulse-level": ["pulse-level"],
    "'q' is not defined": ["not a declared register"],
    "'w' is not defined": ["gate 'w' is not defined"],
    "needed ;": ["expected ';'"],
    "declared": ["not a declared register"],
}


def samples(shared, expect):
    with (shared / "qasm/manifest.csv").open(encoding="utf-8") as manifest:
        rows = [row for row in csv.DictReader(manifest) if row["expect"] == expect]
    return [(shared / "qasm" / row["file"], row["reason"]) for row in rows]


@pytest.mark.parametrize("shortcut", [True, False])
def test_pure_files_give_their_reference_states(shared, shortcut):
    fidelities = {}
    for path, _ in samples(shared, "pure"):
        state = simulate(read_qasm(path.read_bytes(), shortcut=shortcut))
        reference = np.load(path.with_suffix(".npy")).astype(complex)
        fidelities[path] = abs(np.vdot(state, reference / np.linalg.norm(reference))) ** 2
    assert len(fidelities) == 125
    assert {path: value for path, value in fidelities.items() if not value > 1 - 1e-5} == {}


def test_other_files_are_refused_with_their_line_and_cause(shared):
    refused = samples(shared, "refuse")
    assert len(refused) == 30
    for path, reason in refused:
        error = refusal(path.read_bytes())
        expected = [word for cause, words in CAUSES.items() if cause in reason for word in words]
        assert any(word in error.reason for word in expected), (path, error)
        assert 1 <= error.line <= len(path.read_bytes().splitlines())
