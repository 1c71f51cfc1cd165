import hashlib
import json
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from eqs_serve import BundleError, InputError, load_bundle
from eqs_serve.bundle import list_models, list_versions, publish, read_bundle
from eqs_serve.bundle.files import to_files
from tests.samples import random_bundle

FORMATS = Path(__file__).parent / "formats"
FILES = ["manifest.json", "weights.msgpack", "baseline.msgpack", "circuits/001.qasm"]


@pytest.fixture
def folder(tmp_path):
    return publish(random_bundle(), tmp_path, "m")


def edit_manifest(folder, change):
    manifest = json.loads((folder / "manifest.json").read_text())
    change(manifest)
    (folder / "manifest.json").write_text(json.dumps(manifest))


def rewrite(folder, name, data):
    (folder / name).write_bytes(data)
    edit_manifest(folder, lambda m: m["sha256"].update({name: hashlib.sha256(data).hexdigest()}))


@pytest.mark.parametrize("version", [1, 2])
def test_a_bundle_of_each_format_version_opens_whole(version):
    # Circuit 0 is x and reads outcome 1; circuit 1 is empty and reads outcomes 0 and 1.
    # The one support state is |1>. The input reads 1 with probability 1/4.
    model, text = load_bundle(FORMATS / str(version)), "qreg q[1]; ry(pi/3) q[0];"
    exact = {"left": 0.1 + 2 * 0.75, "右": -0.2 + 0.5 * 0.75 - 0.25}
    assert model.predict(text, shots=0).scores == pytest.approx(exact, abs=1e-6)
    kernel = {"left": 0.3 - 0.25, "右": 0.25}
    assert model.predict(text, method="kernel").scores == pytest.approx(kernel, abs=1e-6)
    bundle = model.bundle
    assert [values.tolist() for values in bundle.eigenvalues] == [[2], [-1, 0.5]]
    assert (bundle.default_shots, bundle.temperature, bundle.baseline.temperature) == (100, 0.5, 2)
    assert (bundle.settings, bundle.measured) == ({"rank": 2}, {"accuracy": 0.5})
    assert bundle.parent == {"version": 1}
    assert bundle.attachments == {"notes.txt": b"kept"}


def test_a_regression_has_format_3_and_opens_whole():
    # As above, with only the first label's weights.
    model, text = load_bundle(FORMATS / "3"), "qreg q[1]; ry(pi/3) q[0];"
    assert model.predict(text, shots=0).value == pytest.approx(0.1 + 2 * 0.75)
    assert model.predict(text, method="kernel").value == pytest.approx(0.3 - 0.25)
    assert (model.bundle.task, model.bundle.spread) == ("regress", 2)
    assert json.loads(to_files(model.bundle)["manifest.json"])["format_version"] == 3


def test_a_wide_model_has_format_3_and_opens_whole():
    # The circuit flips the last of 70 qubits. "same" weighs the outcome in which only that is 1,
    # and "near" all that are one flip from it. The one support state is that of the outcome.
    model, text = load_bundle(FORMATS / "3-wide"), "qreg q[70]; ry(pi/3) q[69];"
    assert model.predict(text, shots=0).scores == pytest.approx({"same": 0.85, "near": 0.5})
    kernel = model.predict(text, method="kernel").scores
    assert kernel == pytest.approx({"same": 0.25, "near": -0.75})
    stored = {name: (FORMATS / "3-wide" / name).read_bytes() for name in to_files(model.bundle)}
    assert to_files(model.bundle) == stored


def test_class_weights_dates_and_codes_have_format_4_and_open_whole():
    # The circuits are those of format 1. The angle is the level plus a tenth of the day number.
    model = load_bundle(FORMATS / "4")
    for row, angle in ((["1970-01-06", 0.25], 0.75), ([10, -99], 1)):
        answer, zero = model.predict(features=row, shots=0), np.cos(angle / 2) ** 2
        scores = np.array([0.1 + 2 * zero, -0.2 + 0.5 * zero - (1 - zero)])
        assert list(answer.scores.values()) == pytest.approx(scores, abs=1e-6)
        odds = np.exp(scores / 0.5) / [4, 1]
        assert list(answer.probabilities.values()) == pytest.approx(odds / odds.sum(), abs=1e-5)
        assert not answer.warnings
    stored = {name: (FORMATS / "4" / name).read_bytes() for name in to_files(model.bundle)}
    assert to_files(model.bundle) == stored
    assert json.loads(stored["manifest.json"])["format_version"] == 4


def test_a_local_readout_has_format_5_and_opens_whole():
    # Label a weighs z₀ by 2, with its centre at 0.5, and z₀z₁ by 1. Label b weighs ((z₁ + z₂)/2)².
    model, text = load_bundle(FORMATS / "5"), "qreg q[3]; ry(pi/3) q[1]; cx q[1], q[2];"
    assert model.predict(text, shots=0).scores == pytest.approx({"a": -3.65, "b": 1}, abs=1e-5)
    stored = {name: (FORMATS / "5" / name).read_bytes() for name in to_files(model.bundle)}
    assert to_files(model.bundle) == stored
    assert json.loads(stored["manifest.json"])["format_version"] == 5


