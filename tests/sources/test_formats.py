"""Workbooks, Parquet, ARFF, LIBSVM and NumPy files, against other readers and writers."""

import io
import re
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from sklearn.datasets import dump_svmlight_file
from sklearn.externals import _arff

from eqs_serve import EqsError, InputError
from eqs_serve.encoders import fit_columns
from eqs_serve.sources import is_table
from eqs_serve.sources.files.layouts import Split
from eqs_serve.sources.reader import Reader
from eqs_serve.sources.reading import read_table
from eqs_serve.sources.tables.schema import Schema, TableFormat
from tests.sources.formats import WRITERS, plants, write

HEAD = "@relation r\n@attribute x numeric\n@attribute c {u, 'v w'}\n@attribute k {a,b}\n@data\n"


def read(path, target=None, ignore=(), **spelling):
    return read_table(path, Schema(target, ignore=ignore), TableFormat(**spelling))


def contents(found):
    assert found.bad == []
    return [[*(None if pd.isna(c) else c for c in s.features), s.label] for s in found.samples]


def reader_after(table):
    """The reader of a model that was built on the table."""
    columns = fit_columns(np.array([sample.features for sample in table.found.samples]))
    labels = {sample.label for sample in table.found.samples}
    schema = Schema(None, table.names, len(columns), columns=columns)
    return Reader(1000, schema=schema.trained_on(labels, None, table.settings["table"]))


def saved(path, text):
    path.write_text(text, encoding="utf-8")
    return path


@pytest.mark.parametrize("ending", WRITERS)
def test_each_format_gives_the_frame_s_cells_whatever_the_file_is_called(tmp_path, ending):
    frame = plants()
    path = write(frame, tmp_path / f"t.{ending}").rename(tmp_path / "t.data")
    table = read(path, "kind")
    assert table.names == ("height (cm)", "soil", "leaves", "is_wild")
    expected = frame[[*table.names, "kind"]].astype(object)
    assert contents(table.found) == expected.where(expected.notna(), None).to_numpy().tolist()
    assert is_table(path)


@pytest.mark.parametrize("ending", WRITERS)
def test_later_tables_are_matched_by_heading_in_any_format(tmp_path, ending, monkeypatch):
    table = read(write(plants(), tmp_path / "train.csv"), "kind")
    path = write(plants().iloc[:, ::-1].assign(remark="new"), tmp_path / f"t.{ending}")
    assert contents(reader_after(table).collect(path, Split())) == contents(table.found)
    unlabelled = write(plants().drop(columns="kind"), path).read_bytes()
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(unlabelled)))
    rows = [row.tolist() for _, row, _ in reader_after(table).read(["-"])]
    assert rows == [sample.features.tolist() for sample in table.found.samples]


def test_without_headings_the_label_and_ignored_columns_may_be_there_or_not(tmp_path):
    table = read(saved(tmp_path / "t.csv", "a,71,1.5,u\nb,72,2.5,v\na,73,2,u\n"), "1", ["2"])
    for text in ("b,99,2,v\n", "99,2,v\n", "b,2,v\n", "2,v\n"):
        ((_, row, _),) = reader_after(table).read([saved(tmp_path / "new.csv", text)])
        assert row.tolist() == [2, "v"], text


def test_a_label_is_found_however_a_format_quotes_or_spells_it(tmp_path):
    table = read(saved(tmp_path / "t.csv", "0.5,'-1'\n0.7,'1'\n"), "last")
    for text in ("0.5,-1.0\n0.7,1\n", "-1 1:0.5\n+1 1:0.7\n"):
        found = reader_after(table).collect(saved(tmp_path / "new", text), Split())
        assert contents(found) == [[0.5, "'-1'"], [0.7, "'1'"]]


def test_a_later_table_may_have_training_s_unit_but_no_other(tmp_path):
    table = read(saved(tmp_path / "t.csv", "x,k\n1 kg,a\n2 kg,b\n3.5 kg,a\n"), "k")
    new = saved(tmp_path / "new.csv", "x,k\n4 kg,\n5,\n6 g,\n")
    first, second, bad = (row for _, row, _ in reader_after(table).read([new]))
    assert (first.tolist(), second.tolist()) == ([4], [5])
    assert "'6 g' is not a number" in str(bad)


