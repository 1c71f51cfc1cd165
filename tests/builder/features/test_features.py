"""From a table to a served answer, on the command line."""

import json

import numpy as np
import pytest
from sklearn.datasets import load_iris, load_wine
from sklearn.decomposition import PCA
from sklearn.preprocessing import StandardScaler

from eqs_builder import FeatureSettings, read_features
from eqs_serve import InputError, load_bundle
from eqs_serve.cli import main
from eqs_serve.engine import simulate


def write(path, rows, labels, names=None):
    names = names or [f"f{index}" for index in range(rows.shape[1])]
    lines = [
        ",".join([*map(str, row), str(label)]) for row, label in zip(rows, labels, strict=True)
    ]
    path.write_text("\n".join([",".join([*names, "kind"]), *lines]))
    return path


@pytest.fixture
def iris(tmp_path):
    rows, classes = load_iris(return_X_y=True)
    # Units far from radians, so that only a chosen scale can work.
    return write(tmp_path / "iris.csv", rows * [1e3, 1, 1e-3, 50], classes)


def run(capsys, *arguments):
    assert main([*map(str, arguments), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.slow
@pytest.mark.parametrize("encoder", ["amplitude", "zz"])
def test_a_table_builds_evaluates_and_refits(iris, tmp_path, capsys, encoder):
    flags = ["--target", "kind", "--encoder", encoder, "--name", "m", "--models", tmp_path]
    built = run(capsys, "build", iris, *flags, "--max-gates", 6)
    assert (built["features"], built["settings"]["scaling"]) == (4, "standard")
    assert run(capsys, "evaluate", built["path"], iris, "--shots", 0)["accuracy"] > 0.93
    refitted = load_bundle(run(capsys, "refit", built["path"], iris)["path"])
    assert refitted.predict(features=[5100, 3.5, 0.0014, 10], shots=0).label == "0"


def test_raw_amplitudes_stay_where_they_do_as_well(tmp_path):
    rows, classes = load_iris(return_X_y=True)
    table = write(tmp_path / "t.csv", rows, classes)
    encoder = read_features(table, "kind", FeatureSettings("amplitude")).encoder
    expected = rows[7] / np.linalg.norm(rows[7])
    np.testing.assert_allclose(simulate(encoder.encode(rows[7])), expected, atol=1e-6)


@pytest.mark.slow
def test_the_scale_follows_the_detail_that_the_labels_have(tmp_path):
    x = np.random.default_rng(0).uniform(-1, 1, (200, 3))
    scales = [
        read_features(write(tmp_path / "t.csv", x, labels), "kind").settings["feature_scale"]
        for labels in (x.sum(axis=1) > 0, x.prod(axis=1) > 0)
    ]
    assert scales[0] < scales[1]


def test_components_are_those_of_the_standardized_columns(tmp_path):
    rows, classes = load_wine(return_X_y=True)
    settings = FeatureSettings("angle", feature_scale=0.5, components=3)
    encoder = read_features(write(tmp_path / "t.csv", rows, classes), "kind", settings).encoder
    expected = PCA(3).fit_transform(StandardScaler().fit_transform(rows))
    expected *= 0.5 / np.sqrt(expected.var(axis=0).mean())
    np.testing.assert_allclose(rows @ encoder.weights + encoder.offset, expected, atol=1e-8)


def test_a_circuits_inputs_take_the_columns_of_their_names(iris, tmp_path):
    (file := tmp_path / "map.qasm").write_text(
        "input float f3; input float f1; qubit[2] q; ry(f3) q[0]; ry(f1) q[1];", encoding="utf-16"
    )
    dataset = read_features(iris, "kind", FeatureSettings(str(file), scaling="none"))
    assert dataset.encoder.names == ("f3", "f1")
    assert dataset.samples[0].features.tolist() == [10, 3.5]


def test_an_encoder_that_does_not_fit_is_refused(iris, tmp_path):
    (file := tmp_path / "map.qasm").write_text("input float x;\nqubit q;\nry(x) q;")
    with pytest.raises(InputError, match="1 input, and the data has 4 features: pass --components"):
        read_features(iris, "kind", FeatureSettings(str(file)))
    file.write_text("input float f0; qubit q; ry(arcsin(f0)) q;")
    with pytest.raises(InputError, match=r"iris.csv:2: an angle of the encoder is not finite"):
        read_features(iris, "kind", FeatureSettings(str(file), scaling="none"))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "name its column of labels with --target"),
        (["--encoder", "zz"], "name its column of labels with --target"),
        (["--target", "kind", "--encoder", "zx"], "must be amplitude, angle, zz or a file"),
        (["--target", "kind", "--components", "5"], "--components is 5, and the data has 4"),
        (["--target", "kind", "--encoder", "zz", "--max-qubits", "3"], "would need 4 qubits"),
    ],
)
def test_flags_that_do_not_suit_a_table_are_explained(iris, tmp_path, capsys, flags, message):
    assert main(["build", str(iris), "--name", "m", "--models", str(tmp_path), *flags]) == 1
    assert message in capsys.readouterr().err


def test_a_column_of_measurements_is_no_target(tmp_path):
    table = write(tmp_path / "t.csv", np.ones((50, 2)), np.linspace(0, 1, 50))
    with pytest.raises(InputError, match="50 different values in 50 rows"):
        read_features(table, "kind")


def test_many_columns_of_very_different_size_are_standardized(tmp_path):
    rows, classes = load_wine(return_X_y=True)
    settings = read_features(write(tmp_path / "t.csv", rows, classes), "kind").settings
    assert (settings["encoder"], settings["scaling"]) == ("amplitude", "standard")


def test_amplitudes_replace_angles_where_only_a_rows_direction_counts(tmp_path):
    generator = np.random.default_rng(0)
    directions = generator.normal(size=(300, 2))
    rows = directions * generator.lognormal(0, 4, (300, 1))
    table = write(tmp_path / "t.csv", rows, directions.prod(axis=1) > 0)
    settings = read_features(table, "kind").settings
    assert (settings["encoder"], settings["scaling"]) == ("amplitude", "none")
