"""The commands on a table with categories and missing cells."""

import csv
import io
import json
import resource
import shlex
import subprocess
import sys
from contextlib import chdir, redirect_stdout
from pathlib import Path

import pytest
from sklearn.metrics import balanced_accuracy_score

from eqs_serve import load_bundle
from eqs_serve.cli import main
from tests.sources.formats import WRITERS, plants, write

QUICK = "--target kind --encoder angle --feature-scale 0.5 --preset paper --max-gates 4"


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """The table `t` in each format, the model `m` of it, and what its build printed."""
    folder = tmp_path_factory.mktemp("tables")
    for ending in WRITERS:
        write(plants(), folder / f"t.{ending}")
    odd = plants(12, seed=1)
    odd.loc[[3, 4], "soil"], odd.loc[5, "height (cm)"] = ["chalk", "=loam"], 9999
    write(odd, folder / "odd.csv")
    with chdir(folder), redirect_stdout(io.StringIO()) as out:
        assert main(shlex.split(f"build t.csv --name m {QUICK}")) == 0
    (folder / "summary").write_text(out.getvalue())
    return folder


@pytest.fixture
def eqs(home, capsys, monkeypatch):
    monkeypatch.chdir(home)
    return lambda line: (main(shlex.split(line)), *capsys.readouterr())


@pytest.mark.parametrize("ending", ["xlsx", "parquet", "arff"])
def test_a_table_gives_the_same_model_and_answers_in_every_format(eqs, ending):
    assert eqs(f"build t.{ending} --name {ending} {QUICK}")[0] == 0
    for file in ("weights.msgpack", "encoder.msgpack", "circuits/000.qasm"):
        assert (
            Path(f"models/{ending}/1", file).read_bytes() == Path("models/m/1", file).read_bytes()
        )
    first, second = (
        [
            json.loads(line)["scores"]
            for line in eqs(f"predict models/m {name} --shots 0")[1].splitlines()
        ]
        for name in ("t.csv", f"t.{ending}")
    )
    assert (len(first), first) == (60, second)


def test_the_summary_and_inspect_say_which_accuracy_stands_beside_which(eqs):
    measured = json.loads(eqs("inspect models/m --json")[1])["measured"]
    shown = eqs("inspect models/m")[1]
    for text in (Path("summary").read_text(), "\n".join(shown.splitlines()[:4])):
        assert f"plain accuracy {measured['accuracy']:.4f}" in text
        assert f"RBF SVM {measured['rbf_accuracy']:.4f}, constant 0.3333" in text
    assert "predicts column 'kind'" in shown.splitlines()[0]
    assert "'clay', 'peat, wet', 'sand', or missing" in shown


def test_evaluate_gives_results_per_label_and_sums_up_warnings(eqs):
    truth = list(plants(12).kind)
    lines = eqs("predict models/m odd.csv --shots 0")[1].splitlines()
    answers = [json.loads(line)["label"] for line in lines]
    result = json.loads(eqs("evaluate models/m odd.csv --shots 0 --json")[1])
    assert result["balanced_accuracy"] == pytest.approx(balanced_accuracy_score(truth, answers))
    assert result["constant_accuracy"] == pytest.approx(1 / 3)
    assert result["per_label"]["fern"]["predicted"] == answers.count("fern")
    _, out, err = eqs("evaluate models/m odd.csv --shots 0")
    assert out.startswith(f"plain accuracy {result['accuracy']:.4f}")
    row = next(line for line in out.splitlines() if line.startswith("fern")).split()
    assert row[:3] == ["fern", "4", f"{result['per_label']['fern']['accuracy']:.4f}"]
    heading, soil, height = err.splitlines()
    assert "on 3 of 12 answers" in heading
    assert soil.startswith("  odd.csv:5: column 'soil' is 'chalk'")
    assert soil.endswith("(and 1 more like it)")
    assert "'height (cm)' is 9999" in height


def test_predict_writes_warnings_in_each_format_and_resumes_rows_of_words(eqs):
    lines = eqs("predict models/m odd.csv")[1].splitlines()
    warnings = ["; ".join(json.loads(line).get("warnings", [])) for line in lines]
    assert [index for index, warning in enumerate(warnings) if warning] == [3, 4, 5]
    command = "predict models/m odd.csv --seed 1 --output out.csv"
    assert eqs(command)[2] == "warning: out.csv has warnings on 3 new answers\n"  # and no bar
    whole = Path("out.csv").read_bytes()
    assert [row["warnings"] for row in csv.DictReader(whole.decode().splitlines())] == warnings
    Path("out.csv").write_bytes(whole[:-300])
    assert (eqs(command)[0], Path("out.csv").read_bytes()) == (0, whole)


def test_refit_reads_another_format_and_may_weight_labels(eqs):
    about = json.loads(eqs("refit models/m/1 t.parquet --class-weight balanced --json")[1])
    assert about["measured"]["accuracy_kind"] == "balanced"
    assert (
        load_bundle(about["path"]).predict(features=[None, "peat, wet", 2, True]).label == "érable"
    )
    Path(about["path"]).rename("refitted")


def test_a_target_of_measurements_needs_a_task(eqs):
    Path("n.csv").write_text("".join(f"{n % 7},{n % 12 / 8}\n" for n in range(36)))
    line = "build n.csv --name n --target 2 --encoder angle --feature-scale 1 --preset paper"
    assert "--task regress" in eqs(line)[2]
    assert json.loads(eqs(f"{line} --task regress --json")[1])["task"] == "regress"
    assert len(json.loads(eqs(f"{line} --task classify --json")[1])["labels"]) == 12


def test_a_table_without_a_target_lists_its_columns(eqs):
    assert "--target (it has 'height (cm)', 'kind', " in eqs("build t.xlsx --name x")[2]


@pytest.mark.parametrize(
    ("line", "place"),
    [
        ("predict models/m t.csv --output full.csv", "full.csv"),
        ("export models/m --output full", "full"),
    ],
)
def test_a_write_that_finds_no_room_names_the_path(eqs, line, place):
    eqs("predict models/m t.csv")  # Compiled code is saved while there is room.
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, before[1]))
    try:
        status, _, err = eqs(line)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert (status, err) == (1, f"eqs: error: {place}: File too large\n")


@pytest.mark.slow
@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_standard_output_is_named(home):
    with Path("/dev/full").open("w") as full:
        command = [sys.executable, "-m", "eqs_serve", "inspect", "models/m"]
        done = subprocess.run(command, cwd=home, stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr) == (
        1,
        "eqs: error: standard output: No space left on device\n",
    )
