"""Delimited tables, however they were saved."""

import gzip
import re
from dataclasses import replace

import numpy as np
import pytest

from eqs_serve import InputError
from eqs_serve.encoders import FeatureEncoder
from eqs_serve.sources import is_table, read_dataset
from eqs_serve.sources.reader import Reader
from eqs_serve.sources.reading import read_table
from eqs_serve.sources.tables.numerals import Numerals
from eqs_serve.sources.tables.schema import Schema, TableFormat

CLEAN = "größe,mass,kind\n1.5,1234,é\n-0.25,20000,b\n3,7,b\n"
ROWS, LABELS = [[1.5, 1234], [-0.25, 20000], [3, 7]], ["é", "b", "b"]
SAVED = {
    "clean": CLEAN.encode(),
    "excel": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "old mac": CLEAN.replace("\n", "\r").encode(),
    "gzip": gzip.compress(CLEAN.encode()),
    "german": "größe;mass;kind\n1,5;1.234;é\n-0,25;20.000;b\n3;7;b\n".encode(),
    "french": "sep=;\ngröße;mass;kind\n1,5;1\u202f234;é\n−0,25;20\xa0000;b\n3,00;7;b".encode(),
    "quoted commas": 'größe,mass,kind\n"1,5",1234,é\n"-0,25",20000,b\n3,7,b\n'.encode(),
    "formatted": 'größe,mass,kind\n150%,"$1,234",é\n(0.25),"20,000",b\n+3.0E+00,7., b \n'.encode(),
    "titled": f"Survey of kind,,\n\n{CLEAN},,\n# the end\n".encode(),
    "margins": "".join(f",{line},,\n" for line in CLEAN.splitlines()).encode(),
    "pandas": ",größe,mass,kind\n0,1.5,1234,é\n1,-0.25,20000,b\n2,3,7,b\n".encode(),
    "joined": CLEAN.replace("3,7", "größe,mass,kind\n3,7").encode(),
    "units": CLEAN.replace("1.5", "1.5 cm")
    .replace(".25", ".25cm")
    .replace("3,7", "3 cm,7")
    .encode(),
    "units row": CLEAN.replace("kind\n", "kind\ncm,(kg),\n").encode(),
    "totals": f"{CLEAN}Total,21241,\n".encode(),
    "spaces": CLEAN.replace(",", "   ").encode(),
    "R": '"größe" "mass" "kind"\n"1" 1.5 1234 "é"\n"Z, 2" -0.25 20000 "b"\n"3" 3 7 "b"\n'.encode(),
    "R with tabs": "größe\tmass\tkind\n1\t1.5\t1234\té\n2\t-0.25\t2e4\tb\n3\t3\t7\tb".encode(),
    "commented": f"# made by me, today\n{CLEAN}# the end, at last\n".encode(),
}


def read(tmp_path, data, target="Kind", ignore=(), **spelling):
    (path := tmp_path / "t.csv").write_bytes(data.encode() if isinstance(data, str) else data)
    return read_table(path, Schema(target, ignore=ignore), TableFormat(**spelling))[:2]


@pytest.mark.parametrize("form", SAVED)
def test_each_way_of_saving_gives_the_same_rows(tmp_path, form):
    found, names = read(tmp_path, SAVED[form])
    assert (found.bad, names) == ([], ("größe", "mass"))
    assert [sample.features.tolist() for sample in found.samples] == ROWS
    assert [sample.label for sample in found.samples] == LABELS
    assert is_table(tmp_path / "t.csv")


def test_a_code_page_is_not_guessed(tmp_path):
    with pytest.raises(InputError, match=r"t\.csv:1: the text is not Unicode.*--encoding"):
        read(tmp_path, CLEAN.encode("cp1252"))
    found, _ = read(tmp_path, CLEAN.encode("cp1252"), encoding="cp1252")
    assert [sample.label for sample in found.samples] == LABELS


def test_without_a_header_the_target_is_first_or_last(tmp_path):
    found, names = read(tmp_path, CLEAN.partition("\n")[2], "last")
    assert ([s.features.tolist() for s in found.samples], names) == (ROWS, None)
    with pytest.raises(InputError, match="no header, so say first, last or a position up to 3"):
        read(tmp_path, CLEAN.partition("\n")[2])


@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
def test_numpy_s_header_is_its_last_comment(tmp_path, delimiter):
    header = "a note, of some length\n" + delimiter.join(["u", "v", "kind"])
    np.savetxt(tmp_path / "t.csv", np.c_[ROWS, [0, 1, 1]], delimiter=delimiter, header=header)
    found, names = read(tmp_path, (tmp_path / "t.csv").read_bytes())
    assert (names, [sample.features.tolist() for sample in found.samples]) == (("u", "v"), ROWS)
    assert [sample.label for sample in found.samples] == ["0", "1", "1"]