def test_a_table_with_a_column_of_files_is_no_manifest(tmp_path):
    table = read(saved(tmp_path / "t.csv", "filename,u,v,label\na.wav,1,2,x\n"), "label", ["1"])
    assert contents(reader_after(table).collect(tmp_path / "t.csv", Split())) == [[1, 2, "x"]]


@pytest.mark.parametrize(
    "text",
    [
        "qubit[0],b,k\n1,2,x\n",
        "qubit[0];qubit[1];k\n1;2;x\n",
        "file,label,k\nrun1.qasm,2,x\n",
        'source,b,k\n"OPENQASM 2.0; qreg q[2];",2,x\n',
        "run1.qasm,2,x\nrun2.qasm,3,y\n",
    ],
)
def test_a_model_reads_its_own_table_whatever_words_are_in_it(tmp_path, text):
    table = read(saved(tmp_path / "t.csv", text), "last")
    found = reader_after(table).collect(tmp_path / "t.csv", Split())
    assert contents(found) == contents(table.found)


def test_without_headings_two_readings_that_suit_alike_are_refused(tmp_path):
    table = read(saved(tmp_path / "t.csv", "1,1,0\n0,0,1\n"), "last", ["1"])
    ((_, error, _),) = reader_after(table).read([saved(tmp_path / "new.csv", "0,1\n")])
    assert "its features may be columns 2 or columns 1" in str(error)


@pytest.mark.parametrize("ending", WRITERS)
def test_dates_are_the_same_days_in_every_format(tmp_path, ending):
    days = pd.to_datetime(["2024-01-31", "2023-06-01 12:00"], format="ISO8601")
    frame = pd.DataFrame(
        {"sold": days.astype(str) if ending == "npz" else days, "kind": ["a", "b"]}
    )
    table = read(write(frame, tmp_path / "train.csv"), "kind")
    rows = [
        row[0] for _, row, _ in reader_after(table).read([write(frame, tmp_path / f"t.{ending}")])
    ]
    assert rows == [day.timestamp() / 86_400 for day in days]


@pytest.mark.parametrize("ending", ["arff", "parquet"])
def test_na_is_a_word_where_the_format_has_its_own_mark_for_missing(tmp_path, ending):
    frame = pd.DataFrame({"from": ["NA", "Asia", None], "to": ["Europe", "NA", "null"]})
    found = read(write(frame, tmp_path / f"t.{ending}"), "to").found
    assert contents(found) == [["NA", "Europe"], ["Asia", "NA"], [None, "null"]]


def test_arff_may_start_with_any_amount_of_comments(tmp_path):
    path = saved(tmp_path / "t", "% The donor's note, on qreg q[2].\n" * 5000 + HEAD + "1,u,a\n")
    assert is_table(path)
    assert contents(read(path).found) == [[1, "u", "a"]]


def test_parquet_keeps_pandas_categories_and_intervals_and_drops_dask_s_index(tmp_path):
    bands = pd.arrays.IntervalArray.from_breaks([0, 1.5, 4], closed="left")
    frame = pd.DataFrame({"zone": pd.Categorical([10, 20]), "band": bands, "kind": ["a", "b"]})
    frame.set_axis(pd.Index([7, 3], name="__null_dask_index__")).to_parquet(tmp_path / "t")
    expected = [["10", str(bands[0]), "a"], ["20", str(bands[1]), "b"]]
    assert contents(read(tmp_path / "t", "kind").found) == expected


@pytest.mark.parametrize("name", ["credit-g.arff", "cpu.with.vendor.arff"])
def test_weka_s_own_files_read_as_in_liac_arff(shared, name):
    path = shared / "tables" / name
    rows = _arff.loads(path.read_text(encoding="utf-8"))["data"]
    expected = [[*row[:-1], str(row[-1]).removesuffix(".0")] for row in rows]
    assert contents(read(path).found) == expected


