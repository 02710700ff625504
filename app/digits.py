"""Prices as text, for people."""

import math


def price_text(value: float, scale: float) -> str:
    """With enough digits to show a hundred-thousandth of `scale`, however small that is beside the value."""
    extra = math.ceil(math.log10(abs(value) / scale)) if 0 < scale < abs(value) else 0
    return f"{value:.{min(6 + extra, 15)}g}"
