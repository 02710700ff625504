"""What each column of a chain means, from its name or from the user's mapping."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from motbounds.spec.base import shown
from motbounds.tables.chains.dates import is_date, utc_hour
from motbounds.tables.chains.names import MAY_BE_EXPIRY, key_of, roles_of
from motbounds.tables.chains.symbols import read_symbol
from motbounds.tables.code_pages import misreadings
from motbounds.tables.grid import Row, cell_at, cell_text, is_blank
from motbounds.tables.options import ReadOptions
from motbounds.tables.refusals import unreadable
from motbounds.tables.table import listed, name_key, positional_name

_RIGHTS = (("call", 1), ("put", -1))


@dataclass(frozen=True)
class Leg:
    """The columns of one option in a row. `sign` is 1 for calls, -1 for puts, and 0 if the names do not say.

    A column that `holds` "vol" has a name that may mean volume or volatility.
    """

    sign: int
    bid: int | None
    ask: int | None
    holds: Literal["price", "volatility", "vol"] = "price"

    @property
    def places(self) -> list[int]:
        return [place for place in dict.fromkeys((self.bid, self.ask)) if place is not None]


class Roles:
    def __init__(self, names: Sequence[str], options: ReadOptions) -> None:
        self.names = list(names)
        self.keys = list(map(key_of, names))
        self.mapped = {role: self._place(role, name) for role, name in options.column_mapping.items()}
        self._ranks = list(map(roles_of, self.keys))
        self._seen: dict[str, list[int]] = {}

    def look_at(self, rows: Sequence[Row]) -> None:
        """Where names are unsure, lets the cells show which columns hold the symbols and the dated expiries."""

        def holding(test: Callable[[str], object], places: Iterable[int]) -> list[int]:
            texts = {place: [cell_text(cell_at(row, place)) for row in rows] for place in places}
            return [place for place in texts if 2 * sum(bool(test(text)) for text in texts[place]) > len(rows)]

        if 2 * sum(not all(map(is_blank, row.cells[len(self.names) :])) for row in rows) > len(rows):
            return  # These names are a title, or the rows were split at the wrong delimiter.
        free = [place for place in range(len(self.names)) if place not in self.mapped.values()]
        if not holding(_is_symbol, self.all("symbol")) and (places := holding(_is_symbol, free)):
            self._seen["symbol"] = places
        if not self.is_sure("expiry"):
            hinted = [place for place in free if MAY_BE_EXPIRY.search(self.keys[place])]
            if places := holding(lambda text: is_date(text) or utc_hour(text) is not None, hinted):
                self._seen["expiry"] = places

    def is_sure(self, role: str) -> bool:
        """Whether the role has a column by more than a name as vague as "k" or "t"."""
        return role in self.mapped or role in self._seen or any(self._ranks[p][role] == 0 for p in self.all(role))

    def _place(self, role: str, name: str) -> int:
        positions = list(map(positional_name, range(len(self.names))))
        for names, spellings in ((self.names, [name]), (positions, [name]), (self.names, misreadings(name))):
            keys = set(map(bare_key, spellings))
            places = [place for place, known in enumerate(names) if bare_key(known) in keys]
            if len(places) == 1:
                return places[0]
        raise unreadable(
            f"{role}_column is {shown(name)}, which does not name exactly one column. Choose from "
            f"{listed(self.names)}, or give a position, such as column_4."
        )

    def all(self, role: str) -> list[int]:
        if role in self.mapped:
            return [self.mapped[role]]
        if role in self._seen:
            return self._seen[role]
        taken = self.mapped.values()
        ranks = {place: ranks[role] for place, ranks in enumerate(self._ranks) if role in ranks and place not in taken}
        best = min(ranks.values(), default=0)
        return [place for place, rank in ranks.items() if rank == best]

    def one(self, role: str) -> int | None:
        places = self.all(role)
        return places[0] if places else None

    def legs(self) -> list[Leg]:
        """The best by their names alone, or none."""
        return next(iter(self.choices()), [])

    def choices(self) -> list[list[Leg]]:
        """Each set of columns that could give the quotes, the best first. The user's own choice stands alone."""
        found = [legs for legs in self._choices() if legs]
        named = [legs for legs in found if any(place in self.mapped.values() for leg in legs for place in leg.places)]
        # Bids that do not pair with asks show a layout that is not understood, so nothing else is trusted.
        is_paired = len(self.all("bid")) == len(self.all("ask")) <= 2 or any(self._sided())
        return named[:1] or (found if is_paired else [])

    def _choices(self) -> Iterator[list[Leg]]:
        yield self._sided() if "bid" not in self.mapped else []
        yield self._paired("bid", "ask")
        yield from self._single("price", "price")
        yield self._paired("bid_volatility", "ask_volatility")
        yield from self._single("volatility", "volatility")
        yield [Leg(0, place, place, "vol") for place in self.all("vol")[:1]]
        yield from self._single("last", "price")

    def _sided(self) -> list[Leg]:
        legs = [Leg(sign, self.one(f"{right}_bid"), self.one(f"{right}_ask")) for right, sign in _RIGHTS]
        return [leg for leg in legs if leg.places]

    def _paired(self, bid_role: str, ask_role: str) -> list[Leg]:
        bids, asks = self.all(bid_role), self.all(ask_role)
        if len(bids) != len(asks) or len(bids) > 2:
            return []
        # A column that is named as volatilities stays so, even where the user maps it to the bid.
        is_implied = bid_role != "bid" or any({"volatility", "bid_volatility"} & set(self._ranks[p]) for p in bids)
        return [Leg(0, bid, ask, "volatility" if is_implied else "price") for bid, ask in zip(bids, asks, strict=True)]

    def _single(self, role: str, holds: Literal["price", "volatility"]) -> Iterator[list[Leg]]:
        sided = [(sign, self.one(f"{right}_{role}")) for right, sign in _RIGHTS]
        yield [Leg(sign, place, place, holds) for sign, place in sided if place is not None]
        # A name that comes twice has the calls on one side of the strike and the puts on the other.
        places = self.all(role)
        is_mirrored = len(places) == 2 and self.keys[places[0]] == self.keys[places[1]] and holds == "price"
        yield [Leg(0, place, place, holds) for place in places[: 1 + is_mirrored]]


def _is_symbol(text: str) -> bool:
    return bool(read_symbol(text).root)


def bare_key(name: str) -> str:
    return name_key(name).strip("[]")
