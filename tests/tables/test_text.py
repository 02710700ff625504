"""Delimited text gives the numbers of a clean file, or a message that names the row and the cause."""

import codecs

import pytest

from motbounds import MotboundsError
from motbounds.tables import ReadOptions, read_table

CLEAN = "s1,s2\n101.5,1200.25\n99.25,980.5\n100,1010\n"
SAMPLES = {"s1": [101.5, 99.25, 100], "s2": [1200.25, 980.5, 1010]}


def read(text, **options):
    return read_table(text if isinstance(text, bytes) else text.encode(), ReadOptions(**options))


def values(table, column=None):
    return table.samples(column)[0].tolist()


def refusal(text, column=None, **options):
    with pytest.raises(MotboundsError) as caught:
        read(text, **options).samples(column)
    return caught.value.detail


UNREMARKABLE = {
    "clean": CLEAN,
    "no final line end": CLEAN.strip(),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "semicolons": CLEAN.replace(",", ";"),
    "padded": CLEAN.replace(",", " , "),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "trailing delimiters below the header": "s1,s2\n101.5,1200.25,\n99.25,980.5,\n100,1010,\n",
    "blank rows": "\n\n" + CLEAN.replace("\n", "\n\n") + ",\n",
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "declared": "sep=:\n" + CLEAN.replace(",", ":"),
    "quoted thousands": 's1,s2\n101.5,"1,200.25"\n99.25,980.5\n100,"1,010"\n',
    "quoted decimal commas": 's1,s2\n"101,5","1200,25"\n"99,25","980,5"\n100,1010\n',
    "german thousands": "s1;s2\n101,5;1.200,25\n99,25;980,5\n100;1.010\n",
    "french thousands": "s1;s2\n101,5;1\u202f200,25\n99,25;980,5\n100;1\u00a0010\n",
    "swiss thousands": "s1;s2\n101.5;1'200.25\n99.25;980.5\n100;1\u2019010\n",
    "currencies": "s1;s2\n$101.5;1200.25 €\n99.25;980.5 €\n$ 100;1010€\n",
    "fenced": f"```csv\n{CLEAN}```\n",
    "header case": CLEAN.replace("s1,s2", " S 1 ,S2"),
    "comments": '# a 5" note\n// seed, 42\n' + CLEAN,
    "savetxt": "# run 7\n# s1 s2\n1.015e+02  1.20025e+03\n 9.925e+01 9.805e+02\n1.0e+02    1.01e+03\n",
    "aligned": "   s1       s2\n101.5  1200.25\n99.25    980.5\n  100     1010\n",
    "pandas index": ",s1,s2\n0,101.5,1200.25\n1,99.25,980.5\n2,100,1010\n",
    "r index": '"s1","s2"\n"1",101.5,1200.25\n"2",99.25,980.5\n"3",100,1010\n',
    "r index with spaces": '"s1" "s2"\n"a" 101.5 1200.25\n"b" 99.25 980.5\n"c" 100 1010\n',
    "labels": "path,s1,s2\n#1,101.5,1200.25\n#2,99.25,980.5\n#3,100,1010\n",
    "notes": 'on,s1,s2,note\n2024-01-02,101.5,1200.25,"a; b,\nc"\n2024-01-03,99.25,980.5\nx,100,1010,y\n',
    "regimes": "m,s1,s2\nmean reverting,101.5,1200.25\nb,99.25,980.5\nmean reverting,100,1010\n",
    **{
        f"{encoding} {'with' if mark else 'without'} a mark": (mark + CLEAN).encode(encoding)
        for encoding in ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]
        for mark in ["", "\ufeff"]
    },
}