def test_sparse_arff_leaves_out_zeros_and_first_values(tmp_path):
    found = read(saved(tmp_path / "t", HEAD + "{}\n{0 ?, 1 'v w', 2 b}, {3}\n")).found
    assert contents(found) == [[0, "u", "a"], [None, "v w", "b"]]
    assert "weights, in {}, are not used" in found.notes[0]


def test_each_bad_arff_row_is_named(tmp_path):
    found = read(saved(tmp_path / "t", HEAD + "1,u,a\n1,z,a\n1,u\n1,'u,a\n{7 1}\n")).found
    assert [problem.partition("/t:")[2] for problem in found.bad] == [
        "7: row 7: 'z' is not among the declared values of 'c'",
        "8: row 8: it has 2 values, for 3 attributes",
        "9: row 9: the quote before 'u' is never closed",
        "10: row 10: expected a new index from 0 to 2 and a value, not '7 1'",
    ]
    with pytest.raises(InputError, match="t:2: attribute 'x' has the type 'relational'"):
        read(saved(tmp_path / "t", HEAD.replace("numeric", "relational")))


@pytest.mark.parametrize("zero_based", [False, True])
def test_libsvm_keeps_training_s_columns_though_a_file_lacks_some(tmp_path, zero_based):
    rows, labels = np.array([[0, 0, 0], [1.5, 0, -2e-7], [0, 3, 0]]), np.array([1, -1, 1])
    dump_svmlight_file(rows, labels, str(tmp_path / "a"), zero_based=zero_based, comment="made")
    dump_svmlight_file(rows[2:], labels[2:], str(tmp_path / "b"), zero_based=zero_based)
    table = read(tmp_path / "a")
    assert contents(table.found) == [[0, 0, 0, "1"], [1.5, 0, -2e-7, "-1"], [0, 3, 0, "1"]]
    assert contents(reader_after(table).collect(tmp_path / "b", Split())) == [[0, 3, 0, "1"]]


def test_libsvm_that_cannot_be_trusted_is_refused(tmp_path):
    table = read(saved(tmp_path / "t", "1 1:1\n1 2:1 2:3\n1,2 1:1\n2 1:1 x\n2 2:5\n"))
    assert [re.search(r"row \d", problem)[0] for problem in table.found.bad] == [
        "row 2",
        "row 3",
        "row 4",
    ]
    with pytest.raises(InputError, match="counts features from 0, and the training data from 1"):
        reader_after(table).collect(saved(tmp_path / "new", "1 0:1\n"), Split())
    with pytest.raises(InputError, match="has feature 9,999,999, over the limit"):
        read(saved(tmp_path / "t", "1 9999999:1\n"))


def test_npz_holds_a_matrix_beside_its_labels_perhaps_in_parts(tmp_path):
    path, images = tmp_path / "t.npz", np.float32([[[5.1, 2]], [[3, 4]]])
    rows = [[5.1, 2, "0"], [3, 4, "1"]]
    np.savez(path, images, np.arange(2))
    assert contents(read(path).found) == rows
    np.savez(path, data=images, target=np.arange(2.0), feature_names=["u", "v"], DESCR="a text")
    assert (contents(read(path).found), read(path).names) == (rows, ("u", "v"))
    np.savez_compressed(path, x_test=images[1:], y_test=[1], x_train=images, y_train=[0, 1])
    assert contents(read(path).found) == rows
    assert contents(reader_after(read(path)).collect(path, Split(None, "test"))) == rows[1:]


def test_npz_is_never_unpickled(tmp_path):
    class Touch:
        def __reduce__(self):
            return (tmp_path / "touched").touch, ()

    np.savez(tmp_path / "t.npz", X=np.ones((1, 2)), y=np.array([Touch()]))
    with pytest.raises(InputError, match="only pickle could read"):
        read(tmp_path / "t.npz")
    assert not (tmp_path / "touched").exists()


