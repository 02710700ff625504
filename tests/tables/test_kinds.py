"""Other files of the kinds in `test_real_faults`, made from the same Black prices."""

import io
import json
import zipfile
from datetime import UTC, date, datetime

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import motbounds
from app.cli import cli
from motbounds import MotboundsError
from motbounds.market.dates import strips_of
from motbounds.spec.market import Quotes
from motbounds.tables import Table, read_frame
from tests.market.support import EARLY, LATE, TERMS, as_csv, black_quotes, marginals, read
from tests.tables.test_real_faults import FILES, strips

QUOTES = {key: (round(bid, 2), round(ask, 2)) for key, (bid, ask) in black_quotes().items()}
ROWS = [(date.fromisoformat(e), k, right[0].upper(), *prices) for (e, k, right), prices in QUOTES.items()]
FRAME = pd.DataFrame(ROWS, columns=["expiry", "strike", "type", "bid", "ask"])


def text(header, line, rows=ROWS):
    return "\n".join([header, *(line(*row) for row in rows)]) + "\n"


def on(forward, expiry, strikes=range(60, 161, 10)):
    """The rows of one expiry of an asset with another forward."""
    quotes = black_quotes(
        np.array(strikes, float), volatilities=[0.2], terms={expiry: (0.5, forward, TERMS[expiry][2])}
    )
    return [(date.fromisoformat(e), k, right[0].upper(), *prices) for (e, k, right), prices in quotes.items()]


def rooted(**rows):
    lines = [f"{root}{d:%y%m%d}{r}{1000 * k:08.0f},{b},{a}" for root in rows for d, k, r, b, a in rows[root]]
    return "\n".join(["symbol,bid,ask", *lines])


def sections(heading, header="strike,type,bid,ask", repeats=False):
    lines = [] if repeats else [header]
    for day in dict.fromkeys(row[0] for row in ROWS):
        lines += [heading.format(day), *[header] * repeats, *(f"{k},{r},{b},{a}" for d, k, r, b, a in ROWS if d == day)]
    return "\n".join(lines)


def nested(option, wrap):
    """`wrap` gets {expiry: {"C": options, "P": options}}."""
    days = dict.fromkeys(row[0] for row in ROWS)
    return json.dumps(wrap({d: {r: [option(*x) for x in ROWS if (x[0], x[2]) == (d, r)] for r in "CP"} for d in days}))


def seconds(day, hour=0):
    return int(datetime(day.year, day.month, day.day, hour, tzinfo=UTC).timestamp())


def parquet(frame):
    frame.to_parquet(stream := io.BytesIO())
    return stream.getvalue()


def assert_same(table):
    found = table.chain.quotes[["expiry", "strike", "sign", "bid", "ask"]].tolist()
    assert sorted(found) == sorted((d.toordinal(), k, 1 if r == "C" else -1, b, a) for d, k, r, b, a in ROWS)


def bare(d, k, r, b, a):
    return {"strike": k, "bid": b, "ask": a}


