"""What an option's symbol says of it."""

import math
import re
from typing import NamedTuple

from motbounds.tables.chains.dates import ordinal

_OCC = re.compile(r"([A-Z][A-Z0-9]{0,5}?) {0,5}(\d\d)(\d\d)(\d\d)([CP])(\d+(?:\.\d+)?)(?![\dA-Z])")
# Year, day, then a letter for both month and right: A to L for calls and M to X for puts.
_CBOE = re.compile(r"([A-Z]{1,6})(\d\d)(\d\d)([A-X])(\d+(?:\.\d+)?)(?![\dA-Z])")
_DERIBIT = re.compile(r"([A-Z_]{2,12})-(\d\d?)([A-Z]{3})(\d\d)-(\d+(?:[D.]\d+)?)-([CP])\b")
_LONGEST_TEXT = 80


class Symbol(NamedTuple):
    root: str = ""
    expiry: float = math.nan
    strike: float = math.nan
    sign: float = math.nan
    in_coins: bool = False


def read_symbol(text: str) -> Symbol:
    text = text[:_LONGEST_TEXT].upper()
    if match := _DERIBIT.search(text):
        root, day, month, year, strike, right = match.groups()
        # Those settled in a stablecoin, as SOL_USDC, are quoted in it too.
        return Symbol(root, ordinal(year, month, day), float(strike.replace("D", ".")), _sign(right), "_" not in root)
    if match := _CBOE.search(text):
        root, year, day, letter, strike = match.groups()
        is_put, index = divmod(ord(letter) - ord("A"), 12)
        return Symbol(root, ordinal(year, str(index + 1), day), float(strike), -1.0 if is_put else 1.0)
    if match := _OCC.search(text):
        root, year, month, day, right, strike = match.groups()
        thousandths = len(strike) == 8 and strike.isdigit()
        return Symbol(root, ordinal(year, month, day), float(strike) / (1000 if thousandths else 1), _sign(right))
    return Symbol()


def _sign(right: str) -> float:
    return 1.0 if right == "C" else -1.0
