"""The values at which a lattice holds each register of the payoff's memory."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from motbounds.arrays import Floats, cell_of
from motbounds.payoffs.automaton import BEFORE, PRICE, REGISTERS, Branch, evaluate, reads
from motbounds.payoffs.enclosure import trace_boxes
from motbounds.solvers.lattice.axes import Axes
from motbounds.solvers.lattice.returns import sum_pitch
from motbounds.solvers.lattice.sums import Pitch, last_read

_SEEN = (0.005, 0.995)  # The quantiles between which a register is said to go.
_MOSTLY = (0.1, 0.9)  # Those between which a sum has every step of a shared pitch, which is finer.
_SAME = 2e-13  # Register values that differ by this share are one value, reached by two orders of addition.
_MOST_LISTED = 3_000_000  # Landings whose registers are listed to see whether they take few values.
TAIL_GROWTH = 40.0  # Over a grid's count of cells: how fast, in logs, cells lengthen beyond where paths go.


class Register(NamedTuple):
    """With `is_exact` the nodes are every value that it can take, and otherwise tables are linear between them.

    With `is_stepped` they are constant from each node to the next. Rounding a running maximum so errs only once, where
    interpolating across its kink would err at every date.
    """

    nodes: Floats
    is_exact: bool
    is_stepped: bool = False


UNUSED = Register(np.zeros(1), True)


def variables_on(axes: Axes, prices: list[Floats], date: int, state: tuple[Register, Register]) -> list[Floats]:
    """A program's variables at the nodes, each along its own axis of [register, register, price before, price]."""
    before = prices[date - 1] * axes.dates[date - 1].growth if date else np.zeros(1)
    own = (state[0].nodes, state[1].nodes, before, prices[date] * axes.dates[date].growth)
    return [values.reshape([-1 if at == index else 1 for at in range(4)]) for index, values in enumerate(own)]


def memory_nodes(
    axes: Axes,
    prices: list[Floats],
    count: int,
    most_exact: int,
    paths: Floats,
    along: Sequence[dict[int, Floats]] = (),
    pitch: Pitch | None = None,
    with_steps: bool = False,
    favoured: float = 0.0,
) -> list[list[tuple[Register, Register]]]:
    """A register that takes up to `most_exact` values has those. Any other has `count`, densest where `paths` go."""
    automaton = axes.automaton
    memory, runs = [[(UNUSED, UNUSED)]], list(automaton.run(paths[: 1 + len(paths) * bool(automaton.most_registers)]))
    totals, origins = (pitch.totals, pitch.origins) if pitch else np.zeros((2, len(runs)))
    is_exact = pitch is None or pitch.is_exact
    if favoured:
        wanted = max(np.ptp(np.quantile(own[1][0], _SEEN)) for own in runs) / count
        totals, origins = np.full(len(runs), sum_pitch(axes, favoured, wanted)), np.zeros(len(runs))
    for date, (states, seen, _) in enumerate(runs):
        found = []
        for target, registers in enumerate(automaton.registers[date + 1]):
            sources = [
                (state, branch)
                for state, branches in zip(memory[date], automaton.dates[date], strict=True)
                for branch in branches
                if branch.target == target
            ]
            own = [
                _register(axes, prices, date, sources, at, (count, most_exact), seen[at, states == target])
                for at in range(registers)
            ]
            for at, register in enumerate(own if with_steps else ()):
                own[at] = _stepped(axes, prices, date, sources, at, count, register) or register
            is_aligned = totals[date] and own and not own[0].is_exact
            if is_aligned := is_aligned and (favoured or len(own[0].nodes) != len(prices[date])):
                met = seen[0, states == target]
                filled = np.quantile(met, _SEEN if is_exact else _MOSTLY) if len(met) else np.zeros(2)
                own[0] = _aligned(own[0], totals[date], origins[date], filled)
            if along and not (is_aligned and is_exact) and (ridge := along[date + 1].get(target)) is not None:
                own[0] = _with_ridge(own[0], ridge, is_last=date + 1 == last_read(axes))
            found.append((*own, *[UNUSED] * (REGISTERS - registers)))
        memory.append(found)  # type: ignore[arg-type]
    return memory


def has_extremes(axes: Axes) -> bool:
    """Whether some register is a running maximum or minimum."""
    branches = (branch for date in axes.automaton.dates for state in date for branch in state)
    return any(update[-1].op in ("max", "min") and reads(update) & {0, 1} for own in branches for update in own.updates)


def _stepped(
    axes: Axes,
    prices: list[Floats],
    date: int,
    sources: list[tuple[tuple[Register, Register], Branch]],
    at: int,
    count: int,
    plain: Register,
) -> Register | None:
    """For a running maximum or minimum: the nodes that it had, so that its cells stay, and any new ones beyond."""
    kept, fresh = [np.zeros(0)], []
    for state, branch in sources:
        update, variables = branch.updates[at], variables_on(axes, prices, date, state)
        own = [state[index] for index in reads(update) if index < REGISTERS]
        is_extreme = update[-1].op in ("max", "min") or (len(update) == 1 and own and own[0].is_stepped)
        if plain.is_exact or len(own) != 1 or not is_extreme or BEFORE in reads(update):
            return None
        kept.append(own[0].nodes if own[0].is_stepped else np.zeros(0))
        ends = np.array([-np.inf, np.inf]).reshape(2, 1, 1, 1)
        fresh += [evaluate(update, [ends, ends, *variables[BEFORE:]]).ravel(), own[0].nodes]
    old, new = np.concatenate(kept), np.concatenate(fresh)
    low, high = plain.nodes[[0, -1]]
    new = _distinct(np.append(new[(new > low) & (new < high)], low))
    new = new[:: max(round(len(new) / count), 1)]
    new = new[(new < old.min(initial=np.inf)) | (new > old.max(initial=-np.inf))]
    margin = 1e-9 * max(abs(low), abs(high))  # Its highest value stays in one cell when later dates add more.
    return Register(_distinct(np.concatenate([old, new, [low - margin, high + margin]])), False, True)


