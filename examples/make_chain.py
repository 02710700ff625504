"""Writes the synthetic chain of docs/tutorial.md: `python examples/make_chain.py > examples/chain.csv`.

The asset follows one of two log-normal regimes, which gives a skew and no arbitrage. Quotes are rounded
outwards to a tick, and one row is crossed and one repeated, as in a real download.
"""

from datetime import date

import numpy as np
from scipy.special import ndtr

TODAY, EXPIRIES = date(2026, 1, 16), [date(2026, 4, 17), date(2026, 7, 17), date(2027, 1, 15)]
SPOT, RATE, YIELD, TICK = 100.0, 0.04, 0.015, 0.05
REGIMES = [(0.8, 0.15, 0.03), (0.2, 0.35, -0.13)]  # chance, volatility, and the level's shift after a year
STRIKES = np.concatenate([np.arange(40.0, 80.0, 10.0), np.arange(80.0, 125.0, 2.5), np.arange(130.0, 181.0, 10.0)])


def prices(years: float, sign: int) -> np.ndarray:
    levels = np.array([np.exp(shift * years**0.5) for *_, shift in REGIMES])
    levels *= SPOT * np.exp((RATE - YIELD) * years) / (levels @ [chance for chance, *_ in REGIMES])
    total = np.zeros(len(STRIKES))
    for level, (chance, volatility, _) in zip(levels, REGIMES, strict=True):
        deviation = volatility * years**0.5
        d = np.log(level / STRIKES) / deviation + deviation / 2
        total += chance * sign * (level * ndtr(sign * d) - STRIKES * ndtr(sign * (d - deviation)))
    return np.exp(-RATE * years) * total


rows = []
for expiry in EXPIRIES:
    columns = [STRIKES]
    for sign in (1, -1):
        mids = prices((expiry - TODAY).days / 365, sign)
        half = 0.02 + 0.005 * mids
        columns += [np.maximum(np.floor((mids - half) / TICK), 0) * TICK, np.ceil((mids + half) / TICK) * TICK]
    rows += [[str(TODAY), str(expiry), *(f"{cell:.2f}" for cell in cells)] for cells in zip(*columns, strict=True)]
rows[5][3:5] = rows[5][4], rows[5][3]
rows.insert(40, rows[40])
print("Quote date,Expiry,Strike,Call bid,Call ask,Put bid,Put ask")
print("\n".join(map(",".join, rows)))