SAME = {
    "sections": sections("Expiry: {:%d %b %Y}"),
    "sections with a comma in the date": sections("{:%B %d, %Y}"),
    "sections above repeated headers": sections("{:%Y-%m-%d}", repeats=True),
    "sections of calls and puts": "\n".join(
        f"{name}\n" + text("expiry,strike,bid,ask", "{0},{1},{3},{4}".format, [x for x in ROWS if x[2] == name[0]])
        for name in ("Calls", "Puts")
    ),
    "merged cells": text(
        "expiry,strike,type,bid,ask", lambda d, k, r, b, a: f"{d if (k, r) == (60, 'C') else ''},{k},{r},{b},{a}"
    ),
    "terminal tickers": text("ticker,bid,ask", "XYZ US {0:%m/%d/%y} {2}{1:g} Equity,{3},{4}".format),
    "broker tickers": text("symbol,bid,ask", "XYZ {0:%d%b%y} {1:g} {2},{3},{4}".format),
    "dashed tickers": text("instId,bidPx,askPx", "XYZ-{0:%y%m%d}-{1:g}-{2},{3},{4}".format),
    "right before the strike": text("expiry,strike,bid,ask", "{0},{2} {1},{3},{4}".format),
    "local midnight beside symbols": text(
        "symbol,expiry,bid,ask", lambda d, k, r, b, a: f"XYZ{d:%y%m%d}{r}{k:g},{seconds(d) - 9 * 3600},{b},{a}"
    ),
    "days left beside an unknown name for the date": text("dte,endDate,strike,type,bid,ask", "9,{},{},{},{},{}".format),
    "symbols under an unknown name": text("key,bid,ask", "XYZ---{0:%y%m%d}{2}{1:g},{3},{4}".format),
    "a terminal's field names": text("OPT_EXPIRE_DT,OPT_STRIKE_PX,OPT_PUT_CALL,PX_BID,PX_ASK", "{},{},{},{},{}".format),
    "times of last trades": text(
        "trade_date,expiry,strike,type,bid,ask",
        lambda d, k, r, b, a: f"{1768557600 - 86400 * k:.0f},{d},{k},{r},{b},{a}",
    ),
    "Japanese": text("満期日,権利行使価格,type,買気配,売気配", "{},{},{},{},{}".format).encode("cp932"),
    "Chinese": text(
        "到期日,行权价,类型,买价,卖价", lambda d, k, r, b, a: f"{d},{k},{'认购' if r == 'C' else '认沽'},{b},{a}"
    ).encode("gbk"),
    "lists of calls and puts": nested(
        bare,
        lambda days: {
            "result": [
                {
                    "quote": {"symbol": "XYZ", "bid": 99.9, "ask": 100.1},
                    "options": [
                        {"expirationDate": seconds(d), "calls": o["C"], "puts": o["P"]} for d, o in days.items()
                    ],
                }
            ]
        },
    ),
    "terms and quotes in objects of their own": nested(
        lambda d, k, r, b, a: {
            "details": {"contract_type": r, "expiration_date": str(d), "strike_price": k},
            "day": {"close": 1.0},
            "last_quote": {"bid": b, "ask": a},
            "underlying_asset": {"price": 100, "ticker": "XYZ"},
        },
        lambda days: {"results": [option for both in days.values() for r in "CP" for option in both[r]]},
    ),
    "terms only in keys": nested(
        bare,
        lambda days: {
            str(d): {r.lower(): {str(x["strike"]): {"bid": x["bid"], "ask": x["ask"]} for x in o[r]} for r in "CP"}
            for d, o in days.items()
        },
    ),
    "symbols as keys": json.dumps(
        {"snapshots": {f"XYZ{d:%y%m%d}{r}{k:g}": {"quote": {"bid": b, "ask": a}} for d, k, r, b, a in ROWS}}
    ),
    "Parquet": parquet(FRAME),
    "Parquet with times and categories": parquet(FRAME.astype({"expiry": "datetime64[ns]", "type": "category"})[::-1]),
}


@pytest.mark.parametrize("name", SAME)
def test_each_layout_gives_the_same_quotes(name):
    assert_same(read(SAME[name]))


def test_a_weekly_root_on_the_same_curve_is_the_same_asset():
    table = read(rooted(XYZ=on(102, LATE), XYZW=on(101, EARLY)))
    assert table.warnings == []
    assert [(strip.report.roots, strip.warnings) for strip in strips(table, TERMS)] == [(["XYZW"], []), (["XYZ"], [])]


@pytest.mark.parametrize(("root", "forward"), [("XYZW", 90), ("XYZ1", 101)])
def test_a_root_that_is_off_the_curve_or_numbered_is_never_joined_in_silence(root, forward):
    assert f"'XYZ', '{root}'" in read(rooted(XYZ=on(102, LATE), **{root: on(forward, EARLY)})).warnings[0]


def test_roots_whose_forwards_differ_on_one_date_need_a_choice():
    with pytest.raises(MotboundsError, match=r"not one deliverable.*forwards are.* Set root"):
        read(rooted(XYZ=on(101, EARLY), XYZW=on(102, EARLY)))


def test_bands_of_strikes_are_joined_only_if_their_forwards_agree():
    low, high = range(80, 100, 5), range(100, 125, 5)
    assert read(rooted(XYZ=on(101, EARLY, high), QAA=on(101, EARLY, low))).summary()["quotes"] == 18
    with pytest.raises(MotboundsError, match="not one deliverable"):
        read(rooted(XYZ=on(101, EARLY, high), QAA=on(95, EARLY, low)))


@pytest.mark.parametrize(("root", "forward"), [("XYZ1", 102), ("XYZ", 80)])
def test_two_files_of_different_deliverables_are_warned_of(root, forward):
    tables = {"a": read(rooted(XYZ=on(101, EARLY))), "b": read(rooted(**{root: on(forward, LATE)}))}
    dates = {f"/marginals/{i}": Quotes(type="quotes", dataset="ab"[i], expiry=e) for i, e in enumerate(TERMS)}
    assert "different deliverables" in strips_of(dates, tables, True)[1].warnings[-1]


