"""Option chains in the layouts that users bring. Every fixture holds the same quotes."""

import io
import json
from datetime import UTC, date, datetime

import numpy as np
import openpyxl
import pytest

from motbounds import MotboundsError
from motbounds.tables import Table
from tests.market import support
from tests.market.support import read

DAYS = [date(2026, 6, 5), date(2026, 12, 18)]
# Expiry, strike, then the call's bid and ask and the put's.
ROWS = [
    (day, strike, *(round(price + 50 * later, 2) for price in prices))
    for later, day in enumerate(DAYS)
    for strike, *prices in [
        (9000, 1100.5, 1110.5, 100.5, 110.5),
        (10000, 400.25, 410.25, 400.25, 410.25),
        (11000, 90.5, 95.5, 1090.5, 1095.5),
    ]
]
OPTIONS = [(d, k, right, *prices) for d, k, *p in ROWS for right, prices in (("C", p[:2]), ("P", p[2:]))]


def lines(header, rows):
    return "\n".join([header, *rows]) + "\n"


def plain(day_format="%Y-%m-%d", header="expiry,strike,type,bid,ask", options=OPTIONS):
    return lines(header, (f"{d:{day_format}},{k},{r},{b},{a}" for d, k, r, b, a in options))


def occ(root, day, right, strike):
    return f"{root}{day:%y%m%d}{right}{1000 * strike:08d}"


def cboe(rows=ROWS, root="SPX"):
    return [
        f"{d:%a %b %d %Y},{occ(root, d, 'C', k)},1,0,{cb},{ca},0,0.2,{k}.00,{occ(root, d, 'P', k)},1,0,{pb},{pa},0,0.2"
        for d, k, cb, ca, pb, pa in rows
    ]


CBOE_TITLES = (
    '\nS&P 500 INDEX,Last: 10000.1,Change:  -16.66\n"Date: February 7, 2026 at 4:15 PM EST",Bid: 9999,Ask: 10001\n'
    "Expiration Date,Calls,Last Sale,Net,Bid,Ask,Volume,IV,Strike,Puts,Last Sale,Net,Bid,Ask,Volume,IV"
)
DERIBIT = [
    {
        "instrument_name": f"BTC-{d.day}{d:%b%y}-{k}-{r}".upper(),
        "expiration_timestamp": int(datetime(d.year, d.month, d.day, 8, tzinfo=UTC).timestamp() * 1000),
        "best_bid_price": b / 10000,
        "best_ask_price": a / 10000,
        "underlying_price": 10000.0,
        "mark_iv": 55.1,
    }
    for d, k, r, b, a in OPTIONS
]
LAYOUTS = {
    "plain": plain(),
    "day first, as one date shows": plain("%d/%m/%Y"),
    "month first, as one date shows": plain("%m/%d/%y"),
    "decimal commas, a title and UTF-16": ("Kurse\n" + plain().replace(",", ";").replace(".", ",")).encode("utf-16"),
    "CBOE today": lines(CBOE_TITLES, cboe()),
    "CBOE 2011": lines(
        "SPX (S&P 500 INDEX),1290.59,+7.24,\nJan 24 2026 @ 14:03 ET,\nCalls,Net,Bid,Ask,Puts,Net,Bid,Ask,",
        (
            f"26 {d:%b} {k}.00 (SPX{d:%y%d}{chr(64 + d.month)}{k}-E),0,{cb},{ca},"
            f"26 {d:%b} {k}.00 (SPX{d:%y%d}{chr(76 + d.month)}{k}-E),0,{pb},{pa},"
            for d, k, cb, ca, pb, pa in ROWS
        ),
    ),
    "optionsDX": lines(
        "[QUOTE_DATE], [UNDERLYING_LAST], [EXPIRE_DATE], [DTE], [C_IV], [C_BID], [C_ASK], [STRIKE], [P_BID], [P_ASK]",
        (f" 2026-01-05, 10000, {d}, 30.0, , {cb}, {ca}, {k}, {pb}, {pa}" for d, k, cb, ca, pb, pa in ROWS),
    ),
    "OptionMetrics": lines(
        "secid,date,exdate,cp_flag,strike_price,best_bid,best_offer,impl_volatility",
        (f"108105,20260105,{d:%Y%m%d},{r},{1000 * k},{b},{a}," for d, k, r, b, a in OPTIONS),
    ),
    "Deribit": lines(",".join(DERIBIT[0]), (",".join(map(str, record.values())) for record in DERIBIT)),
    "Deribit as JSON": json.dumps({"jsonrpc": "2.0", "result": DERIBIT}),
}
LAYOUTS["CBOE 2011, with tabs"] = LAYOUTS["CBOE 2011"].replace(",", "\t")


