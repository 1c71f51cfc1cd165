"""Jobs outlive the command that submitted them, and none is paid for twice."""

import csv
import io
import json
import os
import re
import shutil
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from eqs_builder import BuildSettings, FeatureSettings, build, read_features
from eqs_serve import load_bundle
from eqs_serve.batch.jobs.folder import JobFolder
from eqs_serve.bundle import publish
from eqs_serve.cli.commands import collect
from tests import queueing
from tests.conftest import ROOT
from tests.queueing import log, move
from tests.samples import random_bundle, value_bundle
from tests.server.harness import PATIENCE

INPUTS = "models/m " + " ".join(f"data/{index}.qasm" for index in range(5))
SUBMIT = f"submit {INPUTS} --backend tests.queueing:queue --job-circuits 6 --output jobs"


def records(text, without=("job_ids",)):
    return [
        {key: value for key, value in json.loads(line).items() if key not in without}
        for line in text.splitlines()
    ]


def predicted(command, inputs=INPUTS):
    """What `eqs predict` says on the same device. Its jobs are then taken out of the log."""
    before = log()
    text = command(f"predict {inputs} --backend tests.queueing:prompt")[1]
    for job_id in log().keys() - before:
        Path(f"queue/{job_id}.json").unlink()
    return records(text)


def assert_each_circuit_ran_once(number=15):
    circuits = [circuit for job in log().values() for circuit in job["circuits"]]
    assert len(circuits) == len(set(circuits)) == number


@pytest.mark.slow
def test_a_process_leaves_its_jobs_to_run_and_another_collects_them(command, monkeypatch):
    expected = predicted(command)
    Path("mine.py").write_text("from tests.queueing import queue")
    how = {"env": os.environ | {"PYTHONPATH": str(ROOT)}, "timeout": PATIENCE, "text": True}
    line = SUBMIT.replace("tests.queueing", "mine")
    eqs = [sys.executable, "-m", "eqs_serve"]
    subprocess.run([*eqs, *line.split()], check=True, **how)
    assert [job["status"] for job in log().values()] == ["QUEUED"] * 3
    shutil.rmtree("models")
    shutil.rmtree("data")
    move("DONE", "q-2")
    Path("elsewhere").mkdir()
    Path("elsewhere/queue").symlink_to("../queue")
    pending = subprocess.run(
        [*eqs, "collect", "../jobs"], cwd="elsewhere", capture_output=True, **how
    )
    assert (pending.returncode, pending.stdout) == (75, "")
    assert "2 pending, 1 done" in pending.stderr
    move("DONE")
    monkeypatch.setattr(sys, "path", [*sys.path])
    status, text, _ = command("collect jobs")
    assert (status, records(text)) == (0, expected)
    jobs = [(r["backend"], *r["job_ids"]) for r in records(text, ())]
    assert jobs == [("far", f"q-{number}") for number in (1, 1, 2, 2, 3)]
    assert_each_circuit_ran_once()
    shutil.rmtree("queue")  # A provider keeps results only for a while.
    assert command("collect jobs")[:2] == (0, text)


def test_running_submit_again_pays_for_nothing_and_other_work_is_refused(command):
    assert json.loads(command(f"{SUBMIT} --json")[1])["total_shots"] == 15 * 1000
    assert "3 jobs, 3 of them earlier" in command(SUBMIT)[1]
    assert "3 of them earlier" in command(f"{SUBMIT} --resubmit")[1]
    assert "another --shots, --seed or size of jobs" in command(f"{SUBMIT} --shots 9")[2]
    with JobFolder(Path("jobs")).locked():
        assert "still at work" in command(SUBMIT)[2]
    Path("data/4.qasm").write_text("qreg q[3];")
    assert "another list of inputs" in command(SUBMIT)[2]
    publish(random_bundle(seed=1), Path("models"), "m")
    assert "another model or version" in command(SUBMIT)[2]
    assert_each_circuit_ran_once()


@pytest.mark.slow
@pytest.mark.parametrize("measured", [(2, 0), (1, 2, 0)])
def test_circuits_that_measure_some_qubits_or_all_in_another_order(command, measured):
    bundle, changes = random_bundle(), {"measured": measured, "outcomes": np.array([2, 1])}
    circuits = tuple(replace(circuit, **changes) for circuit in bundle.circuits)
    publish(replace(bundle, circuits=circuits), Path("models"), "m")
    command(f"submit {INPUTS} --backend tests.queueing:prompt --output jobs --shots 20000")
    exact = records(command(f"predict {INPUTS} --shots 0")[1])
    for ours, theirs in zip(records(command("collect jobs")[1]), exact, strict=True):
        assert ours["scores"] == pytest.approx(theirs["scores"], abs=0.05)


def test_wait_outlasts_a_lost_network_and_returns_once_the_jobs_are_done(command, monkeypatch):
    expected = predicted(command)
    command(SUBMIT)
    events = [lambda: Path("queue").rename("away"), lambda: Path("away").rename("queue")]
    events.append(lambda: move("DONE"))
    monkeypatch.setattr(collect, "time", SimpleNamespace(sleep=lambda _: events.pop(0)()))
    assert (records(command("collect jobs --wait")[1]), events) == (expected, [])


