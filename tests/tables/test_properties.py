"""What holds for any input."""

import gzip
import io
import json

import numpy as np
import openpyxl
from hypothesis import given, settings
from hypothesis import strategies as st

from motbounds import MotboundsError
from motbounds.tables import ReadOptions, Table, read_table
from motbounds.tables.numbers import parse_cell, parse_cells

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=300)


def whole_files():
    np.save(array := io.BytesIO(), np.zeros(3, [("a", "f8"), ("b", "U2")]))
    book = openpyxl.Workbook()
    book.active.append([1.5, "a"])
    book.save(workbook := io.BytesIO())
    return [
        array.getvalue(),
        workbook.getvalue(),
        gzip.compress(b"a\n1\n", mtime=0),
        "a\n1\n".encode("utf-16"),
    ]


WHOLE_FILES = whole_files()
TOKENS = [
    *',,;\t |\n\n\n\r"#%$(-)[]{}:.',
    "0",
    "1",
    "2",
    "234",
    "1.5",
    "1e308",
    "a",
    "Total",
    "nan",
    "USD",
    "sep=",
]


@st.composite
def damaged_files(draw):
    data = WHOLE_FILES[draw(st.integers(0, len(WHOLE_FILES) - 1))]
    place = draw(st.integers(0, 5000)) % len(data)
    return data[:place] + draw(st.binary(max_size=3)) + data[place + draw(st.integers(0, 3)) :]


documents = st.recursive(
    st.none() | st.booleans() | st.floats() | st.sampled_from(["1,5", "a", "\ud800", "\0", "Total"]),
    lambda inner: st.lists(inner) | st.dictionaries(st.sampled_from(["a", "0", "data", "columns"]), inner),
    max_leaves=8,
)
files = st.one_of(
    st.binary(),
    st.lists(st.sampled_from(TOKENS), max_size=40).map(lambda tokens: "".join(tokens).encode()),
    documents.map(lambda document: json.dumps(document).encode()),
    damaged_files(),
)
options = st.none() | st.builds(
    ReadOptions,
    delimiter=st.sampled_from([None, "none", "space", ","]),
    decimal=st.sampled_from([None, ".", ","]),
    header_row=st.sampled_from([None, 0, 1, 2]),
)


@seeded
@given(files, options)
def test_any_bytes_give_finite_samples_or_a_named_error(data, options):
    try:
        table = Table.from_bytes(read_table(data, options).to_bytes())
    except MotboundsError as error:
        assert error.code in ("unreadable_file", "too_large")
        assert error.detail.encode()
        return
    for column in table.columns:
        try:
            values, _ = table.samples(column)
        except MotboundsError as error:
            assert (error.code, error.pointer) == ("invalid_request", "/columns")
        else:
            assert len(values) and np.isfinite(values).all()


@seeded
@given(st.lists(st.from_regex(r"([-+]?[019]{0,4}[.,]?[05]{0,4}(e-?1)?)?", fullmatch=True), min_size=1, max_size=3))
def test_the_fast_parser_agrees_with_the_careful_one(cells):
    np.testing.assert_array_equal(np.transpose(parse_cells(cells)), [parse_cell(cell) for cell in cells])
