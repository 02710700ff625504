"""Workbooks, JSON, arrays and gzip."""

import datetime
import gzip
import io
import json

import numpy as np
import openpyxl
import pytest

from motbounds import MotboundsError
from motbounds.tables import ReadOptions, read_table

ROWS = [[101.5, 1200.25], [99.25, 980.5], [100, 1010]]
RECORDS = [{"s1": first, "s2": second} for first, second in ROWS]


def xlsx(*sheets, corner=(1, 1)):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for number, rows in enumerate(sheets, 1):
        sheet = book.create_sheet(f"Run {number}")
        for down, row in enumerate(rows):
            for across, value in enumerate(row):
                sheet.cell(corner[0] + down, corner[1] + across, value)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def npy(array):
    np.save(stream := io.BytesIO(), array)
    return stream.getvalue()


def dumps(value):
    return json.dumps(value).encode()


def refusal(data, column=None, **arguments):
    with pytest.raises(MotboundsError) as caught:
        read_table(data, **arguments).samples(column)
    return caught.value


NAMED = {
    "csv": b"s1,s2\n101.5,1200.25\n99.25,980.5\n100,1010\n",
    "xlsx": xlsx([["s1", "s2"], *ROWS]),
    "xlsx away from A1": xlsx([["s1", "s2"], *ROWS], [], corner=(4, 3)),
    "xlsx with text numbers": xlsx([["s1", "s2"], [101.5, "1,200.25"], [99.25, " 980.5"], [100, 1010]]),
    "xlsx with dates": xlsx([["on", "s1", "s2"], *([datetime.date(2024, 1, 2), *row] for row in ROWS)]),
    "json rows": dumps([["s1", "s2"], *ROWS]),
    "json records": dumps(RECORDS),
    "json wrapped records": dumps({"paths": RECORDS}),
    "json columns": dumps({"s1": [101.5], "s2": [1200.25, None, "980.5", 1010]}),
    "json lines": b"\r\n".join(map(dumps, RECORDS)),
    "json in utf-16": json.dumps(RECORDS).encode("utf-16"),
    "pandas split": dumps({"columns": ["s1", "s2"], "index": [0, 1, 2], "data": ROWS}),
    "pandas columns": dumps({"s1": {"0": 101.5}, "s2": {"0": 1200.25, "1": 980.5, "2": 1010}}),
    "pandas index": dumps(dict(enumerate(RECORDS))),
    "npy fields": npy(np.array([("p", *row) for row in ROWS], [("id", "U3"), ("s1", "f4"), ("s2", ">f8")])),
}
UNNAMED = {
    "xlsx": xlsx(ROWS, corner=(2, 2)),
    "json": dumps(ROWS),
    "json lines": b"\n".join(map(dumps, ROWS)),
    "npy": npy(np.array(ROWS)),
    "npy by columns": npy(np.asfortranarray(ROWS)),
}


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize(
    ("files", "name", "column"),
    [*((NAMED, name, "s2") for name in NAMED), *((UNNAMED, name, "column_2") for name in UNNAMED)],
)
def test_every_format_gives_the_same_samples(files, name, column, pack):
    table = read_table(pack(files[name]), filename="misnamed.txt")
    assert table.samples(column)[0].tolist() == [1200.25, 980.5, 1010]
    assert (table.rows, table.warnings) == (3, [])


@pytest.mark.parametrize("data", [b"[1, 200, 300]", npy(np.array([1, 200, 300]))], ids=["json", "npy"])
def test_a_typed_first_number_is_never_a_header(data):
    assert read_table(data).samples(None)[0].tolist() == [1, 200, 300]


@pytest.mark.parametrize(
    ("cell", "said"), [("#N/A", "'#N/A'"), ("#DIV/0!", "'#DIV/0!'"), ("=1+1", "formulas"), (True, "'True'")]
)
def test_a_workbook_cell_without_a_number_is_named_by_its_row(cell, said):
    detail = refusal(xlsx([["s"], [1.5], [cell], [2.5]], corner=(5, 2)), "s").detail
    assert "Row 7 of column 's'" in detail
    assert said in detail


def test_several_sheets_need_a_choice():
    data = xlsx([["s"], [1.5]], [["s"], [2.5]])
    assert "Set sheet to one of: 'Run 1', 'Run 2'" in refusal(data).detail
    assert "no sheet 'Run 3'" in refusal(data, options=ReadOptions(sheet="Run 3")).detail
    for sheet in ["run 2", "2"]:
        assert read_table(data, ReadOptions(sheet=sheet)).samples("s")[0].tolist() == [2.5]


def test_a_sheet_of_notes_is_passed_over_with_a_warning():
    table = read_table(xlsx([["Read me"]], [["s"], [2.5]]))
    assert table.samples("s")[0].tolist() == [2.5]
    assert "'Run 1'" in table.warnings[0]


UNREADABLE = {
    "gzip file is cut short": gzip.compress(NAMED["csv"])[:-6],
    "workbook is cut short": NAMED["xlsx"][:-40],
    "npy file is cut short": UNNAMED["npy"][:-8],
    "goes on after": UNNAMED["npy"] * 2,
    "pickled": npy(np.array([1.5, None])),
    "shape (2, 2, 2)": npy(np.ones((2, 2, 2))),
    "no numbers": npy(np.array([1 + 2j])),
    "line 2, column 3": b"[1,\n2,",
    "nested too deeply": b"[" * 100_000,
    "'s' twice": b'{"s": [1], "s": [2]}',
    "Row 2 of the JSON": b"[[1, 2], 3]",
    "either level": b'{"a": {"x": 1}, "b": {"x": 2}}',
    "xls workbook": b"\xd0\xcf\x11\xe0 and so on",
    "HTML": b"<!DOCTYPE html>\n404\n",
}


@pytest.mark.parametrize("said", UNREADABLE)
def test_an_unreadable_file_is_named_with_its_cause(said):
    error = refusal(UNREADABLE[said], filename="paths.dat")
    assert error.code == "unreadable_file"
    assert error.detail.startswith("'paths.dat': ")
    assert said in error.detail


@pytest.mark.parametrize("data", [b"[1, NaN]", b"[1, true]", b"[1, 1e999]", npy(np.array([1, np.inf]))])
def test_typed_values_that_are_not_finite_numbers_are_refused(data):
    assert "Row 2 of column 'column_1'" in refusal(data).detail


TOO_LARGE = {
    "plain": b"1\n" * 60_000,
    "gzip": gzip.compress(b"1\n" * 60_000),
    "xlsx": xlsx([[1]] * 3000),
    "xlsx with a far cell": xlsx([[1]], corner=(1_000_000, 16_000)),
    "wide": b"1.5," * 3000,
    "wide npy": npy(np.ones((2, 3000))),
}


@pytest.mark.parametrize("name", TOO_LARGE)
def test_limits(name):
    assert refusal(TOO_LARGE[name], max_bytes=100_000).code == "too_large"
