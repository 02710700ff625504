"""Checks a lattice hedge and model from the API's replies alone. It imports nothing of the project's.

`api` has the job's `result`, and gives the replies of its routes: `hedge(side)`, `pays(side, paths, exercise)`,
`paths(side, count)` and `maps(side, points)`.
"""

import csv
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tests.oracle import expectation

SIGNS = {"lower": -1, "upper": 1}
ROUNDING = 1e-9  # Of the amounts that are added up.
OFFSETS = np.array([0, 1e-10, 1e-8, 1e-6, 1e-4, 1e-3, 1e-2])  # From a jump. Closer than 1e-12, prices count as equal.
ERRORS = 5  # Standard errors that a mean over paths may be off by.
BATCH = 50_000


@dataclass(frozen=True)
class Trade:
    """`payoff` takes paths [n, dates], and their dates of exercise if `has_exercise`. It may jump or bend where a price
    is at one of the `levels`, or at one of the `ratios` to an earlier price. `information` has the quoted payoffs.
    """

    request: dict
    payoff: Callable
    levels: tuple = ()
    ratios: tuple = ()
    information: tuple = ()
    has_exercise: bool = False
    chain: object = None  # The path of the file of quotes.


class Checker:
    def __init__(self, trade, api, side, seed=0):
        self.trade, self.api, self.side, self.sign = trade, api, side, SIGNS[side]
        self.rng, self.found = np.random.default_rng(seed), api.result[side]
        whole = api.hedge(side)
        (leg,) = whole["legs"]
        self.hedge, self.discount = leg["hedge"], whole["discount_factor"]
        assert self.hedge["kind"] == "lattice"
        self.forwards, self.dates = np.array(self.hedge["forwards"]), len(trade.request["marginals"])
        self.low, self.high = np.array(self.hedge["domain"]).T
        self.knots = [np.array(line["knots"]) for line in self.hedge["static"]]
        self.assumptions = trade.request.get("assumptions", {})
        assert self.found["guarantee"] == ("conditional" if self.assumptions else "pathwise")
        drawn = api.paths(side, 4000)
        self.model = np.array(drawn["paths"])
        self.model_exercise = np.array([-1 if at is None else at for at in drawn.get("exercise") or [None] * 4000])
        self.size = np.abs(self.payoff(self.model, self.model_exercise)).mean() + api.result["scale"]

    def check_hedge(self, count=20_000):
        self.check_cost()
        self.check_deltas_read_only_the_past()
        self.check_no_shortfall(count)

    def payoff(self, paths, exercise):
        return self.trade.payoff(paths, exercise) if self.trade.has_exercise else self.trade.payoff(paths)

    def static(self, date, prices):
        return np.interp(prices, self.knots[date], self.hedge["static"][date]["values"])

    def returns(self, paths):
        return paths[:, 1:] * self.forwards[:-1] / (paths[:, :-1] * self.forwards[1:]) - 1

    def check_cost(self):
        """A smile's law is the project's own, so such a hedge is priced only on the model's paths."""
        marginals, cost = self.trade.request["marginals"], 0.0
        for marginal, line in zip(marginals, self.hedge["static"], strict=True):
            if marginal["type"] == "smile":
                pays = self.discount * self.pays(self.model, self.model_exercise)[0]
                return assert_mean(pays, self.found["hedge_cost"], self.found["gap"] * self.api.result["scale"])
            if marginal["type"] == "free":
                assert not np.any(line["values"]), "cost: a free date holds options"
            elif marginal["type"] != "quotes":
                cost += self.discount * expectation(marginal, line)
        if self.hedge["positions"] is not None:
            cost += self.discount * self.cash_beside_listed()
            assert abs(cost - self.hedge["cash"]) <= 1e-7 * self.size, ("cost: cash", cost, self.hedge["cash"])
            cost += self.cost_of_listed()
        for held in self.hedge["information_positions"] or ():
            if held["quantity"]:
                entry = self.trade.request["information"][held["index"]]
                cost += held["quantity"] * entry["ask" if self.sign * held["quantity"] > 0 else "bid"]
        assert abs(cost - self.found["hedge_cost"]) <= 1e-7 * self.size, ("cost", cost, self.found["hedge_cost"])
        return None

    def cash_beside_listed(self):
        """Each quoted date's static part must be its options and forwards, and a constant. This sums the constants."""
        dates = [at for at, marginal in enumerate(self.trade.request["marginals"]) if marginal["type"] == "quotes"]
        total = 0.0
        for date, expiry in zip(dates, self.api.result["expiries"], strict=True):
            options, forwards = (
                [each for each in self.hedge[name] if each["expiry"] == expiry["expiry"]]
                for name in ("positions", "forward_positions")
            )
            strikes = np.clip([each["strike"] for each in options], self.low[date], self.high[date])
            prices = np.union1d(self.knots[date], strikes)
            listed = sum(each["quantity"] * (prices - each["forward"]) for each in forwards) + sum(
                each["quantity"] * np.maximum((prices - each["strike"]) * (1 if each["right"] == "call" else -1), 0)
                for each in options
            )
            rest = self.static(date, prices) - listed * expiry["discount_factor"] / self.discount
            assert np.ptp(rest) <= 1e-7 * self.size + ROUNDING * np.abs(listed).max(), ("cost: not listed", date)
            assert all(np.isclose(each["forward"], expiry["forward"]) for each in forwards)
            total += rest[0]
        return total

    def cost_of_listed(self):
        with open(self.trade.chain) as file:
            rows = {(row["Expiry"], float(row["Strike"])): row for row in csv.DictReader(file)}
        cost = 0.0
        for each in self.hedge["positions"]:
            column = f"{each['right'].title()} {'ask' if self.sign * each['quantity'] > 0 else 'bid'}"
            cost += each["quantity"] * float(rows[each["expiry"], each["strike"]][column])
        return cost

    def ask(self, paths, exercise):
        dates = [None if at < 0 else at for at in exercise.tolist()] if self.trade.has_exercise else None
        return self.api.pays(self.side, paths.tolist(), dates)

    def pays(self, paths, exercise):
        """By the documented formula, which must agree with the reply; and the rounding that it may carry."""
        reply = self.ask(paths, exercise)
        steps = paths[:, 1:] * self.forwards[:-1] / self.forwards[1:] - paths[:, :-1]
        deltas = np.array(reply["deltas"])
        terms = [*(self.static(date, paths[:, date]) for date in range(self.dates)), *(deltas * steps).T]
        if "step_variance" in self.assumptions:
            gammas, (low, high) = np.array(reply["gammas"]), self.assumptions["step_variance"]
            terms += [*(gammas * (self.returns(paths) ** 2 - np.where(self.sign * gammas > 0, high, low))).T]
        for held in self.hedge["information_positions"] or ():
            terms.append(held["quantity"] * self.trade.information[held["index"]](paths))
        rounding = ROUNDING * (np.abs(terms).sum(axis=0) + self.size) + 1e-15 * np.abs(deltas * paths[:, 1:]).sum(1)
        assert np.all(np.abs(np.sum(terms, axis=0) - reply["pays"]) <= rounding), "formula"
        return np.sum(terms, axis=0), rounding

    def check_deltas_read_only_the_past(self):
        paths, exercise = self.candidates(1000)
        whole = self.ask(paths, exercise)
        for known in np.unique(np.linspace(1, self.dates - 1, 6).astype(int)):
            others = np.hstack([paths[:, :known], self.rng.permutation(paths)[:, known:]])
            is_open = (exercise < 0) | (exercise >= known)
            other = self.ask(others, np.where(is_open, self.rng.integers(known, self.dates, len(paths)), exercise))
            for name in ("deltas", "gammas"):
                if whole.get(name):
                    assert np.array_equal(*(np.array(each[name])[:, :known] for each in (whole, other))), "future"

    def check_no_shortfall(self, count, rounds=12, kept=100):
        """Tries `count` paths, and then searches around the worst."""
        worst = np.zeros((0, self.dates)), np.zeros(0, int), np.zeros(0)
        batches = [min(BATCH, count - done) for done in range(0, count, BATCH)]
        for batch in [*batches, *[0] * rounds]:
            if batch:
                paths, exercise = self.candidates(batch)
            else:
                paths, exercise = self.allowed(self.shaken(np.repeat(worst[0], 15, axis=0)), np.repeat(worst[1], 15))
            pays, rounding = self.pays(paths, exercise)
            surplus = self.sign * (pays - self.payoff(paths, exercise)) + rounding
            joined = [np.concatenate(pair) for pair in zip(worst, (paths, exercise, surplus), strict=True)]
            assert np.isfinite(surplus).all()
            order = np.unique(joined[2], return_index=True)[1][:kept]
            worst = tuple(each[order] for each in joined)
            assert worst[2][0] >= 0, ("shortfall", self.side, worst[2][0], worst[0][0].tolist(), worst[1][0])

    def candidates(self, count):
        """The model's paths with some prices anywhere, on knots, at the ends, beside jumps, or standing still."""
        rng, shape = self.rng, (count, self.dates)
        paths = self.model[rng.integers(len(self.model), size=count)]
        paths = np.where(rng.random((count, 1)) < 0.6, self.shaken(paths), paths)
        on_knots = np.column_stack([rng.choice(knots, count) for knots in self.knots])
        # A knot is a cell's edge, where the last bit decides which delta is read.
        is_at_level = np.isclose(on_knots[..., None], self.trade.levels, rtol=1e-9, atol=0).any(axis=-1)
        on_knots *= 1 + 2.0**-52 * rng.choice([0, 0, 1, -1, 3, -3, 300, -300], shape) * ~is_at_level
        ends = np.where(rng.random(shape) < 0.5, self.low, self.high)
        near = 1 + rng.choice(OFFSETS, shape) * rng.choice([-1, 1], shape)
        others = [rng.uniform(self.low, self.high, shape), on_knots, on_knots * near, ends, rng.permutation(paths)]
        others += [rng.choice(self.trade.levels, shape) * near] * 2 if self.trade.levels else []
        for other in others:
            paths = np.where(
                rng.random(shape) < rng.choice([0, 0, 0, 0, 1 / self.dates, 0.7], (count, 1)), other, paths
            )
        still, tied = rng.choice([0, 0, 0.3, 1], count), rng.choice([0, 0.3, 0.7], count) * bool(self.trade.ratios)
        for date in range(1, self.dates):
            level = paths[:, date - 1] * (self.forwards[date] / self.forwards[date - 1])
            paths[:, date] = np.where(rng.random(count) < still, level, paths[:, date])
            earlier = paths[np.arange(count), rng.choice([0, date - 1], count)]
            at_ratio = earlier * rng.choice(self.trade.ratios or [1], count) * near[:, date]
            paths[:, date] = np.where(rng.random(count) < tied, at_ratio, paths[:, date])
        exercise = rng.integers(-1, self.dates, count) if self.trade.has_exercise else np.full(count, -1)
        return self.allowed(paths, exercise)

    def shaken(self, paths):
        """Some prices move, alone or with all that follow, by anything from a millionth of a deviation to one."""
        rng, count = self.rng, len(paths)
        moves = rng.normal(size=paths.shape) * (rng.random(paths.shape) < 0.5) * 10 ** rng.uniform(-6, 0, (count, 1))
        return paths + self.model[:, -1].std() * np.where(rng.random((count, 1)) < 0.3, moves.cumsum(axis=1), moves)

    def allowed(self, paths, exercise):
        """Moved into the domain, onto the atoms, and within the assumed moves."""
        moves = self.assumptions.get("moves")
        for date, knots in enumerate(self.knots):
            if moves and date:
                level = paths[:, date - 1] * self.forwards[date] / self.forwards[date - 1]
                paths[:, date] = np.clip(paths[:, date], level * (1 + moves[0] + 1e-11), level * (1 + moves[1] - 1e-11))
            paths[:, date] = np.clip(paths[:, date], self.low[date], self.high[date])
            if self.hedge["on_atoms"][date]:
                paths[:, date] = knots[np.searchsorted((knots[1:] + knots[:-1]) / 2, paths[:, date])]
        if not moves:
            return paths, exercise
        is_inside = np.all((self.returns(paths) >= moves[0]) & (self.returns(paths) <= moves[1]), axis=1)
        return paths[is_inside], exercise[is_inside]

    def check_model(self, count=40_000):
        """The paths are a martingale that pays `model_price`, and so is each step of the maps."""
        drawn = self.api.paths(self.side, count)
        paths = np.array(drawn["paths"])
        exercise = np.array([-1 if at is None else at for at in drawn.get("exercise") or [None] * count])
        # Moves too rare to be drawn can carry a little of a mean.
        payoffs, rare = self.discount * self.payoff(paths, exercise), 10 / count
        assert_mean(payoffs, self.found["model_price"], (rare + 0.005) * self.api.result["scale"])
        x, spread = paths / self.forwards, paths[:, -1].std() / self.forwards[-1]
        for date in np.unique(np.linspace(1, self.dates - 1, 4).astype(int)):
            step = x[:, date] - x[:, date - 1]
            for seen in (x[:, date - 1], x[:, :date].mean(axis=1), x[:, :date].max(axis=1)):
                assert_mean(step * (seen > np.median(seen)), 0.0, 10 * rare * spread)
            maps = self.api.maps(self.side, paths[:300, :date].tolist())
            targets, weights = np.array(maps["targets"]) / self.forwards[date], np.array(maps["weights"])
            assert weights.min() >= 0 and np.allclose(weights.sum(axis=1), 1)
            assert np.abs((targets * weights).sum(axis=1) - x[:300, date - 1]).max() <= 1e-6 * spread, "drift"
            taken = np.abs(targets - x[:300, date, None]) <= 1e-6 * spread
            assert (weights * taken).sum(axis=1).min() > 0, "a path takes a step that the maps do not have"


def assert_mean(values, expected, slack):
    error = ERRORS * values.std() / np.sqrt(len(values))
    assert abs(values.mean() - expected) <= error + slack, ("mean", values.mean(), expected, error)