def _aligned(register: Register, pitch: float, origin: float, filled: Floats) -> Register:
    """Every step of the pitch from the origin in the range `filled`, so that the sum is never rounded there."""
    low, high = register.nodes[[0, -1]]
    first, last = (filled - origin) / pitch
    places = np.union1d(np.rint((register.nodes - origin) / pitch), np.arange(np.floor(first), np.ceil(last)))
    nodes = origin + pitch * places
    return Register(_distinct(np.append(nodes[(nodes > low) & (nodes < high)], [low, high])), False)


def _with_ridge(register: Register, ridge: Floats, is_last: bool) -> Register:
    """The ridge's nodes take the place of others near them and, before the last date, of all among them."""
    nodes = register.nodes
    ridge = np.unique(ridge[(ridge > nodes[0]) & (ridge < nodes[-1])])
    if register.is_exact or len(ridge) < 2 or np.isin(nodes[1:-1], ridge).all():
        return register
    left, across = cell_of(ridge, nodes)
    apart, own = np.minimum(across, 1 - across) * np.diff(ridge)[left], np.gradient(nodes)
    is_kept = (nodes < ridge[0]) | (nodes > ridge[-1]) | (apart > own * (2.0 if is_last else 0.45))
    return Register(_distinct(np.append(nodes[is_kept], ridge)), False)


def _register(
    axes: Axes,
    prices: list[Floats],
    date: int,
    sources: list[tuple[tuple[Register, Register], Branch]],
    at: int,
    counts: tuple[int, int],
    seen: Floats,
) -> Register:
    listed, ends, is_exact = [], [], True
    for state, branch in sources:
        variables, update = variables_on(axes, prices, date, state), branch.updates[at]
        exact = {0: state[0].is_exact, 1: state[1].is_exact}
        exact |= {BEFORE: axes.dates[date - 1].atoms is not None, PRICE: axes.dates[date].atoms is not None}
        is_exact &= all(exact[variable] for variable in reads(update))
        whole = trace_boxes(update, [(np.asarray(own.min()), np.asarray(own.max())) for own in variables])[-1]
        ends += [float(whole.low), float(whole.high)]
        is_small = np.prod([variables[variable].size for variable in reads(update)]) <= _MOST_LISTED
        listed.append(np.ravel(evaluate(update, variables)) if is_small else np.linspace(0, 1, 2 * max(counts)))
    values, most = np.concatenate(listed), counts[1] if is_exact else 0
    sample = _distinct(values[:: 1 + len(values) // (30 * max(most, counts[0]))])  # Sorting them all is slow.
    values = sample if len(sample) > max(most, 3 * counts[0]) else _distinct(values)
    if is_exact and len(values) <= counts[1] and np.isfinite(values).all():
        return Register(values, True)
    if not np.isfinite(ends).all():
        raise axes.problem.fault_somewhere(f"s{date + 1}")
    if len(values) <= 1.5 * counts[0] or (date == 0 and len(values) < 3 * counts[0]):
        # A running maximum takes the prices' own values, and loses nothing on them.
        inside = values[(values > min(ends)) & (values < max(ends))]
        return Register(_distinct(np.append(inside, [min(ends), max(ends)])), False)
    return Register(_spaced(seen if len(seen) > 20 else values, min(ends), max(ends), counts[0]), False)


def _distinct(values: Floats) -> Floats:
    values = np.unique(values)
    return values[np.diff(values, prepend=-np.inf) > _SAME * np.abs(values).max()]


def _spaced(seen: Floats, low: float, high: float, count: int) -> Floats:
    """Nodes with about the root of the density of `seen`, which makes the mean error of interpolation least."""
    quantiles = np.unique(np.quantile(seen, np.r_[0.0, 0.002, 0.01, np.linspace(0.03, 0.97, 33), 0.99, 0.998, 1.0]))
    if len(quantiles) < 2:
        quantiles = np.array([low, high])
    mass = np.diff(np.searchsorted(np.sort(seen), quantiles, "right")) / len(seen) + 1e-3
    lengths = np.diff(quantiles)
    steps = np.sqrt(mass * lengths)
    places = np.append(0.0, np.cumsum(0.85 * steps / steps.sum() + 0.15 * lengths / lengths.sum()))
    inner = np.interp(np.linspace(0.0, 1.0, max(round(0.8 * count), 2)), places, quantiles)
    first = np.ptp(quantiles) * 2 / count
    tails = [np.zeros(0)]
    for end, limit, way in ((inner[0], low, -1), (inner[-1], high, 1)):
        room = way * (limit - end)
        if room > first:
            nodes = min(max(count // 7, 2), int(np.log(room / first) * count / TAIL_GROWTH * 4) + 2)
            tails.append(end + way * (np.geomspace(3 * first, room + 3 * first, nodes + 1)[1:-1] - 3 * first))
    return _distinct(np.clip(np.concatenate([inner, *tails, [low, high]]), low, high))
