"""What each column of a chain means, from its name or from the user's mapping."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from motbounds.spec.base import shown
from motbounds.tables.options import ReadOptions
from motbounds.tables.refusals import unreadable
from motbounds.tables.table import listed, name_key, positional_name

_BID, _ASK = "(best)?bid(price|px|eod)?", "(best)?(ask|offer)(price|px|eod)?"
_PRICE = "(mid|mark|settle|settlement|option)?(price|premium)|mid|mark|settle|settlement"
_CALL, _PUT = "(c|ce|calls?)", "(p|pe|puts?)"

# Each role's patterns, the surest first. A name is matched in lower case, with only its letters and digits.
_NAMES = {
    "strike": ["strikes?(price|px)?|exerciseprice", "k"],
    "expiry": [
        "(expiry|expiration|expire|expires|exp|ex|maturity)(date|dt|timestamp)|expiry|expiration|expires|maturity",
        "(years?|days?|time)to(expiry|expiration|maturity)|(expiry|maturity)(in)?(years|days)|exp|tenor|ttm|dte|t",
    ],
    "quote_date": ["(quote|trade|asof|valuation|data)date|asof", "date|quotedatetime"],
    "right": ["cpflag|callput|putcall|(option|opt)(type|typ|right)|right|cp|pc|callorput", "type|kind|flag|side"],
    "symbol": ["calls|puts|(contract|option|instrument)(symbol|name)?", "symbol|ticker|name|code"],
    "root": ["root|optionroot|rootsymbol", "underlyingsymbol|ticker|symbol|underlying"],
    "forward": ["(forward|fwd)(price)?"],
    "underlying": ["underlyingprice"],
    "exercise": ["exercise(style|type)?|style"],
    "side": ["quote(type|side)?|side"],
    "bid": [_BID],
    "ask": [_ASK],
    "price": [_PRICE],
    "volatility": ["(implied|imp|mark|mid)?(iv|vol|volatility)"],
    **{
        f"{right}_{role}": [f"{word}({pattern})|({pattern}){word}{extra}"]
        for right, word in (("call", _CALL), ("put", _PUT))
        for role, pattern, extra in (("bid", _BID, ""), ("ask", _ASK, ""), ("price", _PRICE, f"|{right}(fv)?"))
    },
}


@dataclass(frozen=True)
class Leg:
    """The columns of one option in a row. `sign` is 1 for calls, -1 for puts, and 0 if the names do not say."""

    sign: int
    bid: int | None
    ask: int | None


class Roles:
    def __init__(self, names: Sequence[str], options: ReadOptions) -> None:
        self.names = list(names)
        self.keys = [re.sub(r"[\W_]+|\((?:[$€£%]|usd|eur|inr)\)", "", name_key(name)) for name in names]
        self._mapped = {role: self._place(role, name) for role, name in options.column_mapping.items()}

    def _place(self, role: str, name: str) -> int:
        for names in (self.names, list(map(positional_name, range(len(self.names))))):
            places = [place for place, known in enumerate(names) if bare_key(known) == bare_key(name)]
            if len(places) == 1:
                return places[0]
        raise unreadable(
            f"{role}_column is {shown(name)}, which does not name exactly one column. Choose from "
            f"{listed(self.names)}, or give a position, such as column_4."
        )

    def all(self, role: str) -> list[int]:
        if role in self._mapped:
            return [self._mapped[role]]
        free = [(place, key) for place, key in enumerate(self.keys) if place not in self._mapped.values()]
        for pattern in _NAMES[role]:
            if places := [place for place, key in free if re.fullmatch(pattern, key)]:
                return places
        return []

    def one(self, role: str) -> int | None:
        places = self.all(role)
        return places[0] if places else None

    def legs(self) -> list[Leg]:
        """Those with bids or asks; failing that, those with one price; failing that, with a volatility."""
        sided = [
            Leg(sign, self.one(f"{right}_bid"), self.one(f"{right}_ask")) for right, sign in (("call", 1), ("put", -1))
        ]
        sided = [leg for leg in sided if leg.bid is not None or leg.ask is not None]
        if sided and "bid" not in self._mapped:
            return sided
        bids, asks = self.all("bid"), self.all("ask")
        if len(bids) == len(asks) in (1, 2):
            return [Leg(0, bid, ask) for bid, ask in zip(bids, asks, strict=True)]
        if bids or asks:
            return []
        for choices in ([(1, "call_price"), (-1, "put_price")], [(0, "price")], [(0, "volatility")]):
            if legs := [Leg(sign, place, place) for sign, role in choices if (place := self.one(role)) is not None]:
                return legs
        return []


def bare_key(name: str) -> str:
    return name_key(name).strip("[]")
