"""Choosing a column, its weights, and the stored form."""

import json

import numpy as np
import pytest
import safetensors.numpy

from motbounds import MotboundsError
from motbounds.spec import validate
from motbounds.tables import ReadOptions, Table, read_table


def test_weights_stay_with_their_rows():
    table = read_table(b"Spot Price,w\n1.5,1\n,2\n3.5,0\n4.5,4\n")
    for column in ["spot_price", " SPOTPRICE", None]:
        values, weights = table.samples(column, "W")
        assert (values.tolist(), weights.tolist()) == ([1.5, 3.5, 4.5], [1, 0, 4])


def test_an_exact_name_wins_and_a_position_settles_a_repeat():
    table = read_table(b"a,A,b,b\n1,2,3,4\n")
    assert [table.samples(name)[0][0] for name in ["a", "A", "column_4"]] == [1, 2, 4]
    assert "share a name: 'b'" in table.warnings[0]


@pytest.mark.parametrize(
    ("text", "column", "weight_column", "pointer", "said"),
    [
        ("a,b\n1.5,2", "c", None, "/columns", "Choose from: 'a', 'b'"),
        ("a,b\n1.5,2", None, None, "/columns", "2 columns"),
        ("a,b\n1.5,2", "a", "c", "/weight_column", "no column 'c'"),
        ("a,b\n1.5,2", "a", "A", "/weight_column", "both values and weights"),
        ("a,a\n1.5,2", "a", None, "/columns", "'column_1', 'column_2'"),
        ("a b,AB\n1.5,2", "ab", None, "/columns", "matches 2 columns"),
        ("a,b\n1.5,", "b", None, "/columns", "'b' is empty"),
        ("path,s\n1,x\n2,y\n3,z", None, None, "/columns", "no columns that could"),
        (
            "a,b\n1.5,2\n\n2.5,-1",
            "a",
            "b",
            "/weight_column",
            "Row 4 of column 'b' holds the negative weight -1",
        ),
        ("a,b\n1.5,2\n2.5,", "a", "b", "/weight_column", "Row 3 of column 'b' is blank"),
        ("a,b\n1.5,2\n2.5,nan", "a", "b", "/weight_column", "Row 3 of column 'b' holds 'nan'"),
        ("a,b\n1.5,0\n,1", "a", "b", "/weight_column", "Every weight"),
    ],
)
def test_refusals_survive_storage(text, column, weight_column, pointer, said):
    table = Table.from_bytes(read_table(text.encode()).to_bytes())
    with pytest.raises(MotboundsError) as caught:
        table.samples(column, weight_column)
    assert (caught.value.code, caught.value.pointer) == ("invalid_request", pointer)
    assert said in caught.value.detail


def test_storage_keeps_every_digit():
    draws = np.random.default_rng(0).lognormal(size=5000).tolist()
    table = read_table("\n".join(["Run 7", "Échéance", *map(repr, draws)]).encode())
    stored = Table.from_bytes(table.to_bytes())
    assert stored.samples(None)[0].tolist() == draws
    assert (stored.rows, stored.columns, stored.warnings) == (5000, ["Échéance"], table.warnings)


def stored_as(version):
    """Version 1 spelled out, so that a change to the writer cannot hide that old datasets no longer open."""
    description = {
        "version": version,
        "warnings": [],
        "columns": [{"name": "s", "candidate": True, "problem": None}],
    }
    tensors = {"row_numbers": np.array([2, 3, 4], np.int32), "0": np.array([1.5, np.nan, 2.5])}
    return safetensors.numpy.save(tensors, {"motbounds_table": json.dumps(description)})


def test_version_1_opens():
    assert Table.from_bytes(stored_as(1)).samples("s")[0].tolist() == [1.5, 2.5]


@pytest.mark.parametrize(("data", "said"), [(stored_as(99), "later release"), (stored_as(1)[:-3], "damaged")])
def test_other_stored_bytes_are_refused(data, said):
    with pytest.raises(MotboundsError, match=said):
        Table.from_bytes(data)


@pytest.mark.parametrize("options", [{"delimiter": "ab"}, {"delimiter": '"'}, {"decimal": ";"}, {"header_row": -1}])
def test_wrong_options_are_refused(options):
    with pytest.raises(MotboundsError) as caught:
        validate(ReadOptions, options)
    assert caught.value.pointer == f"/{next(iter(options))}"
