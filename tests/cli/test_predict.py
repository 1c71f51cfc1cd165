import contextlib
import csv
import fcntl
import gzip
import io
import json
import os
import shutil
import subprocess
import sys
import tracemalloc
from dataclasses import replace
from pathlib import Path

import psutil
import pytest

from eqs_serve import load_bundle
from eqs_serve.batch import chunks
from eqs_serve.batch.output import Output
from eqs_serve.bundle import publish
from eqs_serve.sources.reader import Reader
from tests.samples import random_bundle, random_qasm
from tests.server.harness import wait_for

pytest_plugins = ["tests.cluster"]
PREDICT = "predict models/m data --seed 1"
INLINE = random_qasm(3, 1).replace('"', '""')


def records(out):
    return [json.loads(line) for line in out.splitlines()]


def read(*sources):
    return [item[:2] for item in Reader(1 << 20, lambda _: None).read(map(str, sources))]


@pytest.mark.parametrize("kind", ["folder", "zip", "tar", "gztar"])
def test_a_tree_gives_its_circuits_in_natural_order(kind, tmp_path):
    root = tmp_path / "tree"
    for index, name in enumerate(["10.qasm", "9.qasm", "a/2", "a/é.txt", "a.qasm", ".git/1.qasm"]):
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(random_qasm(2, index))
    (root / "README").write_text("qreg q[1];")
    (root / "notes.txt").write_text("no circuit")
    os.link(root / "9.qasm", root / "a/same.qasm")
    source = root if kind == "folder" else shutil.make_archive(tmp_path / "packed", kind, root)
    names = ["9.qasm", "10.qasm", "a/2", "a/same.qasm", "a/é.txt", "a.qasm"]
    expected = [(f"{source}/{name}", (root / name).read_bytes()) for name in names]
    assert read(source) == expected


@pytest.mark.parametrize("kind", ["folder", "zip", "gztar", "manifest"])
def test_memory_does_not_grow_with_the_inputs(kind, tmp_path):
    (tmp_path / "tree").mkdir()
    text = "qreg q[1]; //" + "x" * 50_000
    for index in range(600):
        (tmp_path / f"tree/{index}.qasm").write_text(text)
    source = tmp_path / "tree"
    if kind == "manifest":
        source = tmp_path / "list.jsonl"
        source.write_text(600 * (json.dumps({"qasm": text}) + "\n"))
    elif kind != "folder":
        source = shutil.make_archive(tmp_path / "packed", kind, source)
    tracemalloc.start()
    total = sum(len(data) for _, data, _ in Reader(1 << 20, print).read([str(source)]))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert total == 600 * len(text) > 4 * peak


@pytest.mark.parametrize(
    ("name", "contents"),
    [
        ("a.csv", b"path\ndata/1.qasm\ndata\\0.qasm\n"),
        ("a.csv", b"data/1.qasm\ndata/0.qasm"),
        ("a.csv", b"data/1.qasm;cat\ndata/0.qasm;dog"),
        ("a.tsv", "Circuit\n\nLabel\tFile\r\n\tdata/1.qasm\r\né\tdata/0.qasm\r\n".encode("utf-16")),
        ("a.csv.gz", gzip.compress(f'id,qasm\n7,"{INLINE}"\n8,data/0.qasm'.encode())),
        ("a.jsonl", b'{"path": "data/1.qasm"}\n\n{"File": "data/0.qasm", "label": 3}\n'),
    ],
    ids=range(6),
)
def test_a_manifest_needs_no_labels(command, name, contents):
    Path(name).write_bytes(contents)
    status, out, _ = command(f"predict models/m {name} --shots 0")
    wanted = [load_bundle("models/m").predict(random_qasm(3, i), shots=0).scores for i in (1, 0)]
    assert (status, [record["scores"] for record in records(out)]) == (0, wanted)


def test_each_bad_input_gets_its_place_and_the_rest_go_on(command):
    Path("a.jsonl").write_text('{"path": "gone"}\n{"qasm": "qreg q[2];"}\n{}\n[1]')
    Path("numbers.csv").write_text("x,y\n1,2\n")
    Path("cut.tar.gz").write_bytes(
        Path(shutil.make_archive("all", "gztar", "data")).read_bytes()[:999]
    )
    Path("empty").mkdir()
    status, out, err = command("predict models/m a.jsonl numbers.csv cut.tar.gz empty data/1.qasm")
    starts = [
        "a.jsonl:1: 'gone' cannot be read",
        "a.jsonl:2 (inline): the circuit has 2 qubits",
        "a.jsonl:3: the row has neither",
        "a.jsonl:4: the line is not one JSON object",
        "numbers.csv has no 'path' or 'qasm' column",
        "cut.tar.gz is not a whole zip or tar archive",
        "empty holds no circuits",
    ]
    *bad, good = records(out)
    assert [r["error"][: len(start)] for r, start in zip(bad, starts, strict=True)] == starts
    assert (status, good["file"]) == (1, "data/1.qasm")
    assert err.endswith("(and 6 more)\n")