def test_an_unknown_column_that_splits_the_chain_is_named():
    data = text("series,strike,type,bid,ask", "{},{},{},{},{}".format)
    with pytest.raises(MotboundsError, match=r"Column 'series' tells them apart.*expiry_column"):
        read(data)
    assert_same(read(data, expiry_column="series"))


def test_expiries_that_nothing_tells_apart_are_not_merged():
    with pytest.raises(MotboundsError, match="may mix several expiries"):
        read(sections("{:%b %Y}"))


def test_volumes_in_thousands_are_not_volatilities():
    data = text("expiry,strike,type,Last,Vol", lambda d, k, r, b, a: f'{d},{k},{r},{a},"{int(31 * k) + 7:,}"')
    assert read(data).summary()["read_as"]["price"] == ["Last"]


def test_snapshots_whose_times_are_ragged():
    lines = [
        f"{hour}:00:{index:02d},{d},{k},{r},{b + move},{a + move}"
        for hour, move in ((10, 0), (11, 1))
        for index, (d, k, r, b, a) in enumerate(ROWS)
    ]
    data = "\n".join(["time,expiry,strike,type,bid,ask", *lines])
    with pytest.raises(MotboundsError, match="Set quote_time"):
        read(data)
    assert_same(read(data, quote_time="10:00"))


def test_wide_asks_on_puts_are_not_early_exercise_in_currency_either():
    wide = {(e, k, r): (b, a + (r == "put") * 0.05 * max(k - 100, 0)) for (e, k, r), (b, a) in QUOTES.items()}
    assert [strip.report.exercise for strip in strips(read(as_csv(wide)), TERMS)] == ["european"] * 2


def test_any_column_can_be_named_as_volatilities():
    data = "T,K,F,lo,hi\n0.5,90,100,19,21\n0.5,100,100,,21\n0.5,110,100,19,\n"
    table = read(data, forward_column="F", bid_volatility_column="lo", ask_volatility_column="hi")
    quotes = strips(table, [0.5])[0].quotes
    assert (quotes["bid"][1], quotes["ask"][2]) == (0, np.inf)
    assert quotes["ask"][1] == pytest.approx(5.9186, abs=1e-3)  # 100 * erf(0.21 * sqrt(0.5 / 8))


def test_volumes_alone_are_no_price():
    with pytest.raises(MotboundsError, match=r"No price column.*volumes"):
        read("expiry,strike,type,vol\n2026-06-19,90,C,35\n2026-06-19,100,C,80\n2026-06-19,110,C,12\n")


def test_an_unreadable_cell_is_named():
    with pytest.raises(MotboundsError, match="'95x' in column 'strike'"):
        read("strike,type,bid,ask\n95x,C,1,2\n")


@pytest.mark.parametrize(
    "data",
    [
        "Tenor,ATM,25D Call,25D Put\n3M,9,9.2,9.4\n6M,9,9.3,9.5\n",
        "Vol surface\nDelta,3M,6M\n10,9.5,9.6\n25,9.2,9.3\n50,9,9.1\n",
    ],
)
def test_delta_quotes_are_refused(data):
    with pytest.raises(MotboundsError, match="delta quotes are not read"):
        read(data)


@pytest.mark.parametrize(
    "data",
    [
        text("a,b,c,d,e", "{},{},{},{},{}".format),
        text("a,b,c", "{1},{3},{4}".format, ROWS[:11]),
        "strike,quoted\n90,11.5\n100,4.2\n",
    ],
)
def test_a_chain_with_unknown_names_is_not_taken_for_samples_without_a_word(data):
    assert "looks like option quotes" in read(data).warnings[0]
    assert read(data, layout="samples").warnings == []


def test_paths_and_sorted_samples_do_not_look_like_quotes():
    draws = 100 * np.random.default_rng(0).lognormal(sigma=0.2, size=(80, 3))
    for values in (draws, np.sort(draws, axis=0)):
        assert (
            read(text("path,s1,s2,s3", "{},{},{},{}".format, [(i, *row) for i, row in enumerate(values)])).warnings
            == []
        )


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        *(("gbk", name) for name in ("价格", "收盘价", "权重", "黄金")),
        *(("cp932", name) for name in ("価格", "株価", "パス", "終値")),
        *(("cp949", name) for name in ("가격", "종가", "환율")),
        *(("cp950", name) for name in ("價格", "收盤價")),
        *(("cp1251", name) for name in ("Цена", "вес", "Нефть")),
        *(("cp1252", name) for name in ("Größe", "Prix à", "año", "Ação", "Ø")),
        ("cp1253", "Τιμή"),
        ("cp1250", "Wartość"),
        ("cp1255", "מחיר"),
        ("koi8_r", "Цена"),
    ],
)
def test_short_names_in_code_pages(encoding, name):
    assert read(f"{name},b\n1.5,2\n2.5,3\n".encode(encoding)).columns == [name, "b"]


