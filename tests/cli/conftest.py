import shlex
from dataclasses import replace

import numpy as np
import pytest

from eqs_serve.bundle import publish
from eqs_serve.cli import main
from eqs_serve.encoders import FEATURE_MAPS, FeatureEncoder
from tests.samples import random_bundle, random_qasm


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs `eqs` beside 40 circuits in `data/`, and models of 3 qubits in `models/`.

    Model `m` takes circuits. `angle` and `amplitude` also take the features x, y and z.
    """
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data").mkdir()
    for index in range(40):
        (tmp_path / f"data/{index}.qasm").write_text(random_qasm(3, index))
    bundle, names = random_bundle(), ("x", "y", "z")
    encoders = {
        "m": None,
        "angle": FeatureEncoder(
            "angle", np.ones(3), np.zeros(3), FEATURE_MAPS["angle"](3), 0, names
        ),
        "amplitude": FeatureEncoder("amplitude", np.eye(3, 8, 2), np.ones(8), None, 0, names),
    }
    for name, encoder in encoders.items():
        publish(replace(bundle, encoder=encoder), tmp_path / "models", name)
    return lambda line: (main(shlex.split(line)), *capsys.readouterr())
