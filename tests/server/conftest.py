from dataclasses import replace

import numpy as np
import pytest

from eqs_serve import load_bundle
from eqs_serve.bundle import publish, read_bundle
from eqs_serve.encoders import FEATURE_MAPS, Column, FeatureEncoder
from tests.conftest import ROOT
from tests.samples import random_bundle, value_bundle
from tests.server.harness import Server

KEY = "sesame"
ODD_LABELS = ("<img src=x onerror=alert(1)>", '猫"\n')
FEATURE_NAMES = ("size", "<b>weight</b>", "âge")
ODD_CATEGORY = '<img src=x>, "grün"'
COLUMNS = {
    "id": Column(is_used=False),
    "<i>size</i>": Column(None, 4.5, 2.0, 9.0, may_be_missing=True),
    "colour": Column(("", ODD_CATEGORY, "red (dark)"), "red (dark)", may_be_missing=True),
    "code": Column(("01", "3", "None"), "3"),
}
REPORT = b"<title>Report</title><script>document.title = 'A script ran'</script>"
FITS = {"on": "held-out", "r2": 0.8, "kernel_r2": 0.95, "rmse": 3.04}
MEASURED = {
    "on": "held-out",
    "samples": 40,
    "accuracy_kind": "plain",
    "accuracy": 0.9,
    "kernel_accuracy": 0.925,
    "constant_accuracy": 0.5,
    "rbf_accuracy": 0.95,
    "warnings": ["the model never predicts '<img src=x>'"],
}


@pytest.fixture(scope="session")
def models(tmp_path_factory):
    """`small` has two versions, `odd` has awkward labels and no baseline, `wide` has 20 qubits."""
    folder = tmp_path_factory.mktemp("models")
    publish(random_bundle(seed=1), folder, "small")
    publish(replace(random_bundle(seed=2), attachments={"report.html": REPORT}), folder, "small")
    publish(random_bundle(labels=ODD_LABELS, support=0), folder, "odd")
    publish(random_bundle(20, labels=("a", "b"), rank=1, support=0), folder, "wide")
    (folder / "README.md").write_text("A stray file.")
    return folder


@pytest.fixture(scope="session")
def model(models):
    return load_bundle(models / "small")


@pytest.fixture(scope="session")
def table_server(tmp_path_factory):
    """`table` takes three numbers as angles, `images` 784 amplitudes, `mixed` `COLUMNS`."""
    folder = tmp_path_factory.mktemp("tables")
    zz = FeatureEncoder("zz", np.full(3, 0.5), np.ones(3), FEATURE_MAPS["zz"](3), 0, FEATURE_NAMES)
    table = replace(random_bundle(), settings={"target": "kind"}, measured={"accuracy": 0.75})
    publish(replace(table, encoder=zz), folder, "table")
    names, columns = zip(*COLUMNS.items(), strict=True)
    mixed = FeatureEncoder("amplitude", np.ones(7), np.zeros(7), None, 1.0, names, columns)
    layout = {"columns": ["note", "kind", *names], "features": [2, 3, 4, 5], "target": 1}
    settings = {"table": layout | {"first_index": None}}
    publish(replace(table, encoder=mixed, measured=MEASURED, settings=settings), folder, "mixed")
    sold = Column(None, 19905.0, 19723.0, 20088.5, is_date=True)
    dated = FeatureEncoder(
        "amplitude", np.full((1, 7), 0.01), np.full(7, -198.0), None, 1, ("sold",), (sold,)
    )
    publish(replace(table, encoder=dated), folder, "dated")
    imported = {"accuracy": 1.0, "agreement": 0.98, "verified": "Its kernels match on 20 rows."}
    publish(replace(table, measured=imported, settings={"imported": "QSVC"}), folder, "imported")
    amplitude = FeatureEncoder("amplitude", np.ones(784), np.zeros(784))
    publish(replace(random_bundle(10), encoder=amplitude), folder, "images")
    fits = {"r2": 0.85, "kernel_r2": 0.875, "rmse": 2.5}
    publish(value_bundle("regress", measured=fits).rescaled(1000, 5e6), folder, "regression")
    fuel = value_bundle("regress", encoder=mixed, measured=FITS, settings={"target": "<i>mpg</i>"})
    publish(fuel, folder, "fuel")
    publish(value_bundle("novelty", measured={"false_alarms": 0.05}), folder, "novelty")
    publish(read_bundle(ROOT / "tests/bundle/formats/3-wide"), folder, "chain")
    with Server(folder, "--shadow", 1, "--grpc-port", 0) as running:
        yield running


@pytest.fixture(scope="session")
def server(models):
    flags = "--max-bytes", 1_000_000, "--max-batch", 50, "--shadow", 0, "--grpc-port", 0
    with Server(models, *flags) as running:
        yield running


@pytest.fixture(scope="session")
def device_server(models):
    """`small` on a fake device, which logs each job. It needs `KEY`, and takes small batches."""
    flags = "--only", "small", "--backend", "tests.server.scheduling.test_devices:manila"
    with Server(models, *flags, "--max-batch", 2, env={"EQS_API_KEYS": KEY}) as running:
        yield running