def test_a_name_finds_its_column_even_if_the_code_page_was_guessed_wrong():
    table = read("řada,b\n1.5,2\n2.5,3\n".encode("cp1250"))
    assert table.columns != ["řada", "b"]
    assert table.samples("řada")[0].tolist() == [1.5, 2.5]


def test_a_stray_byte_in_utf_8():
    assert read("Échéance à côté,".encode() + "é\n1.5,2\n".encode("cp1252")).columns == ["Échéance à côté", "é"]


def test_an_error_in_place_of_a_price_is_reported():
    assert "'#DIV/0!' in row 46" in read(as_csv(QUOTES) + "\n2026-06-19,95,call,#DIV/0!,12").warnings[0]


def test_a_workbook_whose_parts_are_all_elsewhere():
    source, saved = zipfile.ZipFile(FILES / "05a-expiry-in-section-rows.xlsx"), io.BytesIO()
    with zipfile.ZipFile(saved, "w") as target:
        for name in source.namelist():
            data = source.read(name)
            for old, new in (("xl/", "book/"), ("sharedStrings.xml", "text.xml"), ("workbook.xml", "main.xml")):
                name, data = name.replace(old, new), data.replace(old.encode(), new.encode())
            target.writestr(name, data)
    assert read(saved.getvalue()).summary()["quotes"] == 52


def test_parquet_samples_keep_their_digits_and_blanks():
    data = parquet(pd.DataFrame({"s1": [0.1 + 0.2, None, 1234.0], "s2": [1, 2, 3]}, index=[7, 3, 5]))
    table = read(data)
    assert (table.columns, table.samples("s1")[0].tolist()) == (["s1", "s2"], [0.1 + 0.2, 1234.0])
    with pytest.raises(MotboundsError, match="Parquet file is cut short"):
        read(data[:-20])


def test_frames_as_chains():
    assert_same(read_frame(FRAME.astype({"expiry": "datetime64[ns]"}).set_index(["expiry", "strike"])))
    assert_same(read_frame(FRAME.pivot(index=["expiry", "strike"], columns="type")))


def test_frames_in_the_python_interface():
    paths = pd.DataFrame({"s1": [90, 110, None, None], "s2": [70, 100, 100, 130]})
    dates = [{"type": "samples", "dataset": "paths", "columns": [name]} for name in paths]
    whole = motbounds.price({"payoff": "abs(s2 - s1)", "marginals": dates}, datasets={"paths": paths})
    direct = motbounds.price("abs(s2 - s1)", [motbounds.Samples(dataset=paths, columns="s1"), paths["s2"]])
    assert [whole.upper.hedge_cost, direct.lower.hedge_cost] == pytest.approx([50 / 3] * 2, abs=1e-3)
    quoted = motbounds.price("max(s2 - 100, 0)", marginals(), datasets={"chain": FRAME}, sides=["upper"])
    assert quoted.upper.value == pytest.approx(QUOTES[LATE, 100, "call"][1], abs=0.02)


def test_a_chain_stored_in_the_first_format_opens_whole():
    table = Table.from_bytes((FILES / "chain-0.2.0.table").read_bytes())
    assert (table.summary()["quotes"], table.summary()["dropped"][0]["count"]) == (60, 26)
    (strip,) = strips(table, ["2026-04-17"])
    assert (strip.report.quotes, strip.report.dropped, strip.report.roots) == (26, None, [])


def test_inspect_shows_what_was_understood():
    def inspect(name, *flags):
        done = CliRunner().invoke(cli, ["inspect", str(FILES / name), *flags])
        assert done.exit_code == 0, done.output
        return done

    done = inspect("01b-adjusted-root-outnumbers.csv")
    assert (
        " ".join(done.stdout.splitlines()[-1].split())
        == "2026-07-17 101.5075 (parity) 0.980236 (parity) european 26 34 XYZ"
    )
    assert "XYZ1" in done.stderr
    assert "unnamed" in inspect("10b-strike-with-suffix.csv").stdout
    assert "Set forward" in inspect("05b-roots-in-spaced-ticker.csv", "--read-option", "root=XYZ").stderr
    data = json.loads(inspect("17-delta-quoted-surface.csv", "--json", "--read-option", "layout=samples").stdout)
    assert (data["layout"], data["statistics"][1]["mean"]) == ("samples", pytest.approx(1.2045))
