"""Progress and results for a person at a terminal."""

import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager

from rich import progress as bars
from rich.cells import cell_len
from rich.console import Console

from app.digits import price_text
from app.logs import printable
from motbounds.spec import BoundsResult, Progress, Side
from motbounds.spec.result import Expiry

EXPIRY_COLUMNS = ("expiry", "forward", "discount_factor", "exercise", "used", "dropped", "roots")
_COLUMNS = ("side", "value", "hedge_cost", "model_price", "marginal_error", "converged")
_STEPS_WITHOUT_TERMINAL = 10


def note(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        note(f"Warning: {warning}")


@contextmanager
def progress_bar() -> Iterator[Callable[[Progress], None]]:
    """A bar on standard error or, where that is not a terminal, a line for each tenth of the work."""
    console = Console(stderr=True)
    if not console.is_interactive:
        yield _ProgressLines()
        return
    columns = (
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
        bars.TextColumn("{task.description}", markup=False),
    )
    with bars.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("starting", total=1)
        yield lambda now: bar.update(task, completed=now.fraction, description=printable(now.stage))


class _ProgressLines:
    def __init__(self) -> None:
        self._step = -1

    def __call__(self, now: Progress) -> None:
        step = int(now.fraction * _STEPS_WITHOUT_TERMINAL)
        if step > self._step:
            self._step = step
            note(f"{now.fraction:4.0%} {now.stage}")


def table(result: BoundsResult) -> str:
    """Plain text, so that no terminal's width ever cuts a figure short."""
    sides = {name: side for name, side in (("lower", result.lower), ("upper", result.upper)) if side}
    rows = [_COLUMNS, *(_row(name, side, result.scale) for name, side in sides.items())]
    lines = [*aligned(rows), ""]
    if result.expiries:
        lines += [*aligned([EXPIRY_COLUMNS, *map(expiry_row, result.expiries)]), ""]
    if all(side.tails in (None, "settled") and side.guarantee == "pathwise" for side in sides.values()):
        lines.append("hedge_cost is the cost of a proved hedge: the bound that is safe to rely on.")
    lines += [caveat for name, side in sides.items() for caveat in _caveats(name, side)]
    lines += _about_the_trade(result, sides)
    lines.append(f"Method {result.method}, device {result.device}, seed {result.seed}, {result.seconds:.1f} s.")
    return "\n".join(map(printable, lines))


def _about_the_trade(result: BoundsResult, sides: Mapping[str, Side]) -> Iterator[str]:
    if schedule := result.schedule:
        yield (
            f"{len(schedule.dates)} fixing(s) from {schedule.dates[0]} to {schedule.dates[-1]}, of which "
            f"{len(schedule.fixings)} known, on the quotes of {len(result.expiries)} expiry date(s)."
        )
    if mark := result.mark:
        verdict = {True: "inside", False: "OUTSIDE", None: "not known to be inside"}[mark.inside]
        error = "" if mark.standard_error is None else f" (standard error {mark.standard_error:.2g})"
        place = "" if mark.position is None else f", at {mark.position:.0%} of the way from lower to upper"
        yield f"The mark of {price_text(mark.price, result.scale)}{error} is {verdict} the bounds{place}."
    for name, side in sides.items():
        for entry in (entry for entry in side.information or () if entry.worth):
            yield f"information/{entry.index} narrows the {name} bound by {entry.worth:.4g}."


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    rows = [list(map(printable, row)) for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(" " * (width - cell_len(cell)) + cell for cell, width in zip(row, widths, strict=True))
        for row in rows
    ]


def expiry_text(expiry: str | float | None) -> str:
    return f"{expiry:.6g}" if isinstance(expiry, float) else expiry or "unnamed"


def expiry_row(terms: Expiry) -> tuple[str, ...]:
    """The cells under `EXPIRY_COLUMNS`. Each figure is followed by where it came from."""
    return (
        expiry_text(terms.expiry),
        f"{terms.forward:.7g} ({terms.forward_source})",
        f"{terms.discount_factor:.6f} ({terms.discount_factor_source})",
        terms.exercise,
        str(terms.quotes),
        "?" if terms.dropped is None else str(terms.dropped),
        ",".join(terms.roots) or "-",
    )


def _caveats(name: str, side: Side) -> Iterator[str]:
    if side.tails not in (None, "settled"):
        yield f"NOT CONVERGED: the {name} figures depend on where the domain ends. Even hedge_cost is not a bound."
    elif not side.converged:
        yield (
            f"NOT CONVERGED: the {name} value is an unfinished estimate, not a bound. "
            f"Its hedge_cost {'is not proved, and' if side.guarantee == 'sampled' else 'holds, but'} may be loose."
        )
    if side.guarantee == "conditional":
        yield f"CONDITIONAL: the {name} bound holds only under the request's assumptions."
    if side.guarantee == "sampled":
        error = "" if side.standard_error is None else f" Its cost has a standard error of {side.standard_error:.2g}."
        yield f"SAMPLED: the {name} hedge was checked by a search, and is not proved.{error}"


def _row(name: str, side: Side, scale: float) -> tuple[str, ...]:
    value, cost, model = (price_text(x, scale) for x in (side.value, side.hedge_cost, side.model_price))
    if side.converged:
        return name, value, cost, model, f"{side.marginal_error:.2g}", "yes"
    cost = cost if side.tails in (None, "settled") else f"({cost})"
    return name, f"({value})", cost, f"({model})", f"{side.marginal_error:.2g}", "NO"