def test_cancelling_keeps_what_is_done_and_only_resubmit_pays_again(command):
    expected = predicted(command)
    command(SUBMIT)
    move("DONE", "q-1")
    assert command("collect jobs --cancel")[:2] == (0, "cancelled 2 jobs\n")
    assert [job["status"] for job in log().values()] == ["DONE", "CANCELLED", "CANCELLED"]
    command(SUBMIT)
    status, text, _ = command("collect jobs")
    assert (status, records(text)[:2]) == (1, expected[:2])
    assert "data/4.qasm: job q-3 on far was cancelled" in records(text)[4]["error"]
    assert_each_circuit_ran_once()
    command(f"{SUBMIT} --resubmit")
    move("DONE")
    assert (records(command("collect jobs")[1]), len(log())) == (expected, 5)


def test_a_job_that_cannot_be_cancelled_is_named(command, monkeypatch):
    command(SUBMIT)
    monkeypatch.setattr(queueing.Job, "cancel", lambda _: False)
    status, _, said = command("collect jobs --cancel")
    assert (status, "may still run: q-1, q-2, q-3" in said) == (1, True)


def test_a_failed_or_lost_job_costs_only_its_own_answers(command):
    expected = predicted(command)
    command(SUBMIT)
    move("ERROR", "q-1")
    assert command("collect jobs")[:2] == (75, "")
    move("DONE")
    Path("queue/q-3.json").rename("q-3.json")
    status, text, said = command("collect jobs")
    assert (status, records(text)[2:4]) == (1, expected[2:4])
    assert "job q-1 on far failed: RuntimeError: calibration was lost" in said
    assert "cannot find job q-3" in records(text)[4]["error"]
    assert "SECRET" not in text + said
    Path("q-3.json").rename("queue/q-3.json")
    assert records(command("collect jobs")[1])[2:] == expected[2:]


def test_a_job_that_ends_with_a_wrong_result_counts_as_failed(command):
    expected = predicted(command)
    command(SUBMIT)
    move("DONE")
    queueing.store("q-2", log()["q-2"] | {"counts": [{"000": 7}] * 6})
    said = command("collect jobs")[2]
    assert "job q-2 on far failed: circuit 1 was to get 1,000 shots, and 7 came" in said
    command(f"{SUBMIT} --resubmit")
    move("DONE")
    assert (records(command("collect jobs")[1]), len(log())) == (expected, 4)


def finish(command):
    """Run submit again, and do what it says about a job in doubt. True if there was one."""
    before = log()
    status, _, said = command(SUBMIT)
    if status:
        assert log() == before
        name = re.search(r"6? circuits of 1,000 shots, named (\S+)…", said)[1]
        found = [key for key, job in before.items() if job["names"][0].startswith(name)]
        assert command(f"{SUBMIT} {f'--found {found[0]}' if found else '--resubmit'}")[0] == 0
    return bool(status)


def killed_copies(line, tmp_path_factory):
    copies = tmp_path_factory.mktemp("copies")
    program = [sys.executable, "-m", "tests.jobs.killed", copies, *line.split()]
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    subprocess.run(program, env=environment, check=True, timeout=PATIENCE, capture_output=True)
    return sorted(copies.iterdir())


@pytest.mark.slow
def test_a_kill_at_any_step_of_submit_pays_for_nothing_twice(
    command, monkeypatch, tmp_path_factory
):
    expected, seen = predicted(command), set()
    for copy in killed_copies(SUBMIT, tmp_path_factory):
        monkeypatch.chdir(copy)
        submitted = len(log())
        assert command("collect jobs")[:2] in ((1, ""), (75, ""))
        seen.add((submitted, finish(command)))
        move("DONE")
        assert records(command("collect jobs")[1]) == expected
        assert_each_circuit_ran_once()
    assert seen == {(jobs, was_in_doubt) for jobs in range(4) for was_in_doubt in (False, True)}


@pytest.mark.slow
@pytest.mark.parametrize("flag", ["", "--cancel"])
def test_a_kill_at_any_step_of_collect_loses_nothing(command, monkeypatch, tmp_path_factory, flag):
    expected = predicted(command)
    command(SUBMIT)
    move("DONE", *(["q-1"] if flag else []))
    copies = killed_copies(f"collect jobs {flag}", tmp_path_factory)
    assert len(copies) > 6
    for copy in copies:
        monkeypatch.chdir(copy)
        assert command(f"collect jobs {flag}")[0] == 0
        answers = [r for r in records(command("collect jobs")[1]) if "error" not in r]
        assert answers == expected[: 2 if flag else 5]
        assert_each_circuit_ran_once()


