"""A lattice's hedge written out in the `network` form, which programs made for release 0.2.0 read.

Static positions are rectified units. A delta is one linear unit that adds up `memory` expressions, each a line of the
delta table times the weight that the path so far gives that line. So the form holds the proved hedge exactly.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from motbounds.arrays import Floats
from motbounds.payoffs.automaton import Automaton, Program
from motbounds.payoffs.memory import text_of
from motbounds.solution.legs.deltas import DeltaTable
from motbounds.solution.legs.lattice import LatticeLeg
from motbounds.spec.joint import HedgeLayer, NetworkHedge

_LONGEST = 1500  # Characters in a state's test or a register, which leaves an expression room for its terms.
_TERMS = 80  # In one expression, which then stays within the payoff language's limits.

Written = tuple[str, list[str]]  # An expression that is 1 in a state and 0 elsewhere, and that state's registers.


def written_states(automaton: Automaton) -> list[list[Written]] | None:
    """After each date but the last. None if some expression would be too long."""
    found: list[list[Written]] = [[("1", [])]]
    for date, states in enumerate(automaton.dates[:-1]):
        ways: list[list[Written]] = [[] for _ in automaton.registers[date + 1]]
        for (gate, registers), branches in zip(found[-1], states, strict=True):
            names = [*registers, *[""] * (2 - len(registers)), f"s{date}", f"s{date + 1}"]
            for branch in branches:
                tests = [(_text(test, names), outcome) for test, outcome in branch.tests]
                factors = [gate] * (gate != "1") + [test if outcome else f"(1 - {test})" for test, outcome in tests]
                ways[branch.target].append((" * ".join(factors) or "1", [_text(own, names) for own in branch.updates]))
        found.append([_joined(own, len(ways) == 1) for own in ways])
        if any(len(text) > _LONGEST for gate, registers in found[-1] for text in (gate, *registers)):
            return None
    return found[1:]


def _text(program: Program, names: list[str]) -> str:
    texts: list[str | None] = []
    for step in program:
        texts.append(names[int(step.number)] if step.op == "price" else text_of(step, [texts[at] for at in step.args]))
    return texts[-1] or "?" * (_LONGEST + 1)


def _joined(ways: list[Written], is_only_state: bool) -> Written:
    gate = "1" if is_only_state else ways[0][0] if len(ways) == 1 else f"({' + '.join(own for own, _ in ways)})"
    registers = [
        texts[0]
        if len(set(texts)) == 1
        else f"({' + '.join(f'{g} * {t}' for (g, _), t in zip(ways, texts, strict=True))})"
        for texts in zip(*(registers for _, registers in ways), strict=True)
    ]
    return gate, registers


def terms_in(table: DeltaTable) -> int:
    return len(table.places) + len(table.first) * len(table.second)


@dataclass(frozen=True)
class WrittenLeg(LatticeLeg):
    kind: ClassVar[str] = "written_lattice"

    def hedge(self) -> NetworkHedge:  # type: ignore[override]
        lines, states = self._statics, written_states(self.automaton)
        assert states is not None
        centre = self.growth * float(self.chain.flows[0] @ self.chain.links[0].prices)
        spread = self.growth * (float(np.ptp(lines[-1][0])) / 10 / self.growth[-1] or 1.0)
        memory: list[str] = []
        delta = []
        for date, (tables, written) in enumerate(zip(self.tables, states, strict=True)):
            own = [
                text
                for pair in zip(tables, written, strict=True)
                for text in _expressions(*pair, date, self.growth[date])
            ]
            weights = [[0.0]] * (date + 1 + len(memory)) + [[1.0]] * len(own)
            delta.append(
                HedgeLayer(weights=weights, biases=[0.0], linear=1, squares=0, outputs=[[self.sign * spread[0]]])
            )
            memory += own
        return NetworkHedge(
            cash=sum(values[0] for _, values in lines),
            centre=centre[:, None].tolist(),
            spread=spread[:, None].tolist(),
            static=[
                _layer((knots - c) / s, values) for (knots, values), c, s in zip(lines, centre, spread, strict=True)
            ],
            delta=delta,
            memory=memory,
        )

    def _static(self, date: int, prices: Floats) -> Floats:
        return np.interp(prices, *self._statics[date])


def _layer(knots: Floats, values: Floats) -> HedgeLayer:
    """A polyline less its first value, as a call at each knot but the last."""
    calls = np.diff(np.diff(values) / np.diff(knots), prepend=0.0) if len(knots) > 1 else np.zeros(1)
    biases = (-knots[: len(calls)]).tolist()
    return HedgeLayer(weights=[[1.0] * len(calls)], biases=biases, linear=0, squares=0, outputs=calls[:, None].tolist())


def _expressions(table: DeltaTable, state: Written, date: int, growth: float) -> Iterator[str]:
    (gate, registers), price, prices = state, f"s{date + 1}", table.prices * growth
    columns = len(prices) - int(table.is_constant[2])
    weights = [
        _weights(nodes, text, bool(is_constant))
        for nodes, text, is_constant in zip(
            (table.first, table.second), [*registers, "", ""], table.is_constant, strict=False
        )
    ]
    for line, own in enumerate((a, b) for a in weights[0] for b in weights[1]):
        if "0" in own:
            continue
        listed = np.searchsorted(table.places, line * columns + np.arange(columns), side="right") - 1
        deltas = table.deltas[listed].astype(float)
        if table.is_constant[2]:
            sizes, form = np.diff(deltas), "{size!r} * ({price} >= {at!r})"
            places = prices[1:columns]
        else:
            sizes, form = np.diff(np.diff(deltas) / np.diff(prices), prepend=0.0), "{size!r} * max({price} - {at!r}, 0)"
            places = prices[:-1]
        terms = [f"{float(deltas[0])!r} + 0 * {price}"]
        terms += [
            form.format(size=size, price=price, at=at)
            for size, at in zip(sizes.tolist(), places.tolist(), strict=True)
            if size
        ]
        factors = "".join(f"{factor} * " for factor in (gate, *own) if factor != "1")
        yield from (f"{factors}({' + '.join(terms[at : at + _TERMS])})" for at in range(0, len(terms), _TERMS))


def _weights(nodes: Floats, register: str, is_constant: bool) -> list[str]:
    """The weight of each node: its hat, or whether the register is in the cell that begins there."""
    if len(nodes) == 1:
        return ["1"]
    at, last = nodes.tolist(), len(nodes) - 1
    if is_constant:
        tests = [
            [f"({register} >= {at[i]!r})"] * (i > 0) + [f"({register} < {at[i + 1]!r})"] * (i < last - 1)
            for i in range(last)
        ]
        return [*(" * ".join(own) or "1" for own in tests), "0"]
    rises = ["1", *(f"({register} - {at[i - 1]!r}) / {at[i] - at[i - 1]!r}" for i in range(1, last + 1))]
    falls = [*(f"({at[i + 1]!r} - {register}) / {at[i + 1] - at[i]!r}" for i in range(last)), "1"]
    return [f"max(min({rise}, {fall}), 0)" for rise, fall in zip(rises, falls, strict=True)]