def test_a_row_that_starts_with_a_hash_is_read_or_named(tmp_path):
    found, _ = read(tmp_path, "#f00,1,a\n#0f0,2,b\n# a note\n#N/A,3,a\n#00f,,\n#f00,4\n", "last")
    assert [sample.features.tolist() for sample in found.samples] == [
        ["#f00", 1],
        ["#0f0", 2],
        [None, 3],
    ]
    assert [re.search(r"row \d", problem)[0] for problem in found.bad] == ["row 5", "row 6"]


def test_na_is_a_class_where_the_user_says_so(tmp_path):
    (path := tmp_path / "t.csv").write_text("x,region\n1,NA\n2,Europe\n")
    found = read_table(path, Schema("region", categorical=["region"]), TableFormat()).found
    assert [sample.label for sample in found.samples] == ["NA", "Europe"]


def test_dates_are_read_in_their_column_s_order_and_a_bad_one_is_named(tmp_path):
    rows = "".join(f"{day:02}/02/2024,a\n" for day in (1, 13, 2, 3, 4, 30))
    found, _ = read(tmp_path, f"sold,kind\n{rows}")
    assert [f"{sample.features[0]:%m-%d}" for sample in found.samples[:2]] == ["02-01", "02-13"]
    assert found.bad[0].endswith("column 1 ('sold'): '30/02/2024' is not a date")


def test_each_bad_cell_is_named_by_row_and_column(tmp_path):
    found, _ = read(tmp_path, f"{CLEAN}1,x,b\n\n1,2,NA\n1,2,\n1,2,b,9\n1\n1e999,1,b\n")
    assert [problem.partition("t.csv:")[2] for problem in found.bad] == [
        "5: row 5, column 2 ('mass'): 'x' is not a number",
        "7: row 7, column 3 ('kind'): the label is missing: if 'NA' is a class, build with "
        "--categorical for this column",
        "8: row 8, column 3 ('kind'): the label is missing",
        "9: row 9 has more cells than the table's 3 columns",
        "10: row 10 has 1 cell, and the table has 3 columns",
        "11: row 11, column 1 ('größe'): '1e999' is too large",
    ]
    assert len(found.samples) == 3


def test_all_columns_with_stray_words_are_named_in_one_run(tmp_path):
    rows = [f"{n},{n / 7},{n},a\n" for n in range(400)]
    rows[3], rows[399] = "1,oops,2,a\n", "tbd,1,<5,a\n"
    found, _ = read(tmp_path, "x,y,z,kind\n" + "".join(rows))
    with pytest.raises(InputError) as caught:
        found.settle("t.csv", skip_bad=False)
    assert re.findall(
        r"\('(.)'\) holds numbers, but also '(.+)' in row (\d+)", str(caught.value)
    ) == [
        ("x", "tbd", "401"),
        ("y", "oops", "5"),
        ("z", "<5", "401"),
    ]


def test_words_are_categories_and_marks_are_missing_cells(tmp_path):
    text = "n,roof,area,code,kind\n1,None,EU,1_1,a\nNA,tile,NA,1_2,b\n?,?,AS,1_1,a\n,NA,,2_1,null\n"
    found, _ = read(tmp_path, text)
    assert [[*sample.features, sample.label] for sample in found.samples] == [
        [1, "None", "EU", "1_1", "a"],
        [None, "tile", "NA", "1_2", "b"],
        [None, None, "AS", "1_1", "a"],
        [None, None, None, "2_1", "null"],
    ]


def test_a_column_s_kind_follows_from_all_of_its_rows(tmp_path, monkeypatch):
    monkeypatch.setattr("eqs_serve.sources.tables.columns._HEAD_CELLS", 1)
    found, _ = read(tmp_path, "x,late,kind\n" + "1,,a\n" * 100 + "2,red,b\n")
    assert found.samples[-1].features.tolist() == [2, "red"]


@pytest.mark.parametrize(
    ("text", "header", "rows"),
    [
        ("A11,6,A34,1\nA12,48,A32,2\nA14,12,A34,1\n", "auto", 3),
        ("?,x,y,1.5,1\nu,x,y,2.5,2\n", "auto", 2),
        ("low,big,no\nlow,small,yes\nhigh,big,no\nhigh,small,no\nlow,big,yes\n", "auto", 5),
        ("price,size,ok\nlow,small,yes\nhigh,big,no\nhigh,small,no\nlow,big,yes\n", "auto", 4),
        ("status,months,good\nA12,48,2\nA14,12,1\n", "auto", 2),
        ("400,410,420\n0.1,0.2,1\n0.3,0.1,2\n", "yes", 2),
        ("a,b,c\nd,e,f\ng,h,i\n", "no", 3),
    ],
)
def test_a_first_row_is_kept_unless_it_is_a_header(tmp_path, text, header, rows):
    found, _ = read(tmp_path, text, "last", header=header)
    assert (len(found.samples), found.bad) == (rows, [])


