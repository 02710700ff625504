"""How hard the potential pushes, which depends on the kind of payoff."""

from dataclasses import dataclass

from motbounds.payoffs.breaks import fixed_breaks
from motbounds.problem.transport import Transport


@dataclass(frozen=True)
class Pace:
    rate: float  # Below the maps' rate, so that they keep up. Much faster, and the players cycle.
    damping: tuple[float, float]  # Weak at first, so that the maps explore; strong at last, to meet the marginal.
    last_leak: float  # As a share of the first. The leak steadies training, and blunts the potential's kinks.
    borrowed: float  # The share of the holdings' mean size that each may use, however flat the cost is at its strike.


_GENTLE = Pace(rate=0.018, damping=(0.6, 6.0), last_leak=1.0, borrowed=0.2)
_FIRM = Pace(rate=0.035, damping=(1.0, 15.0), last_leak=0.1, borrowed=1.0)


def pace_for(transport: Transport) -> Pace:
    """A barrier or a fixed strike gives the best potential sharp kinks, at prices where the cost itself is flat.

    Only a firm pace reaches them. Without one the potential is smooth, and a gentle pace ends closer to it.
    """
    axes = enumerate((transport.first, transport.second))
    breaks = (part for date, axis in axes for part in fixed_breaks(transport.cost, date, axis.grid(512)))
    return _FIRM if any(len(part) for part in breaks) else _GENTLE