@pytest.mark.parametrize("name", UNREMARKABLE)
def test_reads_like_a_clean_file_without_warnings(name):
    table = read(UNREMARKABLE[name])
    assert {column: values(table, column) for column in SAMPLES} == SAMPLES
    assert (table.rows, table.warnings) == (3, [])


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("Monte Carlo paths; run 7\n\n" + CLEAN, "1 title row"),
        ("Report,today\nSeed,42\n" + CLEAN, "2 title row"),
        ("1000\n" + CLEAN, "1 title row"),
        ("Paths, June;;\n" + CLEAN.replace(",", ";").replace(".", ","), "1 title row"),
        ("Spot,100,\n\nid,s1,s2\na,101.5,1200.25\nb,99.25,980.5\nc,100,1010\n", "1 title row"),
        (CLEAN.replace("s2\n", "s2\nUSD,[EUR]\n"), "row 2 ('USD | [EUR]')"),
        (CLEAN.replace("100,", "\ufeffS1,S2\n100,"), "repeat(s) of the header, from row 4"),
        (CLEAN.replace("100,", "# 5,6\n100,"), "comment line(s) among the rows, from row 4"),
        (CLEAN.replace("s2\n", "s2\n-,USD\n"), "row 2 ('- | USD')"),
        (CLEAN + "\nSource: desk\n", "footer row(s), from row 6"),
        (CLEAN + "Total,3190.75\n", "footer row(s), from row 5"),
        (
            "id,s1,s2\na,101.5,1200.25\nb,99.25,980.5\nc,100,1010\nMean:,100.25,1063\nStd dev,1,2\n",
            "2 footer",
        ),
        ("id,s1,s2\n1,101.5,1200.25\n2,99.25,980.5\n3,100,1010\nE[S],100.25,1063\n", "1 footer"),
        (CLEAN.replace("s2", "s2,") + "300.75,3190.75,Total\n", "1 footer"),
    ],
)
def test_rows_that_are_not_data_are_left_out_with_a_warning(text, warning):
    table = read(text)
    assert {column: values(table, column) for column in SAMPLES} == SAMPLES
    assert [warning in entry for entry in table.warnings] == [True]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1.234\n2.345\n1.001\n", [1.234, 2.345, 1.001]),
        ("price\n101.234\n99.345\n100\n", [101.234, 99.345, 100]),
        ("price\n1,05\n0,98\n1,1\n", [1.05, 0.98, 1.1]),
        ("price\n1,234.5\n987.25\n1,010\n", [1234.5, 987.25, 1010]),
        ("price\n1 234,5\n987,25\n", [1234.5, 987.25]),
        ("Spot price, in EUR\n1.5\n2.5\n", [1.5, 2.5]),
        ("Spot 1\n1.5\n2.5\n", [1.5, 2.5]),
        ('price\n"1,07,458"\n"98,000"\n', [107458, 98000]),
        ("price\n\u22121.5\n(2.5)\n($3)\n+4\n", [-1.5, -2.5, -3, 4]),
        ("return\n5%\n-2.5 %\n", [0.05, -0.025]),
        ("label,price\npath 1,100\npath 2,101\n", [100, 101]),
        ("path,price\n1,100\n2,95\n3,101\n", [100, 95, 101]),
        (",0\n0,1.5\n1,2.5\n", [1.5, 2.5]),
        ("# price\n1.5\n2.5\n", [1.5, 2.5]),
        ("Prices on June 5, 2024\nprice\n101,5\n99,25\n", [101.5, 99.25]),
        (",0\n0,1.5\n1,2.5\n,0\n0,3.5\n", [1.5, 2.5, 3.5]),
        ("1Y\n1.5\n2.5\n", [1.5, 2.5]),
        ("7.5", [7.5]),
    ],
)
def test_the_one_column_of_samples_needs_no_name(text, expected):
    assert values(read(text)) == expected


MATURITIES = "1.0,1.5\n101.5,103.25\n99.25,98.5\n100.5,96.75\n"