def test_columns_without_headings_are_named_by_position(tmp_path):
    found, names = read(tmp_path, "a,7,100,1.5\nb,8,101,2.5\n", "1", ignore=["3"])
    assert names == ("2", "4")
    assert [[s.label, *s.features] for s in found.samples] == [["a", 7, 1.5], ["b", 8, 2.5]]


def test_a_number_that_can_be_read_in_two_ways_is_not_guessed(tmp_path):
    text = "x;kind\n1,234;a\n7;b\n"
    assert "pass --decimal point or comma" in read(tmp_path, text)[0].bad[0]
    assert read(tmp_path, text, decimal="comma")[0].samples[0].features.tolist() == [1.234]
    assert read(tmp_path, text, decimal="point")[0].samples[0].features.tolist() == [1234]
    with pytest.raises(InputError, match=r"'1\.234' may be a fraction or thousands"):
        read(tmp_path, text.replace(",", "."))


def rows_for(encoder, path):
    """Each row's features, or its error."""
    items = Reader(1 << 20, schema=Schema.of_encoder(encoder)).read([path])
    return [str(i.given) if isinstance(i.given, InputError) else i.given.tolist() for i in items]


def test_a_later_table_is_held_to_the_same_rule(tmp_path, monkeypatch):
    encoder, path = FeatureEncoder("amplitude", np.ones(2), np.zeros(2)), tmp_path / "t.csv"
    path.write_text("5.900;1\n")
    assert "'5.900' may be a fraction or thousands" in rows_for(encoder, path)[0]
    monkeypatch.setattr("eqs_serve.sources.tables.columns._HEAD_CELLS", 1)
    path.write_text("1;1\n" * 100 + "5.900;1\n")
    assert "may be a fraction or thousands" in rows_for(encoder, path)[-1]


@pytest.mark.parametrize("cell", ["1,2,3", "1.2.3", "12/03/2024", "1 2", "--", "1-2", "0x1F", "."])
def test_what_only_resembles_a_number_is_refused(cell):
    with pytest.raises(ValueError, match="is not a number"):
        Numerals().value(cell)


def test_columns_can_be_left_out_and_must_exist(tmp_path):
    assert read(tmp_path, CLEAN, ignore=["MASS"])[1] == ("größe",)
    with pytest.raises(InputError, match=re.escape("no column 'y' (--target): it has 'größe', ")):
        read(tmp_path, CLEAN, "y")
    with pytest.raises(InputError, match="several columns 'kind'"):
        read(tmp_path, "kind,x,kind\na,1,a\n", "kind")
    with pytest.raises(InputError, match=r"no column 'a' \(--ignore\) and no column '9' \(--ig"):
        read(tmp_path, CLEAN, ignore=["a", "9"])
    with pytest.raises(InputError, match="unpack it first"):
        read(tmp_path, b"PK\3\4 an archive")


def test_rows_to_predict_are_found_by_name_or_else_by_position(tmp_path):
    encoder = FeatureEncoder("amplitude", np.ones(2), np.zeros(2), names=("größe", "mass"))

    def rows(text):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        return rows_for(encoder, tmp_path / "t.csv")

    assert rows("id,Mass,Größe\nx,2,1\ny,4,3\n") == rows("1,2\n3,4\n") == [[1, 2], [3, 4]]
    assert "no column 'mass', which is a feature of the model" in rows("größe,weight\n1,2\n")[0]
    assert "has 3 columns of features, and the model takes 2" in rows("1,2,3\n")[0]


def test_numbered_headings_are_not_found_among_the_data(tmp_path):
    encoder = FeatureEncoder("amplitude", np.ones(3), np.zeros(3), names=("0", "1", "2"))
    for text in ("0,1,2\n2,0,1\n5,6,7\n", "2,0,1\n5,6,7\n"):
        (tmp_path / "t.csv").write_text(text)
        assert rows_for(encoder, tmp_path / "t.csv") == [[2, 0, 1], [5, 6, 7]]
    assert [s.label for s in read(tmp_path, "7,3,2\n1,5,9\n", "2")[0].samples] == ["3", "5"]


def test_a_row_s_circuit_does_not_outlive_its_encoder(tmp_path):
    (tmp_path / "t.csv").write_text("3,4,a\n")
    first, second = (FeatureEncoder("amplitude", np.ones(2), np.full(2, x)) for x in (0.0, 1.0))
    dataset = read_dataset(tmp_path / "t.csv", encoder=first, target="last")
    assert replace(dataset, encoder=second).samples[0].parsed.tolist() == [3, 4]
    assert dataset.samples[0].parsed.initial.tolist() == pytest.approx([0.6, 0.8])