@pytest.mark.parametrize("trouble", ["Ctrl-C", "a lost reply"])
def test_trouble_in_the_middle_of_a_submission_loses_no_job(command, monkeypatch, trouble):
    def run(self, pubs, *, shots):
        job = usual(self, pubs, shots=shots)
        if job.job_id() == "q-2" and trouble == "Ctrl-C":
            signal.raise_signal(signal.SIGINT)
        elif job.job_id() == "q-2":
            raise ConnectionError("the reply was lost")
        return job

    usual, handler = queueing.Queue.run, signal.signal(signal.SIGINT, signal.default_int_handler)
    monkeypatch.setattr(queueing.Queue, "run", run)
    status = command(SUBMIT)[0]
    signal.signal(signal.SIGINT, handler)
    assert [job["status"] for job in log().values()] == ["QUEUED"] * 2
    assert "job 1 already" in command(f"{SUBMIT} --found q-1")[2]
    assert command(f"{SUBMIT} --found q-9")[0] == 1
    assert (status, finish(command)) == ((130, False) if trouble == "Ctrl-C" else (1, True))
    assert_each_circuit_ran_once()


@pytest.mark.slow
@pytest.mark.parametrize("task", ["classify", "regress", "novelty"])
def test_bad_rows_warnings_outliers_and_kept_columns_are_as_in_predict(command, task):
    rows = np.random.default_rng(0).normal(size=(40, 3)).round(3)
    Path("train.csv").write_text(
        "a,b,c,y\n" + "".join(f"{a},{b},{c},{a > 0}\n" for a, b, c in rows)
    )
    quick = BuildSettings(preset="paper", rank=1)
    data = read_features("train.csv", "y", FeatureSettings(encoder="angle"))
    built = load_bundle(build(data, "t", settings=quick)).bundle
    bundle = random_bundle() if task == "classify" else value_bundle(task)
    publish(replace(bundle, encoder=built.encoder), Path("models"), task)
    Path("new.csv").write_text("id;a;b;c\n=1;0;1;0\n2;x;0;0\n3;900;0;1\n")
    inputs = f"models/{task} new.csv --keep id --shots 700 --circuit-shots 300"
    said = command(f"submit {inputs} --backend tests.queueing:prompt --output jobs")[2]
    assert "1 input cannot run, the first as new.csv:3" in said
    status, text, _ = command("collect jobs")
    assert (status, records(text)) == (1, predicted(command, inputs))
    assert [("error" in r, "warnings" in r) for r in records(text)] == [(0, 0), (1, 0), (0, 1)]
    command("collect jobs --output answers.csv")
    first = next(csv.DictReader(io.StringIO(Path("answers.csv").read_text())))
    assert (first["id"], first["backend"], first["job_ids"]) == ("'=1", "far", "q-1 q-2 q-3")
    assert "already exists" in command("collect jobs --output answers.csv")[2]
    assert "is an input" in command("collect jobs --output jobs/job-000001.json --overwrite")[2]


def test_a_simulators_jobs_are_waited_for_and_a_seed_gives_the_very_answers_of_predict(command):
    Path("t.csv").write_text("x,y,z\n0.3,-2,1\n1,1,0\n")
    inputs = "models/angle t.csv data/0.qasm --backend aer --seed 3 --circuit-shots 600"
    assert command(f"submit {inputs} --output jobs")[0] == 0
    assert command("collect jobs") == command(f"predict {inputs}")


def test_counts_with_reversed_bits_are_refused_and_can_still_be_used(command):
    expected = predicted(command)
    command(SUBMIT.replace(":queue", ":backwards"))
    assert "--bit-order left" in command("collect jobs")[2]
    assert records(command("collect jobs --bit-order left")[1]) == expected


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ("--backend tuned", "name a device with --backend"),
        ("--backend tests.queueing:Queue", "no known way to find a job again"),
        ("--confidence 0.9", "give --shots, or use eqs predict"),
        ("--shots 0", "exact probabilities"),
        ("--output data", "is not an empty folder"),
        ("--output data/0.qasm", "is not an empty folder"),
        ("--max-device-gates 2", "data/0.qasm: the input takes about"),
        ("--keep label", "the answers have a field of that name"),
    ],
)
def test_what_cannot_work_costs_no_job_and_leaves_no_folder(command, change, complaint):
    before = sorted(Path().rglob("*"))
    assert complaint in command(f"{SUBMIT} {change}")[2]
    assert sorted(Path().rglob("*")) == before


@pytest.mark.parametrize("file", ["submission.json", "job-000002.json", "answer-key.msgpack"])
def test_a_damaged_folder_is_named(command, file):
    assert "name the --output of eqs submit" in command("collect data")[2]
    command(SUBMIT)
    Path("jobs", file).write_bytes(Path("jobs", file).read_bytes()[:20])
    assert re.search(f"jobs/{file} .*damaged", command("collect jobs")[2])


def test_paid_jobs_are_kept_off_a_cluster(command):
    line = f"predict {INPUTS} --backend tests.queueing:queue --scheduler tcp://127.0.0.1:1"
    assert "--scheduler does not combine with --backend" in command(line)[2]
    assert log() == {}
