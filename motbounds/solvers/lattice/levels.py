"""How fine each level's lattices are. What a lattice can afford depends on what the payoff remembers."""

from typing import NamedTuple

from motbounds.solvers.lattice.axes import Axes

_GROWTH = 1.5  # From one level to the next. A value's error is then about as large as its last change.
_MOST_KNOTS = 3600  # Over all dates. The Hessian is dense.
_MOST_MOVES, _MOST_LANDINGS = 4e8, 1.2e7  # In one pass of the optimiser: about a second, and 400 MB.
_MOST_CELLS, _MOST_ENTRIES = (
    4e8,
    4e7,
)  # In a proof: about twenty seconds, and the table of deltas before it is shortened.


class Level(NamedTuple):
    """A law has about `knots`, with `ratio` cells of prices between two. A register has `nodes`, or up to
    `most_exact` if those are all its values. A sum on an even grid may have `most_aligned`. A proof has
    `proof_cells` prices and `proof_nodes`."""

    knots: int
    ratio: int
    strikes: int
    nodes: int
    most_exact: int
    proof_cells: int
    proof_nodes: int
    most_aligned: int
    slack: float = 0.0


def levels_of(axes: Axes) -> list[Level]:
    automaton, dates = axes.automaton, range(len(axes.dates))
    registers, constraints = automaton.most_registers, axes.problem.constraints
    reads_before = [automaton.reads_before(date) for date in dates]
    is_paired = sum(reads_before) > 1 or (any(reads_before) and not registers)
    ratio = 2 if registers or is_paired else 1
    knots, nodes, finer = {
        (0, False): (28, 1, 8.0),
        (0, True): (20, 1, 16.0),
        (1, False): (15, 40, 11.0),
        (1, True): (14, 14, 8.0),
        (2, False): (12, 14, 3.0),
        (2, True): (9, 7, 2.0),
    }[registers, is_paired]
    proof_work = 45 if constraints.step_variance else 1
    known = sum(not axis.marginal.is_free for axis in axes.dates)

    def sizes(cells: float, nodes: float, is_proof: bool) -> tuple[float, float]:
        """The rows of all steps, and their landings."""
        prices = [cells if axis.atoms is None else len(axis.atoms) for axis in axes.dates]
        lines = [sum(nodes**count for count in automaton.registers[date]) for date in dates]
        by_row = [own or (is_proof and constraints.has_assumptions) for own in reads_before]
        landings = sum(lines[t] * prices[t] * (prices[t - 1] if by_row[t] else 1) for t in dates)
        return sum(lines[t] * prices[t - 1] for t in dates), landings

    found: list[Level] = []
    for growth in (_GROWTH**count for count in range(14)):
        cells, count = min(knots * growth, _MOST_KNOTS / known), nodes * growth
        rows, landings = sizes(cells * ratio, count, False)
        widest = max(cells * ratio if axis.atoms is None else len(axis.atoms) for axis in axes.dates)
        if found and (rows * widest > _MOST_MOVES or landings > _MOST_LANDINGS):
            break
        fine, deep = cells * ratio * finer, count * (finer if registers and not is_paired else min(finer, 3.0))
        while (size := sizes(fine, deep, True))[0] > _MOST_ENTRIES or size[1] * proof_work > _MOST_CELLS:
            fine, deep = fine / 1.05, deep / 1.05
        most_exact = count
        while (size := sizes(cells * ratio, 2 * most_exact, False))[1] < _MOST_LANDINGS / 4 and most_exact < 1e5:
            most_exact *= 2
        strikes = min(1.5 * knots * growth * (1 if registers else growth), _MOST_KNOTS / known)
        level = Level(
            *map(
                round,
                (cells, ratio, strikes, count, most_exact, fine, deep, 1.5 * count * _MOST_MOVES / (rows * widest)),
            )
        )
        if found and level[:4] == found[-1][:4]:
            break
        found.append(level)
    return found
