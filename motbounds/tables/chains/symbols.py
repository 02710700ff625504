"""What an option's symbol says of it."""

import math
import re
from typing import NamedTuple

from motbounds.tables.chains.dates import date_in, date_text, ordinal

_STRIKE = r"\d+(?:\.\d+)?"
_OCC = re.compile(rf"((?:^\d)?[A-Z][A-Z0-9]{{0,5}}?)[ -]{{0,5}}(\d\d)(\d\d)(\d\d)([CP])({_STRIKE})(?![\dA-Z])")
# Year, day, then a letter for both month and right: A to L for calls and M to X for puts.
_CBOE = re.compile(rf"([A-Z]{{1,6}}|(?<![A-Z])[A-Z]{{1,5}}\d)(\d\d)(\d\d)([A-X])({_STRIKE})(?![\dA-Z])")
_DERIBIT = re.compile(r"([A-Z_]{2,12})-(\d\d?)([A-Z]{3})(\d\d)-(\d+(?:[D.]\d+)?)-([CP])\b")
_DASHED = re.compile(rf"([A-Z]{{2,12}}(?:-[A-Z_]{{3,8}})?)-(\d\d)(\d\d)(\d\d)-({_STRIKE})-([CP])\b")
_ROOT = re.compile(r"[$^.]?(\d?[A-Z][A-Z0-9./]{0,9})[ _]")
_RIGHT = r"(?<![A-Z])(C|P)(?:ALL|UT|E)?(?![A-Z])"
_RIGHT_FIRST, _STRIKE_FIRST = (
    re.compile(rf"{_RIGHT} ?({_STRIKE})(?![\d,])"),
    re.compile(rf"(?<![\d,])({_STRIKE}) ?{_RIGHT}"),
)
_LONGEST_TEXT = 80


class Symbol(NamedTuple):
    """`written` is a date such as 4/5/26, which only the rest of the file can turn into an `expiry`."""

    root: str = ""
    expiry: float = math.nan
    strike: float = math.nan
    sign: float = math.nan
    in_coins: bool = False
    written: str = ""


_NONE = Symbol()


def read_symbol(text: str) -> Symbol:
    text = text[:_LONGEST_TEXT].upper()
    if match := _DERIBIT.search(text):
        root, day, month, year, strike, right = match.groups()
        # Those settled in a stablecoin, as SOL_USDC, are quoted in it too.
        return Symbol(root, ordinal(year, month, day), float(strike.replace("D", ".")), _sign(right), "_" not in root)
    if match := _DASHED.search(text):
        root, year, month, day, strike, right = match.groups()
        return Symbol(root, ordinal(year, month, day), float(strike), _sign(right), root.endswith("-USD"))
    if match := _CBOE.search(text):
        root, year, day, letter, strike = match.groups()
        is_put, index = divmod(ord(letter) - ord("A"), 12)
        return Symbol(root, ordinal(year, str(index + 1), day), float(strike), -1.0 if is_put else 1.0)
    if match := _OCC.search(text):
        root, year, month, day, right, strike = match.groups()
        thousandths = len(strike) == 8 and strike.isdigit()
        return Symbol(root, ordinal(year, month, day), float(strike) / (1000 if thousandths else 1), _sign(right))
    return _spaced(text)


def _spaced(text: str) -> Symbol:
    """A root, then a date, a right and a strike in any order: "XYZ US 4/17/26 C70", "XYZ APR 17 2026 70 CALL"."""
    root = _ROOT.match(text)
    if not root or not (written := date_text(text[root.end() :])):
        return _NONE
    rest = text[root.end() :].replace(written, " ", 1).replace("$", "")
    if match := _RIGHT_FIRST.search(rest):
        right, strike = match.groups()
    elif match := _STRIKE_FIRST.search(rest):
        strike, right = match.groups()
    else:
        return _NONE
    expiry = date_in(written)
    return Symbol(root[1], expiry, float(strike), _sign(right), False, written if math.isnan(expiry) else "")


def _sign(right: str) -> float:
    return 1.0 if right == "C" else -1.0