def test_a_table_is_predicted_row_by_row(command):
    Path("t.csv").write_text("id;z;x;y\na;0,5;1;2\nb;1;;2\nc;3;2;1\n")
    status, out, err = command("predict models/angle t.csv --seed 2")
    first, bad, last = records(out)
    model = load_bundle("models/angle")
    assert first["scores"] == model.predict(features=[1, 2, 0.5], seed=2).scores
    assert (last["file"], last["scores"]) == (
        "t.csv:4",
        model.predict(features=[2, 1, 3], seed=2).scores,
    )
    assert status == 1
    assert bad["error"].startswith("t.csv:3: row 3, ")
    assert bad["error"] in err


def test_csv_holds_the_same_answers_and_no_formula(command):
    publish(random_bundle(labels=("=1+1", "-1", "@a,\nb")), Path("models"), "odd")
    shutil.copy("data/0.qasm", "=cmd.qasm")
    line = "predict models/odd ./=cmd.qasm data +gone --seed 1"
    command(line + " --output out.csv")
    with Path("out.csv").open(newline="") as file:
        *rows, bad = csv.DictReader(file)
    for row, record in zip(rows, records(command(line)[1])[:-1], strict=True):
        assert row["label"] == ("" if record["label"] == "-1" else "'") + record["label"]
        assert float(row["score_@a,\nb"]) == record["scores"]["@a,\nb"]
    assert {row["label"] for row in rows} == {"-1", "'@a,\nb"}
    assert (rows[0]["file"], bad["file"], bad["error"][:7]) == ("'=cmd.qasm", "'+gone", "'+gone:")


@pytest.mark.parametrize("name", ["out.jsonl", "out.csv"])
def test_a_file_cut_anywhere_resumes_to_the_same_bytes(command, name):
    Path("data/3.qasm").write_text("qreg q[1];")
    line, out, journal = f"{PREDICT} --output {name}", Path(name), Path(f".{name}.resume")
    command(line)
    whole, entries = out.read_bytes(), journal.read_bytes()
    end = whole.index(b"\n", 3000)
    for size, lost in [(3, 0), (end, 0), (end + 1, 20), (end + 50, 0), (len(whole), 0)]:
        out.write_bytes(whole[:size])
        journal.write_bytes(entries[: len(entries) - lost])
        status, _, err = command(line)
        assert (status, out.read_bytes(), journal.read_bytes()) == (1, whole, entries)
        assert "data/3.qasm" in err.splitlines()[-1]
        if size >= end:  # Of a table, three bytes are not even its heading.
            assert "resuming" in err


def edit_a_line():
    Path("out").write_bytes(Path("out").read_bytes().replace(b"data/5", b"five"))


@pytest.mark.parametrize(
    ("change", "flags", "complaint"),
    [
        (None, "--seed 2", "started with another --seed"),
        (None, "--format csv", "started with another --format"),
        (None, "--backend qulacs", "started with another --backend"),
        (lambda: publish(random_bundle(seed=1), Path("models"), "m"), "", "with another model"),
        (lambda: shutil.copy("data/1.qasm", "data/7.qasm"), "", "data/7.qasm, is not what it was"),
        (lambda: Path("data/39.qasm").unlink(), "", "answers more than the 39 inputs given"),
        (edit_a_line, "", "has been changed after 5 records"),
        (lambda: Path("out").write_text("my notes"), "", "has been changed"),
        (lambda: Path(".out.resume").write_text("?"), "", ".out.resume is damaged"),
        (lambda: Path(".out.resume").unlink(), "", "out already exists"),
    ],
)
def test_a_file_that_is_not_this_run_s_is_left_alone(command, change, flags, complaint):
    line = f"{PREDICT} --output out"
    command(line)
    if change:
        change()
    before = Path("out").read_bytes()
    status, _, err = command(f"{line} {flags}")
    assert (status, Path("out").read_bytes()) == (1, before)
    assert complaint in err
    assert command(f"{line} {flags} --overwrite")[0] == 0
    assert Path("out").read_bytes().decode() == command(f"{PREDICT} {flags}")[1]


def test_neither_an_input_nor_another_run_s_output_is_overwritten(command):
    assert (
        "is an input" in command("predict models/m data/1.qasm --output data/1.qasm --overwrite")[2]
    )
    with Path("out").open("w") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        assert "another process is writing" in command(f"{PREDICT} --output out --overwrite")[2]
    assert Path("data/1.qasm").read_text() == random_qasm(3, 1)


def test_a_failed_job_keeps_the_answers_that_were_paid_for(command):
    line = f"{PREDICT} --output out --shots 8 --backend tests.devices:failing_on_the_third_job"
    status, _, err = command(f"{line} --job-circuits 30")
    assert (status, len(records(Path("out").read_text()))) == (1, 20)
    assert "the fridge is warm" in err
    assert command(line)[0] == 0
    assert [r["file"] for r in records(Path("out").read_text())] == [
        f"data/{i}.qasm" for i in range(40)
    ]