def test_a_workbook_s_table_is_found_behind_a_cover_and_under_a_title(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "t.xlsx"
    book.active["A1"] = "Read me"
    for name, value in (("spring", 1.234), ("autumn", 7)):
        sheet = book.create_sheet(name)
        for row in (["Survey"], [], [None, "x", "y", "kind"], [None, value, "2,5", 1.0]):
            sheet.append(row)
    book.save(path)
    found = read(path, "kind").found
    assert (contents(found), found.samples[0].name) == ([[1.234, 2.5, "1"]], f"{path}:4")
    assert "using sheet 'spring'" in found.notes[0]
    assert contents(read(path, "kind", sheet="autumn").found) == [[7, 2.5, "1"]]
    with pytest.raises(InputError, match=r"no sheet 'winter' \(--sheet\): it has 'Sheet', 'spr"):
        read(path, "kind", sheet="winter")


def test_a_merged_cell_s_value_holds_for_all_that_it_covers(tmp_path):
    frame = plants(15).dropna().sort_values("kind").set_index(["kind", "soil"])
    frame.to_excel(tmp_path / "t.xlsx", startrow=2, startcol=1)
    frame.to_csv(tmp_path / "t.csv")
    assert openpyxl.load_workbook(tmp_path / "t.xlsx").active.merged_cells.ranges
    merged, plain = (contents(read(tmp_path / name, "kind").found) for name in ("t.xlsx", "t.csv"))
    assert merged == plain


def test_merged_titles_and_headings_are_not_spread_over_the_table(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Survey"], ["kind", "size"], [None, "x", "y"], ["a", 1], ["b", 2, 3], ["A note"]):
        book.active.append(row)
    for cells in ("A1:C1", "A2:A3", "B2:C2", "B4:C4", "A6:C6"):
        book.active.merge_cells(cells)
    book.save(tmp_path / "t.xlsx")
    table = read(tmp_path / "t.xlsx", "kind")
    rows = [[*sample.features, sample.label] for sample in table.found.samples]
    assert (table.names, rows[:2]) == (("x", "y"), [[1, 1, "a"], [2, 3, "b"]])


def test_an_open_document_s_merged_cells_count_too(tmp_path):
    def row(*cells):
        return f"<table:table-row>{''.join(cells)}</table:table-row>"

    def cell(text, spans=""):
        value = f'office:value-type="string" office:string-value="{text}"'
        return f"<table:table-cell {value} {spans}/>"

    names = "urn:oasis:names:tc:opendocument:xmlns"
    rows = row(cell("x"), cell("kind")) + row(cell(1), cell("a", 'table:number-rows-spanned="2"'))
    rows += row(cell(2), "<table:covered-table-cell/>") + row(cell(3), cell("b"))
    with zipfile.ZipFile(tmp_path / "t.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f'<office:document-content xmlns:office="{names}:office:1.0" '
            f'xmlns:table="{names}:table:1.0"><office:body><office:spreadsheet>'
            f'<table:table table:name="s">{rows}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    assert contents(read(tmp_path / "t.ods", "kind").found) == [[1, "a"], [2, "a"], [3, "b"]]


def test_parquet_s_short_floats_and_pandas_index_read_as_in_csv(tmp_path):
    frame = pd.DataFrame({"x": np.float32([5.1, 0.3]), "kind": [1.0, 2.0]}, index=[9, 4])
    frame.to_parquet(tmp_path / "t")
    assert contents(read(tmp_path / "t", "kind").found) == [[5.1, "1"], [0.3, "2"]]


@pytest.mark.parametrize("ending", ["xlsx", "parquet", "npz"])
def test_a_cut_file_is_named(tmp_path, ending):
    path = write(plants(), tmp_path / f"t.{ending}")
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match=f"t.{ending} cannot be read as"):
        read(path, "kind")


@pytest.mark.parametrize(
    ("ending", "module"), [("xlsx", "python_calamine"), ("parquet", "pyarrow.parquet")]
)
def test_a_missing_library_names_the_extra(tmp_path, monkeypatch, ending, module):
    path = write(plants(), tmp_path / f"t.{ending}")
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(EqsError, match=re.escape("pip install 'eqs-serve[tables]'")):
        read(path, "kind")