def assert_holds(table, options=OPTIONS):
    quotes = Table.from_bytes(table.to_bytes()).chain.quotes
    found = sorted(zip(*(quotes[name] for name in ("expiry", "strike", "sign", "bid", "ask")), strict=True))
    wanted = sorted((d.toordinal(), k, 1 if r == "C" else -1, b, a) for d, k, r, b, a in options)
    np.testing.assert_allclose(found, wanted, rtol=1e-12)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_quotes(layout):
    table = read(LAYOUTS[layout])
    assert_holds(table)
    assert (table.summary()["expiries"], table.summary()["dropped"]) == (["2026-06-05", "2026-12-18"], [])


def test_nse_has_mirrored_puts_and_its_expiry_in_its_name():
    rows = [
        f',"1,07,458",-,75,"{cb:,.2f}","{ca:,.2f}",75,"{k:,.2f}",75,"{pb:,.2f}","{pa:,.2f}",75,-,-,'
        for _, k, cb, ca, pb, pa in ROWS[:3]
    ]
    text = lines("CALLS,,PUTS\n,OI,IV,BID QTY,BID,ASK,ASK QTY,STRIKE,BID QTY,BID,ASK,ASK QTY,IV,OI,", rows)
    assert_holds(read(text, "option-chain-ED-NIFTY-05-Jun-2026.csv"), OPTIONS[:6])
    assert_holds(read(text, expiry="2026-06-05"), OPTIONS[:6])
    assert read(text).summary()["expiries"] == []
    assert "names no expiry" in read(text).warnings[0]


def test_two_roots_on_one_date_are_kept_apart():
    weekly = [(d, k, cb + 1, ca + 1, pb, pa) for d, k, cb, ca, pb, pa in ROWS[:2]]
    text = lines(CBOE_TITLES, cboe(weekly, "SPXW") + cboe())
    assert_holds(read(text))
    assert [(entry["reason"], entry["count"]) for entry in read(text).summary()["dropped"]] == [("other_root", 4)]
    assert read(text, root="SPXW").summary()["quotes"] == 4


def test_a_mapping_reads_any_names():
    text = plain(header="Verfall,Basis,Art,Geld,Brief")
    assert read(text).chain is None
    names = {"expiry": "Verfall", "strike": "basis", "right": "column_3", "bid": "Geld", "ask": "Brief"}
    assert_holds(read(text, **{f"{role}_column": name for role, name in names.items()}))


def test_a_volatility_sheet_anywhere_in_a_workbook():
    book, saved = openpyxl.Workbook(), io.BytesIO()
    cells = [["Spot", 2000], [], [None, "3M", "1Y"], [0.9, 0.25, 0], [1.0, 0.2, 0.21], [1.1, None, 0.19]]
    for row, values in enumerate(cells, 3):
        for column, value in enumerate(values, 2):
            book.active.cell(row, column, value)
    book.save(saved)
    chain = read(saved.getvalue()).chain
    assert chain.premiums == "volatility"
    found = np.stack([chain.quotes[name] for name in ("expiry", "strike", "bid")], axis=1)
    np.testing.assert_allclose(found, [(0.25, 1800, 0.25), (0.25, 2000, 0.2), (1, 2000, 0.21), (1, 2200, 0.19)])