@pytest.mark.parametrize(
    ("text", "said", "options", "column", "expected"),
    [
        ("1,05\n2,10\n", "Row 1 is '1,05'", {"delimiter": "none"}, None, [1.05, 2.1]),
        ("1,05\n2,10\n", "delimiter=comma", {"delimiter": "comma"}, "column_2", [5, 10]),
        ("101,5\n99,25\n", "delimiter=none", {"decimal": "."}, "column_2", [5, 25]),
        ("Preis, EUR\n101,25\n99,5\n", "Row 2", {"delimiter": "none"}, None, [101.25, 99.5]),
        ("1 234\n2 345\n", "delimiter=space", {"delimiter": "none"}, None, [1234, 2345]),
        (
            "price\n1,234\n2,345\n",
            "Row 2 of column 'price' holds '1,234'",
            {"decimal": "."},
            None,
            [1234, 2345],
        ),
        ("a;b\n1,234;5\n", "Set decimal", {"decimal": ","}, "a", [1.234]),
        ("a;b\n1.234;5\n", "Set decimal", {"decimal": ","}, "a", [1234]),
        ("price\n987\n1.050\n995\n", "Row 3", {"decimal": ","}, None, [987, 1050, 995]),
        (MATURITIES, "header_row=1", {"header_row": 1}, "1.5", [103.25, 98.5, 96.75]),
        (MATURITIES, "header_row=0", {"header_row": 0}, "column_1", [1, 101.5, 99.25, 100.5]),
        ("a,b\n" + MATURITIES, "header_row=2", {"header_row": 2}, "1.0", [101.5, 99.25, 100.5]),
        ("1.0,1.5\n1.0123,0.9876\n0.9912,1.0456\n", "Row 1", {"header_row": 1}, "1.0", [1.0123, 0.9912]),
        ("0\n101.5\n99.5\n", "Row 1", {"header_row": 1}, None, [101.5, 99.5]),
        ("2024\nprice\n1\n2\n", "header_row=2", {"header_row": 2}, None, [1, 2]),
    ],
)
def test_an_ambiguous_file_is_refused_until_an_option_settles_it(text, said, options, column, expected):
    assert said in refusal(text, column)
    assert values(read(text, **options), column) == expected


@pytest.mark.parametrize(
    ("text", "column", "said"),
    [
        ("s1,s2\n987.5,990.5\n1,234.5,980.5\n", "s1", "Row 3 ('1,234.5,980.5') has 3 cells"),
        ("s1,s2\n1,234.5,980.5\n1,250.5,990.5\n", "s1", "Row 2"),
        ("id,s\na,1,234.5\nb,1,250.5\n", "s", "Row 2"),
        ("id,s\n1,101,25\n2,99,5\n3,98,75\n", "s", "Row 2"),
        ("s1,s2\n987.5,990.5\n1,234.5,\n", "s1", "Row 3"),
        ("s1,s2,\n987.5,990.5,\n1,234.5,980.5,\n", "s1", "Row 3"),
        ("1,250.5,1,020.5\n1,150.5,1,120.5\n", "column_1", "'1,020.5'"),
        ("s1,s2\n1.5,2.5\n3.5\n4.5,5.5\n", "s1", "Row 3 ('3.5') has 1 of 2 cells"),
        ("s1 s2\n1.5 2.5\n    3.5\n", "s1", "Row 3"),
        ("id,s\na,1.5\nSubtotal,1.5\nb,2.5\n", "s", "Row 3 ('Subtotal | 1.5')"),
        ("s\n1.5\n2.5\nTotal\n4\n", "s", "Row 4"),
        ("s\n1.5\n2.5\n5\n\n3\n", "s", "Row 6 ('3') equals the mean"),
        ("s\n" + "1.5\n2.5\n" * 4 + "16\n", "s", "equals the sum"),
        ('s,note\n1.5,"\n2.5,x\n3.5,"\n4.5,y\n', "s", "Row 2 opens a quotation mark"),
        ("1.5\n2.5\nabc\n3.5\n", None, "Row 3"),
        ("s\n1O1.5\n2.5\n3.5\n", None, "Row 2 of column 's' holds '1O1.5'"),
        ("s\n1.5\n2.5\nabc\n", "s", "Row 4 of column 's' holds 'abc'"),
        ("s;t\n1.5;1\n2.5;1\n3,5;1\n", "s", "Row 4 of column 's' holds '3,5'"),
        ("s;t\n1.234;1\n2.345;1\n3,5;1\n", "s", "Set decimal"),
        ("s\nabout 101.5\n99.5\n100.5\n", None, "Row 2 of column 's'"),
        ("0,1\n1.5,2.5\n0,1\n3.5,4.5\n", "0", "Row 3 ('0 | 1') is the same as the header"),
        ("s\n5%\n0.06\n", "s", "row 3 of column 's' holds '0.06'"),
        ("s\n$5\n€6\n", "s", "one unit"),
        ("s\n1_000\n2\n3\n", "s", "'1_000'"),
        ('s,n\n1,"a\nb"\nx,c\n2,d\n', "s", "Row 4 of column 's'"),
        ("", None, "empty"),
        ("s1,s2\n", None, "no rows"),
        ("a,b\nc,d\n", None, "no numbers"),
        (b"s\n1\n2\0\0\n3\n4\n5\n6\n", None, "Row 3 holds a zero byte"),
        (codecs.BOM_UTF16_LE + "s\n1\n25".encode("utf-16-le")[:-1], None, "Row 3 is not valid utf-16"),
    ],
)
def test_what_could_be_misread_is_refused_by_row(text, column, said):
    assert said in refusal(text, column)


