"""How fine each level's lattices are. What a lattice can afford depends on what the payoff remembers."""

from typing import NamedTuple

from motbounds.solvers.lattice.axes import Axes
from motbounds.solvers.lattice.returns import return_kinks

_GROWTH = 1.5  # From one level to the next. A value's error is then about as large as its last change.
_MOST_KNOTS = 3600  # Over all dates. The Hessian is dense.
_MOST_MOVES, _MOST_LANDINGS = 4e8, 1.2e7  # In one pass of the optimiser: about a second, and 400 MB.
_MOST_CELLS, _MOST_ENTRIES = (
    4e8,
    4e7,
)  # In a proof: about twenty seconds, and the table of deltas before it is shortened.

# A sharpened proof: one date's rows, or its prices if it reads two, which take 500 MB, and all the lines of deltas.
_MOST_ROWS, _MOST_PAIRED, _MOST_LINES = 2e7, 1100, 7e4
_SHARPEST = 8.0
_SHORT_OF, _FEW_NODES = 0.95, 16  # A shorter table aims a little low, and takes from the cells once nodes are so few.
_FILLED = 1.9  # A geometric grid has about so many times the prices of another.
_PITCH = 3.0  # About as fine as other grids are near the forward.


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

    @property
    def pitch(self) -> float:
        """The step of a geometric grid of prices, in deviations of the last."""
        return _PITCH / (self.knots * self.ratio)

    def sharpened(self, axes: Axes, factor: float, most_work: float) -> "Level":
        """With a proof up to `factor` times finer, that is up to `most_work` times as much work and fits in memory."""
        work = _sizes(axes, self.proof_cells, self.proof_nodes, True).landings
        factor = min(factor, most_work, _SHARPEST)
        while factor > 1:
            size = _sizes(axes, factor * self.proof_cells, factor * self.proof_nodes, True)
            if size.landings <= most_work * work and size.fits:
                break
            factor /= 1.05
        return self._replace(proof_cells=round(factor * self.proof_cells), proof_nodes=round(factor * self.proof_nodes))

    def shortened(self, axes: Axes, share: float) -> "Level":
        """With a proof whose table of deltas has about this `share` of the entries.

        A line's entries depend on the slack far more than on the cells, unless a step reads the price before.
        """
        registers = axes.automaton.most_registers
        if registers and not any(axes.reads_before) and self.proof_nodes > _FEW_NODES:
            nodes = round(self.proof_nodes * _SHORT_OF * share ** (1 / registers))
            return self._replace(proof_nodes=max(nodes, _FEW_NODES), most_exact=max(nodes, _FEW_NODES))
        shrink = min(share**0.55, 0.85)
        cells, nodes = (max(round(shrink * own), 4) for own in (self.proof_cells, self.proof_nodes))
        return self._replace(proof_cells=cells, proof_nodes=nodes, most_exact=nodes, slack=self.slack / shrink)


class _Size(NamedTuple):
    """The rows of all steps, and their landings. A proof `fits` in memory, and its deltas in the store."""

    rows: float
    landings: float
    fits: bool


def _sizes(axes: Axes, cells: float, nodes: float, is_proof: bool) -> _Size:
    automaton, dates = axes.automaton, range(len(axes.dates))
    is_limited = is_proof and axes.problem.constraints.has_assumptions
    prices = [cells if axis.atoms is None else len(axis.atoms) for axis in axes.dates]
    lines = [sum(nodes**count for count in automaton.registers[date]) for date in dates]
    rows = [lines[t] * prices[t - 1] for t in dates]
    landings = [prices[t] * (rows[t] if is_limited or axes.reads_before[t] else lines[t]) for t in dates]
    fits = (
        max(rows) <= _MOST_ROWS and (not any(axes.reads_before) or cells <= _MOST_PAIRED) and sum(lines) <= _MOST_LINES
    )
    return _Size(sum(rows), sum(landings), fits)


def levels_of(axes: Axes) -> list[Level]:
    registers, constraints = axes.automaton.most_registers, axes.problem.constraints
    reads_before = axes.reads_before
    is_paired = sum(reads_before) > 1 or (any(reads_before) and not registers)
    ratio = 2 if registers or is_paired else 1
    # The first level's knots and nodes, and how many times as many prices and nodes its proof has.
    knots, nodes, finer, deeper = {
        (0, False): (28, 1, 8.0, 3.0),
        (0, True): (20, 1, 16.0, 3.0),
        (1, False): (12, 27, 9.0, 14.0),
        (1, True): (14, 22, 8.0, 3.0),
        (2, False): (12, 14, 3.0, 3.0),
        (2, True): (9, 7, 2.0, 2.0),
    }[registers, is_paired]
    proof_work = 45 if constraints.step_variance else 1
    filled = _FILLED if is_paired and len(return_kinks(axes, len(axes.dates) // 2)) else 1.0
    known = sum(not axis.marginal.is_free for axis in axes.dates)
    strikes = min(1.5 * knots, _MOST_KNOTS / known)  # To start with. Each model's misses add to them.

    found: list[Level] = []
    for growth in (_GROWTH**count for count in range(14)):
        cells, count = min(knots * growth, _MOST_KNOTS / known), nodes * growth
        rows, landings = _sizes(axes, cells * ratio * filled, count, False)[:2]
        widest = max(cells * ratio * filled if axis.atoms is None else len(axis.atoms) for axis in axes.dates)
        if found and (rows * widest > _MOST_MOVES or landings > _MOST_LANDINGS):
            break
        fine, deep = cells * ratio * finer, count * deeper
        while (size := _sizes(axes, fine, deep, True))[0] > _MOST_ENTRIES or size[1] * proof_work > _MOST_CELLS:
            fine, deep = fine / 1.05, deep / 1.05
        most_exact = count
        while _sizes(axes, cells * ratio, 2 * most_exact, False).landings < _MOST_LANDINGS / 4 and most_exact < 1e5:
            most_exact *= 2
        level = Level(
            *map(
                round,
                (
                    cells,
                    ratio,
                    strikes,
                    count,
                    most_exact,
                    fine,
                    deep,
                    1.5 * count * _MOST_MOVES / (rows * widest) * bool(found),
                ),
            )
        )
        if found and level[:4] == found[-1][:4]:
            break
        found.append(level)
    return found