IN_CENTS = [(d, k, r, 100 * b, 100 * a) for d, k, r, b, a in OPTIONS]


@pytest.mark.parametrize(
    ("text", "settles"),
    [
        (plain("%d/%m/%Y", options=OPTIONS[:6]), {"date_order": "day_first"}),
        (plain(options=IN_CENTS), {"premium_multiplier": 0.01}),
        (plain(options=[(d, 1000 * k, *rest) for d, k, *rest in OPTIONS]), {"strike_divisor": 1000}),
        (plain("%j"), {"expiry_unit": "days"}),
        ("Moneyness,3M,1Y\n90%,25,24\n100%,20,21\n", {"spot": 100}),
        (lines(CBOE_TITLES, cboe() + cboe(root="NDX")), {"root": "SPX"}),
    ],
)
def test_an_ambiguous_file_names_the_field_that_settles_it(text, settles):
    with pytest.raises(MotboundsError, match=next(iter(settles))) as caught:
        read(text)
    assert caught.value.code == "unreadable_file"
    assert read(text, **settles).summary()["quotes"] >= 4


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ("2026-06-05,9500,C,720,700", "crossed"),
        ("2026-06-05,9500,C,0,0", "no_market"),
        ("2026-06-05,9500,C,-,", "no_market"),
        ("2026-06-05,9500,C,-3,700", "impossible_price"),
        ("2026-06-05,9500,C,soon,700", "unreadable"),
        ("2026-06-05,9,500,C,700,720", "unreadable"),
        ("2026-06-05,9000,C,1100.5,1110.5", "duplicate"),
        ("2026-06-05,9000,C,1102,1108", "conflicting_duplicate"),
    ],
)
def test_a_bad_row_is_dropped_with_its_reason(row, reason):
    table = read(plain() + row)
    assert_holds(table)
    (entry,) = table.summary()["dropped"]
    assert (entry["reason"], entry["count"], entry["rows"]) == (reason, 1, [14])
    assert "row 14" in table.warnings[0]


def test_an_ask_of_zero_is_no_offer():
    table = read(plain() + "2026-06-05,9500,C,700,0")
    assert_holds(table, [*OPTIONS, (DAYS[0], 9500, "C", 700, np.inf)])
    assert "no offer" in table.warnings[0]


@pytest.mark.parametrize(
    "text",
    [
        "symbol,bid,ask\nAAPL,101.5,101.6\nMSFT,99.5,99.7\n",
        "path,1Y,2Y\n1,0.9,0.8\n2,0.7,0.95\n3,0.8,0.9\n",
        ",2026-06-05,2026-12-18\n0,0.9,0.8\n1,0.7,0.95\n",
        "strike,maturity,price\n100,1,101.5\n100,1,98.25\n",
    ],
)
def test_samples_that_resemble_quotes_stay_samples(text):
    table = read(text)
    assert table.summary() == {}
    assert len(table.samples("column_3")[0]) == table.rows


def test_a_chain_is_not_taken_for_samples_unless_asked():
    with pytest.raises(MotboundsError, match="layout=samples"):
        read(plain()).samples("bid")
    assert len(read(plain(), layout="samples").samples("bid")[0]) == len(OPTIONS)


@pytest.mark.parametrize(
    ("name", "count", "first"),
    [(support.SPX, 15, "2011-01-28"), (support.SPY, 33, "2025-05-29"), (support.NOISY, 13, pytest.approx(1 / 365))],
)
def test_the_real_files(name, count, first):
    expiries = read(support.market_file(name)).summary()["expiries"]
    assert (len(expiries), expiries[0]) == (count, first)


def test_several_columns_keep_their_rows_together():
    assert read("a,b,w\n1,2,1\n,,\n3,4,2\n").vectors(["b", "a"], "w")[0].tolist() == [[2, 1], [4, 3]]
    with pytest.raises(MotboundsError, match="Row 3 is blank in column 'b'"):
        read("a,b\n1,2\n3,\n5,6\n").vectors(["a", "b"])