@pytest.mark.slow
def test_a_run_on_all_cores_that_is_killed_leaves_no_process_and_resumes(command):
    """The inputs come through a pipe, so the run lasts until its workers have answered some."""
    os.mkfifo("list.csv")
    line = "predict models/m list.csv --seed 1"
    rows = "".join(f"data/{index % 40}.qasm\n" for index in range(256))
    code = (
        "import sys; from eqs_serve.batch import runners, chunks; runners.SOLO_SECONDS = 0;"
        "run = chunks.Predictor.run;"
        "chunks.Predictor.run = lambda *a: (print(flush=True), run(*a))[1];"
        "from eqs_serve.cli import main; main(sys.argv[1:])"
    )
    arguments = [sys.executable, "-c", code, *line.split(), "--jobs", "2", "--output", "out"]
    with (
        Path("solo").open("w") as solo,
        subprocess.Popen(arguments, stdout=solo, stderr=subprocess.DEVNULL) as process,
        Path("list.csv").open("w") as pipe,
    ):
        sent = 0

        def chunks_by_workers():
            return Path("out").read_bytes().count(b"\n") // 256 - Path("solo").stat().st_size

        while chunks_by_workers() < 2:
            print(rows, end="", file=pipe, flush=True)
            sent += 1
            with contextlib.suppress(subprocess.TimeoutExpired):
                assert process.wait(0.3) is None
        children = psutil.Process(process.pid).children()
        process.kill()

    def is_gone(child):
        with contextlib.suppress(psutil.NoSuchProcess):
            return child.status() == psutil.STATUS_ZOMBIE
        return True

    wait_for(lambda: all(map(is_gone, children)), "the workers to end")
    Path("list.csv").unlink()
    Path("list.csv").write_text(rows * sent)
    assert "resuming" in command(f"{line} --output out")[2]
    assert Path("out").read_text() == command(f"{line} --jobs 1")[1]


@pytest.mark.slow
@pytest.mark.parametrize("inputs", ["m data data data", "angle t.csv --method kernel --format csv"])
def test_a_cluster_gives_the_same_bytes_though_a_worker_dies(command, cluster, monkeypatch, inputs):
    Path("t.csv").write_text("x,y,z\n" + "".join(f"{i},1,{i % 7 or ''}\n" for i in range(120)))
    line = f"predict models/{inputs} --seed 1"
    alone = command(line)
    write = Output.write

    def write_then_kill(output, written):
        write(output, written)
        if output.done == 40:
            cluster.kill_worker()

    monkeypatch.setattr(chunks, "_CHUNK_INPUTS", 4)
    monkeypatch.setattr(Output, "write", write_then_kill)
    assert command(f"{line} --scheduler {cluster.address}") == alone
    assert len(cluster.workers) == 1


def test_standard_input_is_one_circuit(command, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(random_qasm(3, 0).encode())))
    piped, named = records(command("predict models/m - data/0.qasm --seed 1")[1])
    assert piped == named | {"file": "-"}


@pytest.mark.parametrize("name", ["data/0.qasm", "t.csv", "t.csv.gz"])
def test_a_model_with_an_encoder_takes_a_circuit_or_a_table_from_a_pipe(command, monkeypatch, name):
    Path("t.csv").write_text("z,x,y\n1,2,3\n4,5,6\n")
    Path("t.csv.gz").write_bytes(gzip.compress(Path("t.csv").read_bytes()))
    named = command(f"predict models/angle {name} --seed 1")
    with subprocess.Popen(["cat", name], stdout=subprocess.PIPE, text=True) as cat:
        monkeypatch.setattr(sys, "stdin", cat.stdout)
        assert command("predict models/angle - --seed 1") == (0, named[1].replace(name, "-"), "")
        assert "read already" in command("predict models/angle -")[2]


@pytest.mark.parametrize(
    ("table", "target"), [("1,2,3,a\n4,5,6,b\n", "last"), ("a,1,2,3\nb,4,5,6\n", "first")]
)
def test_predict_takes_the_tables_that_evaluate_takes(command, table, target):
    model = load_bundle("models/angle")
    publish(replace(model.bundle, settings={"target": target}), Path("models"), "told")
    Path("t.csv").write_text(table)
    Path("bare.csv").write_text("1,2,3\n4,5,6\n")
    wanted = [model.predict(features=row, shots=0).scores for row in ([1, 2, 3], [4, 5, 6])]
    for line in ("told t.csv", f"angle t.csv --target {target}"):
        assert json.loads(command(f"evaluate models/{line} --json")[1])["samples"] == 2
    for line in ("told t.csv", f"angle t.csv --target {target}", "told bare.csv"):
        out = command(f"predict models/{line} --shots 0")[1]
        assert [record["scores"] for record in records(out)] == wanted


def test_commands_that_only_use_a_model_do_not_load_the_builder():
    code = (
        "import sys; from eqs_serve.cli.commands import evaluate, export, loadtest, predict;"
        "assert 'eqs_builder' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
