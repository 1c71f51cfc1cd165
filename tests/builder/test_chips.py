"""Building for a chip, and refusing one that would drown a model."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest
from qiskit.transpiler import generate_preset_pass_manager

from eqs_builder import BuildSettings, EQSClassifier, FeatureSettings, build, read_features
from eqs_serve import Device, DeviceError, InputError, load_bundle
from eqs_serve.cli import main
from tests.aer_noise import AerJudge
from tests.conftest import ROOT, slow
from tests.datasets import clusters
from tests.devices import RECORDED, Recording, line_target
from tests.server.harness import Server

POOR, ROUGH = "tests.devices:poor", f"{__name__}:rough"


def rough():
    """Two repetitions of zz on four qubits keep about two thirds of their signal here."""
    return Device(RECORDED, line_target(6, 0.03, 0.05), name="rough")


def write_table(name, size, seed, width=4):
    rows = np.random.default_rng(seed).normal(size=(size, width))
    value = rows[:, 0] + 0.5 * rows[:, 1] * rows[:, 2] - 0.5 * rows[:, 3]
    head = ",".join([*(f"x{k}" for k in range(width)), "y"])
    for kind, target in (("classes", value > 0), ("values", 100 + 10 * value)):
        cells = np.column_stack([rows, target])
        np.savetxt(f"{name}-{kind}.csv", cells, "%g", ",", header=head, comments="")


@pytest.fixture
def eqs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    RECORDED.jobs.clear()
    write_table("train", 200, 0)
    write_table("test", 200, 1)

    def run(line):
        status, (printed, said) = main(shlex.split(line)), capsys.readouterr()
        return json.loads(printed) if status == 0 and "--json" in line else printed + said

    return run


@pytest.mark.parametrize(
    ("kind", "task", "measure"), [("classes", "classify", "accuracy"), ("values", "regress", "r2")]
)
def test_a_model_for_a_chip_is_right_there_and_without_noise(eqs, kind, task, measure):
    flags = f"--target y --task {task} --encoder zz --device {ROUGH} --budget 8192"
    about = eqs(f"build train-{kind}.csv {flags} --name m --baseline --json")
    assert (RECORDED.jobs, about["settings"]["entanglement"]) == ([], "linear")
    assert (about["device"]["name"], about["total_shots"] <= 8192) == ("rough", True)
    ideal = eqs(f"evaluate models/m test-{kind}.csv --seed 0 --json")
    noisy = eqs(f"evaluate models/m test-{kind}.csv --noise {ROUGH} --seed 0 --json")
    assert (ideal["noise"], noisy["noise"], noisy["device"]) == (None, ROUGH, None)
    assert min(ideal[measure], noisy[measure]) > ideal[f"kernel_{measure}"] - 0.08
    assert about["device"]["quality"] == pytest.approx(noisy[measure], abs=0.07)
    assert "from a model of its noise" in eqs("inspect models/m")

    # Counts from Aer's noise model are scored by the weights for that noise, wherever they enter.
    model, aer = load_bundle("models/m", noise=ROUGH), AerJudge(rough().target)
    (routed,) = model.backend.compile(model.encode(row := [1.5, 0, 0, -1]))
    assert routed.num_nonlocal_gates() == about["device"]["two_qubit_gates"]
    counts, plain = aer.counts(routed, 100_000), load_bundle("models/m")
    wanted = list(plain.predict(features=row, shots=0).scores.values())
    found = list(plain.predict_counts(counts).scores.values())
    size = np.abs(np.subtract(wanted, 100 * (task == "regress"))).max()
    assert found == pytest.approx(wanted, abs=0.2 * size)
    eqs("export models/m --output out")
    Path("counts.json").write_text(json.dumps({"circuits/000.qasm": counts}))
    answer = json.loads(eqs("score out counts.json"))
    assert list(answer.get("scores", {"": answer.get("value")}).values()) == pytest.approx(found)


def test_a_novelty_model_for_a_chip_keeps_its_rate_of_false_alarms_there(eqs):
    write_table("normal", 600, 2)
    flags = "--target y --task novelty --false-alarms 0.1 --encoder zz"
    eqs(f"build normal-values.csv {flags} --device {ROUGH} --name m")
    rows = np.random.default_rng(3).normal(size=(1000, 4))
    for noise in (ROUGH, None):
        answers = load_bundle("models/m", noise=noise).predict_batch(rows, seed=0)
        assert 0.04 < np.mean([answer.label == "outlier" for answer in answers]) < 0.18


@pytest.mark.parametrize(
    ("kind", "task"), [("classes", "classify"), *slow(("values", "regress"), ("values", "novelty"))]
)
def test_a_device_that_would_drown_a_model_is_refused_before_any_job(eqs, kind, task):
    eqs(f"build train-{kind}.csv --target y --task {task} --encoder zz --name m")
    Path("one.csv").write_text("x0,x1,x2,x3\n0.3,0,0,0\n")
    for line in (f"predict models/m test-{kind}.csv", "predict models/m one.csv"):
        said = eqs(f"{line} --backend {POOR}")
        assert "errors of poor would drown this model" in said
        assert f"eqs build --device {POOR}" in said
        assert f"eqs refit --noise {POOR}" in said
    assert "warning: the recorded errors" in eqs(f"cost models/m one.csv --backend {POOR}")
    assert RECORDED.jobs == []
    for line in (
        f"predict models/m one.csv --backend {POOR} --ignore-noise",
        "predict models/m one.csv --backend tests.devices:recorded",
        f"evaluate models/m {'one' if task == 'novelty' else f'test-{kind}'}.csv --backend {POOR}",
    ):
        RECORDED.jobs.clear()
        assert "error:" not in eqs(line)
        assert len(RECORDED.jobs) == 1


def test_the_forecast_is_near_what_the_noise_then_does_and_a_refit_lifts_the_refusal(eqs):
    eqs("build train-classes.csv --target y --encoder zz --name m")
    said = eqs(f"predict models/m test-classes.csv --backend {POOR}")
    forecast = float(said.partition("to about ")[2][:4])
    found = eqs(f"evaluate models/m test-classes.csv --noise {POOR} --seed 0 --json")
    assert forecast == pytest.approx(found["accuracy"], abs=0.15)
    assert "not from hardware" in eqs(f"refit models/m train-classes.csv --noise {POOR} --promote")
    assert RECORDED.jobs == []
    assert '"version": 2' in eqs(f"predict models/m test-classes.csv --backend {POOR} --shots 8")


def test_circuits_are_judged_by_their_own_depth(eqs):
    data, sampler = clusters(), Recording()
    build(data, "m", settings=BuildSettings(max_gates=3))
    target = line_target(3, 0.01, 0.01)
    cancelling_nothing = generate_preset_pass_manager(0, target=target, seed_transpiler=0)
    model = load_bundle(
        "models/m", backend=Device(sampler, target, pass_manager=cancelling_nothing)
    )
    texts = [sample.text for sample in data.samples]
    model.predict_batch(texts)
    with pytest.raises(DeviceError, match="would drown"):
        model.predict_batch([text + b"cx q[0],q[1]; cx q[0],q[1];" * 150 for text in texts[::6]])
    model.predict(texts[0])
    assert len(sampler.jobs) == 2


def test_a_chip_that_has_got_worse_since_the_build_is_refused(eqs):
    eqs(f"build train-classes.csv --target y --encoder zz --device {ROUGH} --name m")
    assert "error:" not in eqs(f"predict models/m test-classes.csv --backend {ROUGH} --shots 8")
    worse = Device(sampler := Recording(), line_target(6, 0.4, 0.05), name="rough")
    with pytest.raises(DeviceError, match="would drown"):
        load_bundle("models/m", backend=worse).predict(features=[1, 0, 0, 0])
    assert sampler.jobs == []
    assert "fitted to no noise" in eqs("refit models/m train-classes.csv --promote")
    assert load_bundle("models/m").bundle.noisy is None


@pytest.mark.parametrize(
    ("width", "chip", "encoder", "expected"),
    [
        (16, "fake_torino", "auto", ("angle", 16, "mps")),
        (40, "fake_guadalupe", "auto", ("angle", 8, "dense")),
        (4, "fake_manila", "amplitude", ("amplitude", 3, "dense")),
    ],
)
def test_the_encoder_fits_the_chip_unless_one_is_named(eqs, width, chip, encoder, expected):
    write_table("wide", 60, 0, width)
    features = FeatureSettings(encoder, scaling="standard")
    data = read_features("wide-classes.csv", "y", features, allow_wide=True, device=chip)
    assert (data.encoder.kind, data.num_qubits, data.settings["simulator"]) == expected


@pytest.mark.parametrize(
    ("how", "complaint"),
    [
        ({"device": "aer"}, "--device needs a chip's recorded errors"),
        ({"device": POOR}, "poor has 5 qubits, and the inputs need 6"),
        ({"device": POOR, "preset": "paper"}, "does not combine with --preset paper"),
    ],
)
def test_a_chip_that_cannot_be_built_for_is_refused(eqs, how, complaint):
    with pytest.raises(InputError, match=complaint):
        build(clusters(num_qubits=6), "m", settings=BuildSettings(**how))


@pytest.mark.slow
def test_an_estimator_s_model_for_a_chip_is_served_under_its_noise(eqs):
    data = clusters()
    texts, labels = [s.text for s in data.samples], [s.label for s in data.samples]
    EQSClassifier(device=ROUGH, random_state=0).fit(texts, labels).save("models/m")
    expected = load_bundle("models/m", noise=ROUGH).predict(texts[0], seed=1)
    with Server("models", "--noise", ROUGH, env={"PYTHONPATH": str(ROOT)}) as server:
        answer = server.post("/v1/models/m/predict?seed=1", content=texts[0]).json()
    assert (answer["label"], answer["scores"]) == (labels[0], pytest.approx(expected.scores))
