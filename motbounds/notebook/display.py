"""A result as a few lines of text, and as HTML. A side that has not converged shows no bound."""

import math
from collections.abc import Mapping
from html import escape

from motbounds.spec import BoundsResult, Side
from motbounds.spec.result import Mark

_DIGITS = 6
_MOST_DIGITS = 15


def assurance(side: Side) -> str:
    """What may be said of the hedge. Only one that is proved on every path is safe."""
    if side.guarantee == "sampled":
        return "checked by sampling, not proved"
    if side.guarantee != "pathwise":
        return "holds only under the assumptions"
    return "safe" if side.tails in (None, "settled") else "holds only within its domain"


def side_text(side: Side, digits: int = _DIGITS) -> str:
    return f"{_bound(side, digits)}; hedge cost {side.hedge_cost:.{digits}g} ({assurance(side)})"


def text(result: BoundsResult) -> str:
    sides, count = _sides(result), len(result.warnings)
    lines = [f"  {name}: {side_text(side, _digits(sides))}" for name, side in sides.items()]
    lines += [f"  mark: {_mark(result.mark)}"] if result.mark else []
    lines += [f"  {count} warning{'s' * (count > 1)}: see .warnings"] * bool(count)
    return "\n".join([f"Bounds by {result.method} in {result.seconds:.2g} s", *lines])


def html(result: BoundsResult) -> str:
    warnings = "".join(f"<li>{escape(warning)}</li>" for warning in result.warnings)
    caption = f"<p>Bounds by {escape(result.method)} in {result.seconds:.2g} s</p>"
    # The classes keep a notebook from typesetting a warning's dollar signs as mathematics.
    listed = f'<ul class="tex2jax_ignore mathjax_ignore">{warnings}</ul>' * bool(warnings)
    mark = f"<p>Mark: {_mark(result.mark)}</p>" if result.mark else ""
    return f"<div>{caption}{table(_sides(result))}{mark}{listed}</div>"


def _mark(mark: Mark) -> str:
    error = "" if mark.standard_error is None else f" (standard error {mark.standard_error:.2g})"
    verdict = {True: "inside", False: "outside", None: "not known to be inside"}[mark.inside]
    return f"{mark.price:.{_DIGITS}g}{error}, {verdict}" + (
        "" if mark.position is None else f", at {mark.position:.0%}"
    )


def table(sides: Mapping[str, Side]) -> str:
    digits = _digits(sides)
    rows = [_row("th", "side", "bound", "hedge cost", "hedge", "gap")] + [
        _row("td", name, _bound(side, digits), f"{side.hedge_cost:.{digits}g}", assurance(side), f"{side.gap:.2%}")
        for name, side in sides.items()
    ]
    return f"<table>{''.join(rows)}</table>"


def _row(tag: str, *cells: str) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"


def _bound(side: Side, digits: int) -> str:
    return f"{side.value:.{digits}g}" if side.converged else "not converged"


def _sides(result: BoundsResult) -> dict[str, Side]:
    return {name: side for name, side in (("lower", result.lower), ("upper", result.upper)) if side}


def _digits(sides: Mapping[str, Side]) -> int:
    """Enough for three digits of a narrow interval's width."""
    values = [side.value for side in sides.values()]
    width, size = max(values) - min(values), max(map(abs, values))
    return min(max(_DIGITS, 3 + math.ceil(math.log10(size / width))), _MOST_DIGITS) if width else _DIGITS
