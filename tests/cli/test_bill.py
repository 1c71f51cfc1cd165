"""``eqs cost`` and ``--max-total-shots``, against what a sampler really receives."""

import json
from pathlib import Path

import numpy as np
import pytest

from eqs_builder import adapt
from eqs_serve import Device, DeviceError, DeviceSettings, load_bundle
from tests.datasets import clusters, write_folders
from tests.devices import RECORDED, Recording
from tests.server.harness import Server

ON_DEVICE = "--backend tests.devices:recorded"


@pytest.fixture(autouse=True)
def inputs(command):
    RECORDED.jobs.clear()
    rows = np.random.default_rng(0).normal(size=(11, 3))
    np.savetxt("rows.csv", rows, delimiter=",", header="x,y,z", comments="")
    write_folders(clusters([4] * 3), Path("set"))


@pytest.mark.parametrize(
    "asked",
    [
        "models/m data",
        "models/angle rows.csv data/0.qasm --shots 70 --job-circuits 8",
        "models/amplitude rows.csv --shots 250 --circuit-shots 100 --job-shots 700 --seed 1",
        "models/m data/0.qasm nothing.qasm data/1.qasm --job-circuits 2",
    ],
)
def test_the_bill_is_what_predict_then_sends(command, asked):
    Path("nothing.qasm").write_text("qreg q[3]; nothing q;")
    prices = "--price-per-shot 0.01 --price-per-job 0.3 --price-per-second 2"
    status, printed, said = command(f"cost {asked} {ON_DEVICE} {prices} --json")
    assert (status, RECORDED.jobs) == (0, [])
    assert ("1 input would not run" in said) == ("nothing" in asked)
    bill, answers = json.loads(printed), command(f"predict {asked} {ON_DEVICE}")[1].splitlines()
    sent = [circuit for circuits, _ in RECORDED.jobs for circuit in circuits]
    assert bill["inputs"] == sum("label" in json.loads(line) for line in answers)
    assert (bill["jobs"], bill["circuits"]) == (len(RECORDED.jobs), len(sent))
    assert bill["total_shots"] == RECORDED.total_shots
    assert bill["two_qubit_gates"] == max(circuit.count_ops()["cz"] for circuit in sent)
    assert bill["seconds"] == pytest.approx(2 * bill["jobs"] + 0.00035 * bill["total_shots"], 1e-3)
    price = 0.01 * bill["total_shots"] + 0.3 * bill["jobs"] + 2 * bill["seconds"]
    assert bill["price"] == pytest.approx(price)


def test_a_race_is_billed_at_the_most_that_it_can_take(command):
    asked = f"models/m data {ON_DEVICE} --shots 4000 --confidence 0.99"
    bill = json.loads(command(f"cost {asked} --json")[1])
    assert "price" not in bill
    assert "before the last of 4 rounds" in command(f"cost {asked}")[1]
    command(f"predict {asked}")
    circuits, shots = RECORDED.sizes[0]
    assert bill["first_round_shots"] == circuits * shots < RECORDED.total_shots
    assert RECORDED.total_shots < bill["total_shots"] == 40 * 3 * 4000


def test_only_a_device_has_a_bill_and_the_kernel_model_has_none(command):
    assert "name a device with --backend" in command("cost models/m data")[2]
    bill = json.loads(command(f"cost models/m data {ON_DEVICE} --method kernel --json")[1])
    assert (bill["inputs"], bill["jobs"], bill["total_shots"]) == (40, 0, 0)


@pytest.mark.parametrize(
    ("line", "needed"),
    [
        ("predict models/m data --shots 10 --job-circuits 6", 1200),
        ("evaluate models/m set --shots 10 --job-circuits 6", 360),
        ("compare models/m models/angle set --shots 10", 720),
        ("refit models/m set --shots 10 --job-circuits 6 --promote", 360),
    ],
)
def test_a_command_that_would_pass_the_cap_sends_nothing(command, line, needed):
    status, _, said = command(f"{line} {ON_DEVICE} --max-total-shots {needed - 1}")
    assert (status, RECORDED.jobs) == (1, [])
    assert f"this needs {needed:,} shots, which would pass --max-total-shots" in said
    assert command(f"{line} {ON_DEVICE} --max-total-shots {needed}")[0] == 0
    assert RECORDED.total_shots == needed


def test_a_submission_over_the_cap_is_not_begun(command):
    line = "submit models/m data --shots 10 --backend aer --output jobs --max-total-shots"
    assert "would pass --max-total-shots 1,199" in command(f"{line} 1199")[2]
    assert not Path("jobs").exists()
    assert command(f"{line} 1200")[0] == 0


def test_a_race_stops_before_the_round_that_would_pass_the_cap_and_keeps_its_shots(command):
    asked = f"predict models/m data {ON_DEVICE} --shots 4000 --confidence 0.9999"
    command(asked)
    first = RECORDED.sizes[0][0] * RECORDED.sizes[0][1]
    RECORDED.jobs.clear()
    status, printed, _ = command(f"{asked} --max-total-shots {first + 10}")
    answers = list(map(json.loads, printed.splitlines()))
    assert status == 0
    assert RECORDED.total_shots == first == sum(answer["total_shots"] for answer in answers)
    assert 0 < sum("warnings" in answer for answer in answers) < 40
    assert all(("warnings" in answer) != answer["resolved"] for answer in answers)


def test_all_calls_and_models_of_a_device_share_its_cap():
    sampler, text = Recording(), Path("data/0.qasm").read_text()
    device = Device(sampler, settings=DeviceSettings(max_total_shots=1000, job_circuits=3))
    first, second = (load_bundle(f"models/{name}", backend=device) for name in ("m", "angle"))
    with pytest.raises(DeviceError, match="needs 1,200 shots"):
        first.predict_batch([text] * 4, shots=100)
    first.predict_batch([text] * 3, shots=100)
    with pytest.raises(DeviceError, match="after 900 so far"):
        second.predict(text, shots=100)
    with pytest.raises(DeviceError, match="after 900 so far"):
        adapt("models/m", "set", gates=False, backend=device, shots=10)
    assert sampler.total_shots == 900


@pytest.mark.slow
def test_the_workers_of_a_server_share_the_cap():
    flags = "--backend", "aer", "--workers", 2, "--only", "m", "--max-total-shots", 3000
    with Server("models", *flags) as server:
        text, anew = Path("data/0.qasm").read_text(), {"Connection": "close"}
        url = "/v1/models/m/predict?shots=100"
        replies = [server.post(url, content=text, headers=anew) for _ in range(10)]
        for worker in server.workers():
            worker.kill()
        replies += [server.post(url, content=text, headers=anew) for _ in range(4)]
    assert [reply.status_code for reply in replies] == [200] * 10 + [502] * 4
    assert "--max-total-shots 3,000" in replies[-1].json()["error"]
