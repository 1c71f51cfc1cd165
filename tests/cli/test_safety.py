"""No command loses a file, or lets a name forge a line."""

import itertools
import json
import os
import random
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.samples import random_qasm
from tests.server.harness import PATIENCE, wait_for

TABLE = "x,y,z,kind\n" + "".join(f"{n % 3},{n % 5},{n / 9},{'abc'[n % 3]}\n" for n in range(12))
EQS = [sys.executable, "-m", "eqs_serve"]

EXPORTED = {"answer-key.msgpack", "circuits", "scoring.json"}


def snapshot():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def test_no_command_changes_a_file_that_it_reads_under_any_of_its_names(command):
    Path("t.csv").write_text(TABLE)
    Path("odd name").write_text(random_qasm(3, 0))
    Path("empty.qasm").touch()
    Path("list.csv").write_text("path\ndata/1.qasm\nodd name\nempty.qasm\n")
    Path("data/outside.qasm").symlink_to("../odd name")
    assert command("pin angle 1")[0] == 0
    model = [path for path in snapshot() if path.is_relative_to("models/angle")]
    reads = {
        "t.csv": ["t.csv"],
        "data": ["data/7.qasm", "odd name"],
        "list.csv": ["list.csv", "data/1.qasm", "odd name", "empty.qasm"],
    }
    draw, numbers = random.Random(0), itertools.count()

    def names_of(file, ending):
        soft, hard = (Path(f"link{next(numbers)}{ending}") for _ in range(2))
        soft.symlink_to(file)
        hard.hardlink_to(file)
        return [file, Path(file).absolute(), f"data/../{file}", soft, hard]

    lines = [
        f"predict models/angle {source} --output '{name}' {flag}"
        for source, files in reads.items()
        for file in (*files, *draw.sample(model, 2), "models/angle/pinned")
        for name in names_of(file, ".csv")
        for flag in ("", "--overwrite")
    ]
    for name in names_of("t.csv", ".svg"):
        lines += [
            f"export models/angle t.csv --output {name}",
            f"loadtest 127.0.0.1:1 --model angle --data t.csv --plot {name}",
            f"study spectrum t.csv --target kind --plot {name}",
        ]
    before = snapshot()
    for line in lines:
        status, _, errors = command(line)
        assert status == 1, line
        assert any(word in errors for word in ("choose another", "name another", ".svg")), errors
    for line in (
        "build t.csv --target kind --name other --preset paper --rank 1 --encoder angle",
        "refit models/other t.csv",
        "evaluate models/angle t.csv --target kind",
        "export models/angle data --output data/exported",
        "predict models/angle data --output data/answers.csv --overwrite",
    ):
        assert command(line)[0] == 0, line
    assert before.items() <= snapshot().items()


@pytest.mark.slow
@pytest.mark.parametrize("redirection", ["< t.csv {}", "cat t.csv | {}"])
def test_a_table_on_standard_input_is_not_replaced(command, redirection):
    Path("t.csv").write_text(TABLE)
    line = " ".join([*EQS, "predict models/angle - --output t.csv --overwrite"])
    ended = subprocess.run(
        redirection.format(line), shell=True, capture_output=True, timeout=PATIENCE
    )
    assert (ended.returncode, Path("t.csv").read_text()) == (1, TABLE)


@pytest.mark.parametrize("ending", ["csv", "jsonl"])
@pytest.mark.parametrize("added", [b"by hand\n" * 3, b"no line break", b"\n"])
def test_what_a_user_appended_to_the_answers_stays(command, ending, added):
    line, answers = f"predict models/m data --seed 1 --output a.{ending}", Path(f"a.{ending}")
    assert command(line)[0] == 0
    answers.write_bytes(whole := answers.read_bytes() + added)
    status, _, errors = command(line)
    assert (status, answers.read_bytes()) == (1, whole)
    assert "it has been changed after 40 records" in errors


@pytest.mark.slow
def test_a_killed_export_does_not_block_its_folder_and_a_running_one_does(command):
    Path("out").mkdir()
    os.mkfifo("never")
    with subprocess.Popen([*EQS, "export", "models/m", "never", "--output", "out"]) as process:
        try:
            wait_for(lambda: list(Path("out").glob(".*/circuits")))
            assert "another export is writing" in command("export models/m --output out")[2]
        finally:
            process.send_signal(signal.SIGKILL)
    assert command("export models/m data/0.qasm --output out")[0] == 0
    assert {path.name for path in Path("out").iterdir()} == {*EXPORTED, "inputs"}
    assert len(json.loads(Path("out/scoring.json").read_text())["inputs"]) == 1


def test_an_export_that_was_killed_while_it_moved_its_parts_is_done_again(command):
    assert command("export models/m data/0.qasm --output out")[0] == 0
    Path("out/.export").mkdir()
    for name in ("inputs", "scoring.json"):
        Path("out", name).rename(Path("out/.export", name))
    assert command("export models/m --output out")[0] == 0
    assert {path.name for path in Path("out").iterdir()} == EXPORTED


@pytest.mark.parametrize(
    "line",
    [
        "predict models/m {}",
        "predict models/m {}.gone",
        "predict {} data",
        "evaluate models/m set",
        "evaluate models/m set --skip-bad",
        "export models/m {} --output out",
    ],
)
def test_a_line_break_in_a_file_s_name_forges_no_line(command, line):
    name = "set/a/x\nforged: all is well.qasm"
    Path("set/a").mkdir(parents=True)
    Path(name).write_text("no circuit")
    Path("set/a/good.qasm").write_text(random_qasm(3, 0))
    errors = command(line.format(f"'{name}'"))[2]
    assert "x\\nforged" in errors
    assert not any(text.lstrip().startswith("forged") for text in errors.splitlines())