@pytest.mark.parametrize("cell", ["NaN", "inf", "-Infinity", "#N/A", "#DIV/0!", "####", "1e999", "-", "NA"])
@pytest.mark.parametrize("row", [2, 3, 4])
def test_a_missing_number_stops_only_its_own_column(cell, row):
    lines = ["a,b", "1.5,7", "2.5,7", "3.5,7"]
    lines[row - 1] = f"{cell},7"
    text = "\n".join(lines)
    assert f"Row {row} of column 'a' holds '{cell}'" in refusal(text, "a")
    assert "2 columns" in refusal(text)
    assert values(read(text), "b") == [7, 7, 7]


@pytest.mark.parametrize("text", ["a,b\n1.5,2.5\n3.5,\n4.5,\n", "a,b\n1.5,2.5\n3.5\n4.5\n", "a;b\n1,5;2,5\n3,5\n4,5"])
def test_columns_may_differ_in_length(text):
    table = read(text)
    assert (values(table, "a"), values(table, "b")) == ([1.5, 3.5, 4.5], [2.5])


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("1.5,2.5\n1.25,2.75\n", ["column_1", "column_2"]),
        ("0,1\n1.5,2.5\n1.25,2.75\n", ["0", "1"]),
        ("path,1.0,1.5\n1,1.5,2.5\n2,1.25,2.75\n", ["path", "1.0", "1.5"]),
        (",, Spot Price ,b\n,,1.5,2.5\n,,1.25,2.75\n", ["Spot Price", "b"]),
    ],
)
def test_column_names(text, columns):
    table = read(text)
    assert (table.columns, table.rows) == (columns, 2)


@pytest.mark.parametrize(("encoding", "name"), [("cp1252", "Échéance €"), ("cp1251", "Цена базового актива")])
def test_code_pages(encoding, name):
    data = f"{name};b\n1\u00a0234,5;2\n".encode(encoding)
    assert values(read(data), name) == [1234.5]
    assert encoding in read(data).warnings[0]
    assert read(data, encoding=encoding).warnings == []


@pytest.mark.parametrize("encoding", ["nonsense", "zlib", "unicode_escape", "a\0"])
def test_an_unknown_encoding_is_refused(encoding):
    assert "is not known" in refusal(CLEAN, encoding=encoding)


@pytest.mark.parametrize("label", ["p1", '"p, 1"'])
def test_rows_keep_their_numbers_and_footers_are_found_in_a_long_file(label):
    rows = f"{label},1.25,7\n" * 30_000
    text = f"id,a,b\n{rows}\n{rows}p2,2.5,x\nMean,9,9\n"
    assert "Row 60003 of column 'b'" in refusal(text, "b")
    assert values(read(text), "a") == [1.25] * 60_000 + [2.5]


def test_evidence_far_down_a_long_file_counts():
    rows = "1.234;5\n" * 5000
    assert values(read(f"a;b\n{rows}999,5;5\n"), "a")[0] == 1234
    assert "Row 5002 of column 'a' holds 'x'" in refusal(f"a;b\n{rows}x;0.5\n", "a")
