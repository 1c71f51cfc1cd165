import gzip
import io
import json
import os
import shutil
import tarfile
import unicodedata
import zipfile

import pytest

from eqs_serve import InputError, Limits
from eqs_serve.engine import simulate
from eqs_serve.sources import NoLabels, read_dataset, reading

ONE, TWO = b"qreg q[2];\nx q[0];", b"qreg q[2];\nx q[1];"
EXPECTED = [("café", ONE), ("tea", TWO)]


def write(root, files):
    for name, data in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_bytes(data.encode() if isinstance(data, str) else data)
    return root


def contents(path, **options):
    return [(sample.label, sample.text) for sample in read_dataset(path, **options).samples]


LAYOUTS = {
    "label folders": {"café/a.qasm": ONE, "tea/deeper/b": TWO},
    "decomposed names": {unicodedata.normalize("NFD", "café/a.QASM"): ONE, "tea/b.txt": TWO},
    "pairs": {"qasm/2": ONE, "qasm/10": TWO, "label/2": "\ufeffcafé\r\n", "label/10": "tea"},
    "manifest": {
        "list.csv": "path,label\nc/a.qasm,café\nc\\b.qasm,tea",
        "c/a.qasm": ONE,
        "c/b.qasm": TWO,
    },
    "split": {"set/train/café/a.qasm": ONE, "set/train/tea/b.qasm": TWO, "set/test/x/c.qasm": ONE},
}
STRAYS = {
    ".DS_Store": "\0", "__MACOSX/tea/._b.qasm": "\0", "README.md": "qreg q[1];", "notes.txt": "hi",
    "plot.png": "x", "results.csv": "epoch,loss\n1,2", ".git/HEAD": "ref",
}  # fmt: skip


