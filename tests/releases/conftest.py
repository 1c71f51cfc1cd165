import json
import shlex

import numpy as np
import pandas as pd
import pytest

from eqs_serve.cli import main


class Commands:
    """Runs `eqs` in an empty folder."""

    def __init__(self, capsys):
        self._capsys = capsys

    def __call__(self, line, status=0):
        """What it printed, on both streams."""
        found, (self.out, self.err) = main(shlex.split(line)), self._capsys.readouterr()
        assert found == status, self.err
        return self.out + self.err

    def json(self, line, status=0):
        self(f"{line} --json", status)
        return json.loads(self.out)

    def distill(self, table, flags="", status=0, name="m"):
        """A small build of the usual kind."""
        return self._build(table, f"--max-gates 2 --shots 512 {flags}", status, name)

    def build(self, table, flags="", status=0, name="m"):
        """A classifier that needs no tuning, and so is quick to make."""
        return self._build(table, f"--kernel projected {flags}", status, name)

    def _build(self, table, flags, status, name):
        table.to_csv("data.csv", index=False)
        encoder = "--encoder angle --feature-scale 0.5"  # Choosing one would take most of the time.
        return self.json(f"build data.csv --target y --name {name} {encoder} {flags}", status)

    def refit(self, table, flags="", status=0, parent="models/m"):
        table.to_csv("new.csv", index=False)
        return self.json(f"refit {parent} new.csv {flags}", status)


@pytest.fixture
def eqs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    return Commands(capsys)


def two_columns(size=200, seed=0):
    """The label is the sign of a."""
    a, b = np.random.default_rng(seed).normal(size=(2, size))
    return pd.DataFrame({"a": a, "b": b, "y": np.where(a > 0, "high", "low")})


def shuffled(table):
    return table.assign(y=np.random.default_rng(1).permutation(table.y))


def right(answers, truth):
    labels = [answer["label"] if isinstance(answer, dict) else answer.label for answer in answers]
    return np.mean(np.array(labels) == truth)
