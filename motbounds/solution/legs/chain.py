"""A model as a finite Markov chain. Its states hold the price and the payoff's memory, and only prices are shown."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from motbounds.arrays import Bools, Floats, Ints
from motbounds.solution.legs.base import choose


@dataclass(frozen=True)
class Link:
    """One step. Row r goes to `landings[starts[r]:starts[r + 1]]` with the probabilities `p`.

    Landing l is at `prices[l]`, where the holder `exercises[l]` or not. It pays `cash[payoff, l]`, and leads to
    the next step's `rows[l, c]` with
    the probabilities `shares[l, c]`: a memory that falls between two nodes is rounded at random, keeping its mean.
    """

    starts: Ints
    landings: np.ndarray
    p: Floats
    prices: Floats
    exercises: Bools
    rows: np.ndarray
    shares: Floats
    cash: Floats

    @cached_property
    def moves(self) -> sparse.csr_array:
        """[rows, landings]."""
        return sparse.csr_array((self.p, self.landings, self.starts), shape=(len(self.starts) - 1, len(self.prices)))

    @cached_property
    def roundings(self) -> sparse.csr_array:
        """[landings, next rows]."""
        return sparse.csr_array(
            (self.shares.ravel(), self.rows.ravel(), np.arange(0, self.rows.size + 1, self.rows.shape[1]))
        )

    @cached_property
    def levels(self) -> Floats:
        """The cumulative probabilities, with row r's running from r to r + 1."""
        totals, row = np.cumsum(self.p, dtype=float), np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))
        ends = np.append(0.0, totals)[self.starts]
        return row + (totals - ends[row]) / np.diff(ends)[row]


@dataclass(frozen=True)
class Chain:
    """The first link has one row: today's forward."""

    links: list[Link]

    @cached_property
    def flows(self) -> list[Floats]:
        """The mass on each date's landings."""
        found, mass = [], np.ones(1)
        for link in self.links:
            found.append(mass @ link.moves)
            mass = found[-1] @ link.roundings
        return found

    def walk(self, count: int, rng: np.random.Generator) -> Iterator[tuple[Link, Ints]]:
        """For each date, the landings of `count` independent paths."""
        rows = np.zeros(count, np.intp)
        for link in self.links:
            draws = rng.random((2, count))
            move = np.searchsorted(link.levels, rows + draws[0], side="right")
            landings = link.landings[np.clip(move, link.starts[rows], link.starts[rows + 1] - 1)]
            rows = link.rows[landings, choose(link.shares[landings], draws[1])].astype(np.intp)
            yield link, landings

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Floats, Ints]:
        """Paths [count, dates], and the date at which the holder exercises on each, or -1."""
        prices, exercises = zip(
            *((link.prices[at], link.exercises[at]) for link, at in self.walk(count, rng)), strict=True
        )
        return np.stack(prices, axis=1), np.where(np.any(exercises, axis=0), np.argmax(exercises, axis=0), -1)

    def after(self, past: Floats) -> tuple[Floats, Floats, Floats]:
        """The law of the next price given `past` [n, dates so far], each taken as the nearest that the model reaches.

        It returns the latest of those [n], the next prices [m] and their probabilities [n, m]. Where the model never
        takes a step of the past, it forgets what came before that step.
        """
        belief = sparse.csr_array(np.ones((len(past), 1)))
        for link, flow, seen in zip(self.links, self.flows, past.T, strict=False):
            nodes, node = np.unique(link.prices, return_inverse=True)
            nearest = np.rint(np.interp(seen, nodes, np.arange(len(nodes)))).astype(int)
            usual = sparse.csr_array((flow + 1e-300, (node, np.arange(len(node)))))[nearest]
            landed = (belief @ link.moves).multiply(usual > 0)
            landed = landed + sparse.diags_array(1.0 * (landed.sum(axis=1) == 0)) @ usual
            belief = sparse.diags_array(1 / landed.sum(axis=1)) @ landed @ link.roundings
        link = self.links[past.shape[1]]
        targets, target = np.unique(link.prices, return_inverse=True)
        by_target = sparse.csr_array((np.ones(len(target)), (np.arange(len(target)), target)))
        return nodes[nearest], targets, (belief @ (link.moves @ by_target)).toarray()
