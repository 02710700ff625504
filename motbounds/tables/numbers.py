"""Cells into numbers, keeping what each cell says about the decimal mark, and what it leaves open."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np
from pydantic_core import from_json

from motbounds.tables.grid import Cell


class Kind:
    """What a cell is. Plain integers, since NumPy compares millions of them."""

    BLANK = 0
    PLAIN = 1  # 12, 1 234, or a number that the format typed
    POINT = 2  # 1.5 or 1,234,567: a number only where decimals follow a point
    COMMA = 3  # 1,5 or 1.234.567: a number only where decimals follow a comma
    POINT_OR_GROUP = 4  # 1.234
    COMMA_OR_GROUP = 5  # 1,234
    BROKEN = 6  # NaN, inf, #N/A: in the place of a number
    TEXT = 7


class Parsed(NamedTuple):
    """Where a mark may be decimal or may group thousands, `value` takes it as decimal.

    `value` is as written: 5 for "5%". `unit` is an index into `UNITS`.
    """

    value: float
    kind: int
    unit: int = 0


class ParsedCells(NamedTuple):
    values: np.ndarray
    kinds: np.ndarray
    units: np.ndarray


_CODES = "USD EUR GBP JPY CHF CAD AUD NZD CNY HKD SGD INR KRW SEK NOK DKK PLN CZK HUF BRL MXN ZAR"
CURRENCIES = ["US$", "R$", *"$€£¥₹₩₽₺₪", "kr", "zł", "Kč", *_CODES.split()]
UNITS = ["", "%", *CURRENCIES]
PERCENT = UNITS.index("%")

_PLAIN_CHARACTERS = str.maketrans(
    {
        **dict.fromkeys("\u2212\u2010\u2011\u2012\u2013", "-"),
        **dict.fromkeys("\u00a0\u2007\u2009\u202f", " "),
        **dict.fromkeys("\u2019\u02bc", "'"),
        **dict.fromkeys("\u200b\u200e\u200f\u2060", ""),
        **{chr(code): chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)},  # full-width forms
    }
)
# A code needs a space after it, or a label such as EUR3 would be a number.
_UNIT_BEFORE = "|".join(re.escape(unit) + "(?= )" * unit[-1].isalpha() for unit in CURRENCIES)
_UNIT_AFTER = "|".join(map(re.escape, UNITS[1:]))
_DRESSED = re.compile(
    rf"(?P<lead>[-+(]?) ?(?P<before>{_UNIT_BEFORE})? {{0,20}}(?P<sign>[-+(]?)"
    r"(?P<digits>[.,]?\d(?:[\d.,' ]{0,400}[\d.,])?)(?:[eEdD](?P<exponent>[-+]\d+)|[eE](?P<power>\d+))?"
    rf"(?P<shut>\)?) ?(?P<after>{_UNIT_AFTER})?(?P<close>\)?)",
    re.ASCII,
)
_SPACED = r"[1-9]\d{0,2}(?: \d{3})+|[1-9]\d{0,2}(?:'\d{3})+"
_WHOLE = re.compile(rf"\d+|{_SPACED}")
_WITH_POINT = re.compile(rf"(?:\d*|[1-9]\d{{0,2}}(?:,\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}|{_SPACED})(?:\.\d*)?")
_WITH_COMMA = re.compile(rf"(?:\d*|[1-9]\d{{0,2}}(?:\.\d{{3}})+|{_SPACED})(?:,\d+)?")
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_BROKEN = re.compile(
    r"[-+]?(?:nan|-?nan\(ind\)|inf|infinity|∞|1\.#[a-z]+\d*)|n[/.]?a\.?|<na>|null|none|missing|[-.?—]|--|#{3,}"
    r"|#(?:n/a(?: .*)?|nv|[a-z/0]+[!?])|err:\d+",
    re.IGNORECASE,
)
_LABELS = re.compile(r"(?:(?:[A-Za-z_]++-?\d|\d{4}-\d\d-\d\d)[^\0]*+\0)++")  # path_17, 2024-01-02
_BLANK, _TEXT = Parsed(math.nan, Kind.BLANK), Parsed(math.nan, Kind.TEXT)
_NOT_FINITE = Parsed(math.nan, Kind.BROKEN)


def is_number(kind: int) -> bool:
    return Kind.BLANK < kind < Kind.BROKEN


def are_numbers(kinds: np.ndarray) -> np.ndarray:
    return (kinds > Kind.BLANK) & (kinds < Kind.BROKEN)


def is_broken(text: str) -> bool:
    return _BROKEN.fullmatch(text) is not None


def parse_cell(cell: Cell) -> Parsed:
    if not isinstance(cell, str):
        return Parsed(cell, Kind.PLAIN) if math.isfinite(cell) else _NOT_FINITE
    text = (cell if cell.isascii() else cell.translate(_PLAIN_CHARACTERS)).strip()
    if not text:
        return _BLANK
    if text[0] in "'=":  # the two ways in which spreadsheets keep a number as text
        text = text[2:-1] if text.startswith('="') and text.endswith('"') else text.strip("'")
    match = _DRESSED.fullmatch(text)
    if match is None:
        return _NOT_FINITE if is_broken(text) else _TEXT
    lead, before, sign, digits, exponent, power, shut, after, close = match.groups("")
    sign += lead
    if (before and after) or sign + shut + close not in ("", "+", "-", "()"):
        return _TEXT
    kind, digits = _read_digits(digits, bool(exponent or power))
    if kind == Kind.TEXT:
        return _TEXT
    value = float(f"{digits}e{exponent or power or 0}")
    if math.isinf(value):
        return _NOT_FINITE
    return Parsed(-value if sign in ("-", "(") else value, kind, UNITS.index(before or after))


def _read_digits(digits: str, has_exponent: bool) -> tuple[int, str]:
    """Their kind, and the digits as Python reads them."""
    bare = digits.replace(" ", "").replace("'", "")
    if _WHOLE.fullmatch(digits):
        return Kind.PLAIN, bare
    if _EITHER.fullmatch(digits):
        kinds = (Kind.POINT, Kind.COMMA) if has_exponent else (Kind.POINT_OR_GROUP, Kind.COMMA_OR_GROUP)
        return kinds["," in digits], bare.replace(",", ".")
    if _WITH_POINT.fullmatch(digits):
        return Kind.POINT, bare.replace(",", "")
    if _WITH_COMMA.fullmatch(digits):
        return Kind.COMMA, bare.replace(".", "").replace(",", ".")
    return Kind.TEXT, ""


def parse_cells(cells: Sequence[Cell]) -> ParsedCells:
    """`parse_cell` on each of `cells`, much faster where all are bare numbers or blank, or all labels."""
    quick = _parse_bare(cells)
    if quick is not None:
        return ParsedCells(*quick, np.zeros(len(cells), np.uint8))
    values, kinds, units = zip(*map(parse_cell, cells), strict=True)
    return ParsedCells(np.array(values), np.array(kinds, np.uint8), np.array(units, np.uint8))


def _parse_bare(cells: Sequence[Cell]) -> tuple[np.ndarray, np.ndarray] | None:
    try:
        joined = "\0".join(cast(Sequence[str], cells))
    except TypeError:
        if set(map(type, cells)) != {float} or not np.isfinite(values := np.array(cells)).all():
            return None
        return values, np.full(len(cells), Kind.PLAIN, np.uint8)
    if _LABELS.fullmatch(joined + "\0"):
        return np.full(len(cells), np.nan), np.full(len(cells), Kind.TEXT, np.uint8)
    mark = "," if "," in joined else "."
    raw = joined.encode(errors="replace") + b"\0"
    if raw.translate(None, b"0123456789eE+-\0" + mark.encode()) or (mark == "," and re.search(rb",\D", raw)):
        return None
    try:
        values = _floats(raw.replace(b",", b"."))
    except ValueError:
        return None
    characters = np.frombuffer(raw, np.uint8)
    ends = np.flatnonzero(characters == 0)
    if np.isinf(values).any():
        return None
    kinds = np.where(np.isnan(values), Kind.BLANK, Kind.PLAIN).astype(np.uint8)
    marks = np.flatnonzero(characters == ord(mark))
    owners = np.searchsorted(ends, marks)
    kinds[owners] = Kind.POINT if mark == "." else Kind.COMMA

    # The pattern `_EITHER`: one to three digits that do not start with 0, the mark, and three digits.
    first = np.concatenate(([0], ends[:-1] + 1))[owners]
    first += characters[first] < ord(",")  # a plus sign
    first += characters[first] == ord("-")
    either = (ends[owners] - marks == 4) & (marks - first <= 3) & (characters[first] > ord("0"))
    for offset in (1, 2):
        either[either] = characters[marks[either] + offset] <= ord("9")
    kinds[owners[either]] = Kind.POINT_OR_GROUP if mark == "." else Kind.COMMA_OR_GROUP
    return values, kinds


def _floats(raw: bytes) -> np.ndarray:
    """Numbers that each end in a zero byte, with NaN for a blank."""
    listed = (b"\0" + raw).replace(b"\0\0", b"\0NaN\0").replace(b"\0\0", b"\0NaN\0")[1:-1]
    try:
        # pydantic's JSON parser rounds as float() does, several times faster, but refuses ".5" and "+1".
        return np.array(from_json(b"[" + listed.replace(b"\0", b",") + b"]"), np.float64)
    except (ValueError, OverflowError):
        return np.array(list(map(float, listed.split(b"\0"))))


def reads_as_number(cell: Cell, decimal: str | None = None) -> bool:
    """Whether `cell` is a number under the given decimal mark, or under either if none is given."""
    kind = parse_cell(cell).kind
    return is_number(kind) and kind != {".": Kind.COMMA, ",": Kind.POINT}.get(decimal or "")


def count_from_start(cells: Sequence[Cell]) -> bool:
    """Whether `cells` run 0, 1, 2, ... or 1, 2, 3, ..., as row labels do."""
    parsed = [parse_cell(cell) for cell in cells]
    return len(cells) > 1 and any(
        all(entry == (start + place, Kind.PLAIN, 0) for place, entry in enumerate(parsed)) for start in (0, 1)
    )