def test_an_order_of_qubits_has_format_7_and_opens_whole():
    # Sites hold the qubits 2, 0 and 1. The score of "one" is the chance that only qubit 0 reads 1,
    # and that is also the one support state. The input reads so with probability 1/4.
    model, text = load_bundle(FORMATS / "7-order"), "qreg q[3]; ry(pi/3) q[0];"
    for options in ({"shots": 0}, {"method": "kernel"}):
        assert model.predict(text, **options).scores == pytest.approx({"one": 0.25, "other": 0.5})
    assert model.bundle.baseline.states.tensors()[1].ravel().tolist() == [0, 1]
    assert json.loads(to_files(model.bundle)["manifest.json"])["format_version"] == 7


def test_weights_for_a_chip_have_format_6_and_open_whole():
    # The circuits are those of format 1. Under noise, each weight is doubled, and the bias is 0.
    model, text = load_bundle(FORMATS / "6"), "qreg q[1]; ry(pi/3) q[0];"
    assert model.predict(text, shots=0).scores["left"] == pytest.approx(0.1 + 2 * 0.75)
    counted = model.predict_counts([{"0": 25, "1": 75}, {"0": 75, "1": 25}])
    assert counted.scores == pytest.approx({"left": 4 * 0.75, "右": 0.75 - 2 * 0.25})
    assert model.bundle.for_noise().temperature == 3
    stored = {name: (FORMATS / "6" / name).read_bytes() for name in to_files(model.bundle)}
    assert to_files(model.bundle) == stored
    assert json.loads(stored["manifest.json"])["format_version"] == 6


def test_a_gaussian_readout_has_format_7_and_opens_whole():
    # The one centre is the origin, and the one support state |1>, which is √3 from the input.
    model, text = load_bundle(FORMATS / "7"), "qreg q[1]; ry(pi/3) q[0];"
    assert model.predict(text, shots=0).value == pytest.approx(0.1 + 2 * np.exp(-0.5 / 2))
    assert model.predict(text, method="kernel").value == pytest.approx(0.3 - np.exp(-2 / 2 * 3))
    assert model.bundle.trained_on == "a chip"
    stored = {name: (FORMATS / "7" / name).read_bytes() for name in to_files(model.bundle)}
    assert to_files(model.bundle) == stored
    assert json.loads(stored["manifest.json"])["format_version"] == 7


def test_reading_and_writing_again_gives_the_same_bytes(folder):
    assert all((folder / n).read_bytes() == d for n, d in to_files(read_bundle(folder)).items())


def test_a_models_folder_means_its_highest_version(folder):
    for name in ("9", "10", "011", "latest"):
        shutil.copytree(folder, folder.parent / name)
    assert (load_bundle(folder.parent).name, load_bundle(folder.parent).version) == ("m", 10)
    assert load_bundle(folder.parent / "9").version == 9


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize(
    "harm", [Path.unlink, lambda path: path.write_bytes(path.read_bytes()[:-9])]
)
def test_a_missing_or_cut_file_is_named(folder, name, harm):
    harm(folder / name)
    with pytest.raises(BundleError, match=name):
        load_bundle(folder)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        (lambda m: m.update(format_version=99), "format version 99.*upgrade"),
        (lambda m: m.update(qubits=4), "has 3 qubits"),
        (lambda m: m.update(register={"width": 9, "active": [2, 1, 0]}), "rising order"),
        (lambda m: m.update(register={"width": 9, "active": [1]}), "register has another width"),
        (lambda m: m.update(labels=["a", "a", "b"]), "distinct labels"),
        (lambda m: m.update(default_shots="many"), "default_shots"),
        (lambda m: m["sha256"].update({"../1/manifest.json": ""}), "cannot be a bundle's file"),
        (lambda m: m["sha256"].pop("circuits/000.qasm"), "no SHA-256"),
    ],
)
def test_an_inconsistent_manifest_is_refused_with_the_cause(folder, change, complaint):
    edit_manifest(folder, change)
    with pytest.raises(BundleError, match=complaint):
        load_bundle(folder)


def test_predictions_follow_the_qasm_files(folder):
    before = load_bundle(folder).predict("qreg q[3]; h q[0];", shots=0).scores
    rewrite(folder, "circuits/000.qasm", b"qreg q[3]; h q;")
    assert load_bundle(folder).predict("qreg q[3]; h q[0];", shots=0).scores != before
    rewrite(folder, "circuits/000.qasm", b"qreg q[3];\nfoo q;")
    with pytest.raises(BundleError, match=r"circuits/000\.qasm:2: gate 'foo'"):
        load_bundle(folder)


def test_numbers_that_are_not_finite_are_refused():
    with pytest.raises(BundleError, match="finite"):
        replace(random_bundle(), bias=np.array([0, np.nan, 0]))


def test_simultaneous_publishers_each_get_a_version(tmp_path):
    bundle = random_bundle()
    with ThreadPoolExecutor(6) as pool:
        folders = set(pool.map(lambda _: publish(bundle, tmp_path, "m"), range(6)))
    assert len(folders) == 6
    assert list_versions(tmp_path / "m") == [1, 2, 3, 4, 5, 6]


def test_a_failed_write_leaves_nothing(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        publish(random_bundle(), tmp_path, "m")
    assert list(tmp_path.iterdir()) == []
    assert list_models(tmp_path) == []


@pytest.mark.parametrize("name", ["", "../up", "a/b", ".hidden", "a b", "x\n"])
def test_a_name_that_is_no_plain_folder_is_refused(tmp_path, name):
    with pytest.raises(InputError, match="cannot name a model"):
        publish(random_bundle(), tmp_path, name)
