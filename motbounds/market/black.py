"""Black's formula and its inverse, for a forward of 1 and no discounting."""

import numpy as np
from scipy.special import ndtr

from motbounds.arrays import Floats

LEAST_DEVIATION, MOST_DEVIATION = 1e-4, 3.0  # Outside these, a volatility is far likelier to be in the wrong unit.


def time_value(strikes: Floats, deviation: Floats | float) -> Floats:
    """The out-of-the-money option's price. `deviation` is the volatility times root maturity."""
    sign, d2 = np.where(strikes < 1, -1, 1), -np.log(strikes) / deviation - deviation / 2
    return sign * (ndtr(sign * (d2 + deviation)) - strikes * ndtr(sign * d2))


def implied_deviation(strikes: Floats, values: Floats) -> Floats:
    low, high = np.full(len(strikes), LEAST_DEVIATION), np.full(len(strikes), MOST_DEVIATION)
    for _ in range(40):
        middle = np.sqrt(low * high)
        is_over = time_value(strikes, middle) > values
        low, high = np.where(is_over, low, middle), np.where(is_over, middle, high)
    return high
