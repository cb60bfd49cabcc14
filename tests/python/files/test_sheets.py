"""Excel workbooks follow the rules for tables, and Parquet files those of their schema."""

import datetime
import decimal
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from reading import read, read_noted

MATRIX = np.array([[1.5, -2000.25, 3], [0.04, 5.5, -6], [7, 8.125, 9e-3], [-1, 1.234, 2]])
FRAME = pd.DataFrame(MATRIX, columns=["a", "b", "c"])
ROWS = [["a", "b", "c"], *MATRIX.tolist()]


@pytest.fixture
def workbook(tmp_path):
    """Saves sheets of rows, after setting single cells of the first."""

    def save(rows=ROWS, others=(), **cells):
        book = openpyxl.Workbook()
        for sheet, contents in [
            (book.active, rows),
            *((book.create_sheet(n), r) for n, r in others),
        ]:
            for row in contents:
                sheet.append(row)
        for place, value in cells.items():
            book.active[place] = value
        book.save(tmp_path / "a.xlsx")
        return tmp_path / "a.xlsx"

    return save


@pytest.fixture
def parquet(tmp_path):
    def save(table):
        path = tmp_path / "a.parquet"
        table.to_parquet(path) if hasattr(table, "iloc") else pq.write_table(pa.table(table), path)
        return path

    return save


def test_a_sheet_may_have_a_title_labels_dates_and_a_footnote(workbook):
    day = datetime.date(2024, 1, 31)
    body = [[f'say "{i}"\tand\nmore', day, *row] for i, row in enumerate(MATRIX.tolist())]
    rows = [["Results of 2024"], [], ["name", "day", "a", "b", "c"], *body, [], ["Source: us"]]
    a, notes = read_noted(workbook(rows))
    np.testing.assert_array_equal(a, MATRIX)
    for remark in ("title in line 1", "header in line 3", "'name'", "'day'", "footnote in line 9"):
        assert remark in notes


def test_numbers_that_are_stored_as_text_are_numbers(workbook):
    np.testing.assert_array_equal(read(workbook(B3="5.5")), MATRIX)
    with pytest.raises(ValueError, match=r"line 3, column 2 \('b'\) is '5,5'.*--decimal ,"):
        read(workbook(B3="5,5"))
    np.testing.assert_array_equal(read(workbook(B3="5,5"), decimal=","), MATRIX)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"B3": None}, r"line 3, column 2 \('b'\) is empty.*--missing drop"),
        ({"B3": "#DIV/0!"}, "line 3.*#DIV/0!"),
        ({"B3": "5 kg"}, "line 3.*'5 kg'"),
        ({"B3": datetime.date(2024, 5, 5)}, "line 3.*2024-05-05"),
        ({"B3": "=A2+4"}, "formula in cell B3.*never been computed"),
        ({"XFD1048576": 1}, "delete the rows and columns beyond the table"),
    ],
)
def test_a_fault_in_a_sheet_is_refused_with_its_place(workbook, cells, message):
    with pytest.raises(ValueError, match=message):
        read(workbook(**cells))


def test_the_saved_value_of_a_formula_is_read_unless_it_is_a_placeholder(workbook):
    with zipfile.ZipFile(path := workbook(B3="=A2-A2")) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}

    def save(recalculate):
        with zipfile.ZipFile(path, "w") as archive:
            for name, xml in members.items():
                xml = re.sub(rb"</f><v ?/>|</f><v></v>", b"</f><v>0</v>", xml)
                archive.writestr(name, xml.replace(b'fullCalcOnLoad="1"', recalculate))
        return path

    assert read(save(b""))[1, 1] == 0
    with pytest.raises(ValueError, match="formula in cell B3"):
        read(save(b'fullCalcOnLoad="1"'))


def test_several_sheets_of_numbers_need_a_key(workbook):
    remarks = ("Read me", [["No figures here"]])
    np.testing.assert_array_equal(read(workbook(others=[remarks])), MATRIX)
    path = workbook(others=[remarks, ("Twice", (2 * MATRIX).tolist())])
    with pytest.raises(ValueError, match=r"(?s)--key.*Sheet.*Twice"):
        read(path)
    np.testing.assert_array_equal(read(path, "Twice"), 2 * MATRIX)


INDEXES = {
    "default": pd.RangeIndex(4),
    "filtered": pd.Index([2, 9, 14, 15]),
    "named": pd.Index([0.5, 1, 2, 4], name="depth"),
    "dates": pd.date_range("2024-01-30", periods=4),
    "levels": pd.MultiIndex.from_product([[2019, 2020], [1, 2]], names=["year", None]),
}


@pytest.mark.parametrize("index", INDEXES)
@pytest.mark.parametrize("columns", [["a", "b.c", "d"], range(3)])
def test_the_index_of_a_frame_is_no_part_of_its_matrix(parquet, index, columns):
    a, notes = read_noted(parquet(pd.DataFrame(MATRIX, INDEXES[index], columns)))
    np.testing.assert_array_equal(a, MATRIX)
    assert ("the frame's index" in notes) == (index != "default")


def test_columns_of_any_numeric_type_are_read_and_the_others_named(parquet):
    columns = {
        "id": [7, 3],
        "name": ["x", "y"],
        "flag": [True, False],
        "count": pa.array([3, 2**63], pa.uint64()),
        "price": [decimal.Decimal("1.25"), decimal.Decimal("-3.50")],
        "day": [datetime.date(2024, 1, 31)] * 2,
        "embedding": [[1.0, 2.0], [3.0, 4.0]],
    }
    a, notes = read_noted(path := parquet(columns))
    assert a.tolist() == [[1, 3, 1.25, 1, 2], [0, 2**63, -3.5, 3, 4]]
    assert [line.split("'")[1] for line in notes.splitlines()] == ["id", "name", "day"]
    picked = read(path, keep_columns=["id"], skip_columns=["embedding", "4"])
    assert picked.tolist() == [[7, 1, 1.25], [3, 0, -3.5]]


def test_single_precision_stays_single(parquet):
    assert read(parquet(FRAME.astype("f4"))).dtype == np.float32


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ([1, None], r"column 2 \('b'\) has missing values, the first in row 2.*--missing drop"),
        ([[1.0], [2.0, 3.0, 4.0]], "differ in length.*--skip-column 2"),
        ([{"x": 1}, {"x": 2}], "nested type.*--skip-column 2"),
    ],
)
def test_a_faulty_parquet_column_is_refused_by_name(parquet, column, message):
    with pytest.raises(ValueError, match=message):
        read(path := parquet({"a": [0.5, 1.5], "b": column}))
    assert read(path, skip_columns=["2"]).tolist() == [[0.5], [1.5]]


@pytest.mark.parametrize("rows", [[0], [2], [0, 1, 3]])
@pytest.mark.parametrize("column", [0, 2])
@pytest.mark.parametrize("name", ["a.csv", "a.xlsx", "a.parquet"])
def test_gaps_are_nan_if_they_are_allowed(tmp_path, name, column, rows):
    frame, path = FRAME.copy(), tmp_path / name
    frame.iloc[rows, column] = np.nan
    getattr(frame, {".csv": "to_csv", ".xlsx": "to_excel"}.get(path.suffix, "to_parquet"))(path)
    with pytest.raises(ValueError, match="--missing drop"):
        read(path)
    np.testing.assert_array_equal(read(path, allow_missing=True), frame)