@pytest.mark.parametrize("packing", [None, "zip", "gztar", "xztar"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_reads_alike_from_a_folder_or_an_archive(tmp_path, layout, packing):
    path = write(tmp_path / "data", LAYOUTS[layout] | STRAYS)
    if packing:
        path = shutil.make_archive(tmp_path / "packed", packing, tmp_path, "data")
    assert contents(path) == EXPECTED


def test_a_split_is_chosen_by_name_and_a_label_may_be_called_train(tmp_path):
    data = write(tmp_path / "a", LAYOUTS["split"])
    assert contents(data, split="test") == contents(data, default_split="test") == [("x", ONE)]
    with pytest.raises(InputError, match=r"no 'val' part.*test, train"):
        read_dataset(data, split="val")
    vehicles = write(tmp_path / "b", {"car/a.qasm": ONE, "train/b.qasm": TWO})
    assert contents(vehicles) == [("car", ONE), ("train", TWO)]


TABLE = "path,label\na.qasm,café\nb.qasm,tea\n"


@pytest.mark.parametrize(
    "saved",
    [
        TABLE.encode("utf-8-sig"),
        TABLE.replace(",", "\t").encode("utf-16"),
        TABLE.replace(",", ";").replace("\n", "\r\n").encode("utf-32"),
        TABLE.replace("\n", "\r"),
        TABLE.replace("tea", "tea\0"),
        gzip.compress(TABLE.encode()),
        "sep=;\nMy circuits;\n;\n Label ;File Name;;\n café ;./a.qasm;;\n;;;\ntea;b.qasm;;",
        "a.qasm,café\nb.qasm,tea",
        f'qasm,class\n"{ONE.decode()}",café\n"{TWO.decode()}",tea',
        '{"path": "a.qasm", "label": "café"}\r\n\n'
        + json.dumps({"qasm": TWO.decode(), "label": "tea"}),
    ],
)
def test_a_manifest_reads_alike_however_it_was_saved(tmp_path, saved):
    write(tmp_path, {"m.csv": saved, "a.qasm": ONE, "b.qasm": TWO})
    assert contents(tmp_path / "m.csv") == EXPECTED


@pytest.mark.parametrize(
    ("files", "place"),
    [
        ({"m.csv": "path,label\na.qasm,кот".encode("cp1251"), "a.qasm": ONE}, "m.csv:2"),
        ({"qasm/1": ONE, "label/1": "кот".encode("cp1251")}, "label/1"),
    ],
)
def test_text_in_a_code_page_is_refused_until_that_is_named(tmp_path, files, place):
    with pytest.raises(InputError, match=f"{place}: the text is not Unicode.*--encoding"):
        read_dataset(write(tmp_path, files))
    assert contents(tmp_path, encoding="cp1251") == [("кот", ONE)]
    with pytest.raises(InputError, match="--encoding 'hex' is not a known encoding"):
        read_dataset(tmp_path, encoding="hex")


def test_a_folder_s_name_in_a_code_page_never_becomes_a_label(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "d.zip", "w") as archive:
        archive.writestr("???/a.qasm", ONE)
    path.write_bytes(path.read_bytes().replace(b"???", "кот".encode("cp866")))
    with pytest.raises(InputError, match=r"in a file's name.*--encoding"):
        read_dataset(path)
    assert contents(path, encoding="cp866") == [("кот", ONE)]
    folder = write(tmp_path / "d", {os.fsdecode(b"caf\xe9/a.qasm"): ONE})
    with pytest.raises(InputError, match="is not UTF-8: rename the folder"):
        read_dataset(folder)


def test_numeric_labels_become_their_digits(tmp_path):
    rows = (json.dumps({"qasm": ONE.decode(), "label": label}) for label in (0, 1.0, "01"))
    write(tmp_path, {"m.jsonl": "\n".join(rows)})
    assert [label for label, _ in contents(tmp_path / "m.jsonl")] == ["0", "1", "01"]


def test_all_bad_inputs_are_named_at_once_and_can_be_skipped(tmp_path):
    table = TABLE + "typo.qasm,tea\nwide.qasm,tea\ngone.qasm,tea\na.qasm,\n"
    files = {
        "a.qasm": ONE,
        "b.qasm": TWO,
        "typo.qasm": "qreg q[2];\nxx q;",
        "wide.qasm": "qreg q[3];",
    }
    write(tmp_path, files | {"m.csv": table})
    with pytest.raises(InputError, match=r"4 bad inputs.*--skip-bad") as caught:
        read_dataset(tmp_path)
    for place in (
        "typo.qasm:2: ",
        "wide.qasm: it has 3 qubits",
        "m.csv:6: 'gone.qasm'",
        "m.csv:7: ",
    ):
        assert place in str(caught.value)
    assert contents(tmp_path, skip_bad=True) == EXPECTED


def test_an_archive_neither_writes_nor_reads_outside_itself(tmp_path):
    outside = write(tmp_path, {"outside.qasm": TWO}) / "outside.qasm"
    (tmp_path / "in").mkdir()
    with tarfile.open(tmp_path / "in/a.tar", "w") as archive:
        climber = tarfile.TarInfo("../up/a.qasm")
        climber.size = len(ONE)
        archive.addfile(climber, io.BytesIO(ONE))
        link = tarfile.TarInfo("tea/b.qasm")
        link.type, link.linkname = tarfile.SYMTYPE, str(outside)
        archive.addfile(link)
    before = set(tmp_path.rglob("*"))
    assert contents(tmp_path / "in/a.tar", skip_bad=True) == [("up", ONE)]
    assert set(tmp_path.rglob("*")) == before


def test_a_cut_archive_and_an_oversized_member_are_refused(tmp_path):
    data = write(tmp_path / "data", LAYOUTS["label folders"])
    packed = shutil.make_archive(tmp_path / "whole", "xztar", data)
    with pytest.raises(InputError, match="--max-bytes"):
        read_dataset(packed, limits=Limits(max_bytes=15))
    write(tmp_path, {"cut.tar.xz": (tmp_path / "whole.tar.xz").read_bytes()[:150]})
    with pytest.raises(InputError, match=r"cut\.tar\.xz is not a whole"):
        read_dataset(tmp_path / "cut.tar.xz")


def test_unlabelled_circuits_are_no_data_set(tmp_path):
    write(tmp_path, {"10.qasm": TWO, "9.qasm": ONE})
    with pytest.raises(NoLabels, match="<label>/<file>"):
        read_dataset(tmp_path)


def test_checked_circuits_are_kept_while_there_is_room(tmp_path, monkeypatch):
    write(tmp_path, LAYOUTS["label folders"])
    first, second = (sample.parsed for sample in read_dataset(tmp_path).samples)
    assert [simulate(circuit).argmax() for circuit in (first, second)] == [1, 2]
    assert first.entries.base is None
    monkeypatch.setattr(reading, "KEPT_BYTES", first.nbytes + 1)
    kept, dropped = (sample.parsed for sample in read_dataset(tmp_path).samples)
    assert (len(kept), dropped) == (1, TWO)


def test_a_samples_input_is_its_text_even_when_its_circuit_is_kept(tmp_path):
    for label, gate in ("off", "id"), ("on", "x"):
        (tmp_path / label).mkdir()
        (tmp_path / label / "a.qasm").write_text(f"qreg q[1]; {gate} q[0];")
    sample = read_dataset(tmp_path).samples[1]
    assert (sample.input, sample.parsed.num_qubits) == (b"qreg q[1]; x q[0];", 1)
