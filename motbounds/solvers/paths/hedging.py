"""A cheap semi-static superhedge for several assets or dates. Its worst path is searched for, not proved.

The hedge is linear in its holdings of each date's static basis and each delta's units, so the cheapest that covers
a pool of paths is a convex problem. Rounds alternate between that problem and a search that adds to the pool.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from scipy.optimize import linprog
from torch import Tensor

from motbounds.arrays import Floats
from motbounds.solution.legs.formulas import Layer, delta_units, hedge_pays
from motbounds.solvers.paths.basis import HedgeBases
from motbounds.solvers.paths.deltas import LONG_PATH, delta_layer
from motbounds.solvers.paths.search import ShortfallSearch, as_double

STANDARD_ERRORS = 3.0  # Of the sampled option prices, added to the cost so that noise seldom understates it.

_SEARCHED = 768  # Paths in a search. More find rarer shortfalls, in proportionally more time.
# Late rounds search nearly as hard as the audit, whose own cover is expensive. A rushed fit does not.
_LATE, _FEW_ROUNDS = 0.65, 8
_NEWTON_STEPS = 20  # A round's. The next round changes the pool, so solving more exactly is wasted.
_WIDE = 0.003  # The weight of far paths in the metric: it tames holdings that usual paths do not see.
_SLACK = (0.02, 0.0004)  # The usual shortfall that the fit allows a path, in the first round and the last.
_TRUST = (0.02, 0.2)  # The proximal weight, first and last. More moves slowly, but opens fewer new shortfalls.
_CUSHION = 4.0  # In slacks, spent on options: a small sure cost in place of a large one in cash.
_MOST_CUSHION = 3.0  # Of any one option, or one that is nearly free would be bought without limit.
_KEEP = 3000  # The tightest paths kept between rounds. With fewer, old shortfalls return; more slow the fit.
_REPLICATES = 8  # Independent pricings of the basket options: about the fewest that give a standard error.
_AUDITS = 10  # Searches in an audit, at the most. The margin pays for what they leave unsettled.
_QUIET = 3  # One search can miss by luck, so an audit ends only after this many in a row find nothing.
_NOTHING = 0.002  # In units. A smaller shortfall is cheaper to cover with cash than to search for.
_UNSEEN = 2  # Times what the last searches still found, in cash: a higher cost against a shortfall missed.
_OVERBUY = 1.3  # A patch is bought with room to spare, since worse paths lie near those that were found.
_LEAST_UNIT = 0.02  # Of the payoff's size. A payoff that is replicated would otherwise have noise for a unit.


class OutOfTimeError(Exception):
    """A search was given up, and leaves no hedge."""


class Richness(NamedTuple):
    """Strikes an asset and baskets a date, at the most. They are cut back until there are `most` holdings."""

    strikes: int
    baskets: int
    most: int


@dataclass(frozen=True)
class PathHedge:
    """`cash` and the layers' outputs pay at least the signed payoff on every path that was found.

    One with no `standard_error` was not searched, but is proved on the whole domain.
    """

    layers: list[Layer]
    outputs: list[Floats]
    cash: float
    cost: float
    standard_error: float | None

    def mispriced(self, bases: HedgeBases, paths: Floats) -> float:
        """Its mean pay on the paths, less its cost: nothing, under any model that meets the marginals."""
        parts, standard = np.array_split(paths, 1 + len(paths) // 2048), bases.problem.standard
        pays = sum(hedge_pays(self.layers, self.outputs, standard(p), bases.memory(p)).sum() for p in parts)
        return pays / len(paths) + self.cash - self.cost


class Span:
    """The linear span of the semi-static hedges of one richness. Holding 0 is cash."""

    def __init__(self, bases: HedgeBases, richness: Richness, device: torch.device) -> None:
        problem = bases.problem
        dates, assets = problem.shape
        centre, spread = (as_double(part, device) for part in (problem.centre, problem.spread))
        self._memory = partial(bases.memory.of_standard, centre=centre, spread=spread)
        pairs = dates * assets**2 <= 600  # Beyond this, a holding for each pair would crowd out the options.
        strikes, baskets = _affordable(bases, richness, pairs)
        self.statics = [bases.static(date, strikes, baskets, pairs, tails=strikes > 3) for date in range(dates)]
        steps = range(dates - 1 if problem.martingale else 0)
        deltas = [delta_layer(bases, date, strikes, baskets, pairs) for date in steps]
        self.layers = [basis.layer for basis in self.statics] + [layer for layer, _ in deltas]
        masks = [np.ones((len(basis.prices), 1), dtype=bool) for basis in self.statics] + [mask for _, mask in deltas]
        self._masks = [torch.as_tensor(mask, device=device) for mask in masks]
        self._layers = [layer.converted(lambda array: as_double(array, device)) for layer in self.layers]
        costless = np.zeros(sum(mask.sum() for _, mask in deltas))
        prices = [np.ones(1), *(basis.prices for basis in self.statics), costless]
        self.prices = as_double(np.concatenate(prices), device)
        options = [b.is_exact & (np.arange(len(b.prices)) >= b.layer.linear + b.layer.squares) for b in self.statics]
        self._is_option = torch.as_tensor(np.concatenate([[False], *options, costless != 0]), device=device)

    def cushion(self, budget: float) -> Tensor:
        """Holdings that cost at most `budget`, spread evenly over the options on single assets.

        That buys most of the cheapest, far out of the money, where a fit errs most and cash is an expensive cover.
        """
        each = budget / (self._is_option.sum() * self.prices + 1e-300)
        return torch.where(self._is_option, each, 0.0).clamp(0.0, _MOST_CUSHION)

    def patch(self, z: Tensor, short: Tensor) -> Tensor:
        """The cheapest options on single assets to buy, beside cash, to make up these shortfalls. Options only add
        to what a hedge pays, so a patch opens no new gap.
        """
        pays = torch.cat([torch.ones_like(short)[:, None], self.instruments(z)[:, self._is_option]], 1)
        costs = np.append(1.0, self.prices[self._is_option].cpu().numpy() + 1e-6)
        found = linprog(costs, -pays.cpu().numpy(), -short.cpu().numpy(), options={"time_limit": 5.0})
        patch = torch.zeros_like(self.prices)
        if found.status == 0:
            patch[self._is_option] = as_double(found.x[1:], patch.device)
        return patch

    def instruments(self, z: Tensor) -> Tensor:
        """[paths, holdings]: what one of each pays."""
        dates, memory = z.shape[1], self._memory(z)
        parts = [torch.ones_like(z[:, 0, :1]), *(self._layers[date](z[:, date]) for date in range(dates))]
        for date, (layer, mask) in enumerate(zip(self._layers[dates:], self._masks[dates:], strict=True)):
            unit, asset = mask.nonzero().T
            units = delta_units(layer, z[:, : date + 1], memory)
            parts.append(units[:, unit] * (z[:, date + 1] - z[:, date])[:, asset])
        return torch.cat(parts, 1)

    def outputs(self, holdings: Tensor) -> list[Tensor]:
        parts = holdings[1:].split([int(mask.sum()) for mask in self._masks])
        return [p.new_zeros(m.shape).masked_scatter(m, p) for p, m in zip(parts, self._masks, strict=True)]

    def pays(self, holdings: Tensor) -> Callable[[Tensor], Tensor]:
        outputs = self.outputs(holdings)
        return lambda z: holdings[0] + hedge_pays(self._layers, outputs, z, self._memory(z))


def _affordable(bases: HedgeBases, richness: Richness, pairs: bool) -> tuple[int, int]:
    dates, assets = bases.problem.shape
    joint = sum(not date.has_free_dependence for date in bases.problem.dates) * (assets > 1)
    steps = (dates - 1) * bases.problem.martingale
    reading = steps - (assets == 1 and steps > 0)
    lags = steps / 2 if dates * assets <= LONG_PATH else 1
    fixed = 2 * dates * assets + pairs * (joint / 2 + steps) * assets**2 + assets * steps * lags
    for share in np.linspace(1.0, 0.0, 41):
        strikes, baskets = round(richness.strikes * share**0.5), round(richness.baskets * share)
        own = assets * (dates * (strikes + 6 * (strikes > 3)) + steps * strikes)
        if fixed + own + baskets * strikes * (2 / 3 * joint + reading * assets / 2) <= richness.most:
            break
    return strikes, baskets


class Superhedger:
    """Superhedges `sign` times the payoff. Inside, that is measured in `unit`s, and paths are in standard units."""

    def __init__(
        self,
        bases: HedgeBases,
        sign: float,
        paths: Floats,
        device: torch.device,
        must_stop: Callable[[], bool] = lambda: False,
    ) -> None:
        """The unit is twice the part of the payoff, on `paths` of some model, that a small hedge cannot replicate.

        Once `must_stop`, any work raises `OutOfTimeError`.
        """
        self._bases, self._sign, self._device, self._must_stop = bases, sign, device, must_stop
        self._keep_time()
        problem = bases.problem
        rows = Span(bases, Richness(6, 4, 400), device).instruments(as_double(problem.standard(paths), device))
        self._keep_time()
        values = as_double(problem.refuse_faults(paths).copy(), device)
        rest = values - rows @ _fitted(rows, values)
        self.unit = max(2 * float(rest.std()), _LEAST_UNIT * problem.size)
        self._search = ShortfallSearch(problem, bases.typical, bases.rng, device)
        self._frame = [as_double(part, device) for part in (problem.centre, problem.spread)]
        self._domain = as_double(np.moveaxis(problem.domain, -1, 0), device)
        self._keep_time()
        self._pool = self._search.starts(as_double(problem.standard(paths), device), 4096)
        self._pays: Callable[[Tensor], Tensor] = self._payoff

    def _keep_time(self) -> None:
        if self._must_stop():
            raise OutOfTimeError

    def _payoff(self, z: Tensor) -> Tensor:
        self._keep_time()
        problem, paths = self._bases.problem, (self._frame[0] + self._frame[1] * z).clamp(*self._domain)
        values = problem.payoff(paths)
        if not values.isfinite().all():
            problem.refuse_faults(paths.detach().cpu().numpy())
        return self._sign / self.unit * values

    def _shortfall(self, pays: Callable[[Tensor], Tensor]) -> Callable[[Tensor], Tensor]:
        return lambda z: self._payoff(z) - pays(z)

    def fit(self, span: Span, model: Floats, schedule: Iterable[float]) -> Tensor:
        """Holdings that nearly cover the payoff. `model` holds paths, the nearer to extremal the better."""
        search, count = self._search, len(span.prices)
        seeds = search.allowed(as_double(self._bases.problem.standard(model[: 2048 + count]), self._device))
        usual = torch.cat([seeds, search.allowed(as_double(self._bases.typical[:512], self._device))])
        rows = span.instruments(usual)
        metric = rows.T @ rows / len(rows)
        self._keep_time()
        wide = span.instruments(search.starts(seeds, 2048))
        metric += _WIDE * wide.T @ wide / len(wide)
        metric += torch.diag(0.01 * metric.diag() + 1e-5)  # A ridge, for collinear instruments.
        self._keep_time()
        holdings = _fitted(rows, self._pays(usual))
        self._keep_time()
        pool = torch.cat([seeds, self._pool])
        rows, payoffs = span.instruments(pool), self._payoff(pool)
        best, least = holdings, torch.inf
        for index, progress in enumerate(schedule):
            slack, trust = (first * (last / first) ** progress for first, last in (_SLACK, _TRUST))
            holdings = _cover(
                rows, payoffs, span.prices, holdings, slack * (count + 200), trust * metric, self._keep_time
            )
            short = payoffs - rows @ holdings
            kept = short.topk(min(len(short), _KEEP + 3 * count)).indices
            tight = torch.cat([pool[kept[: len(kept) // 4]], search.pick(seeds, len(kept) // 4)])
            padded = holdings + span.cushion(_CUSHION * slack)
            effort = 3 if progress > _LATE and index >= _FEW_ROUNDS else 1
            found, most = search.worst(self._shortfall(span.pays(padded)), tight, _SEARCHED, effort)
            cost = float(span.prices @ padded + torch.maximum(most.max(), (payoffs - rows @ padded).max()))
            best, least = (padded, cost) if cost < least + slack else (best, least)
            found = found[most > -2 * slack]
            pool, payoffs = torch.cat([pool[kept], found]), torch.cat([payoffs[kept], self._payoff(found)])
            rows = torch.cat([rows[kept], span.instruments(found)])
        self._pool, self._pays = pool, span.pays(holdings)
        return best

    def audited(self, span: Span, fitted: Tensor, past_deadline: Callable[[], bool]) -> PathHedge:
        """Covers the shortfalls that fresh searches find, until `_QUIET` searches in a row find none larger.

        Cash would cover the worst path at its full shortfall. Where that path is rare, options do it for less.
        """
        search, seeds = self._search, self._pool
        unpatched = self._shortfall(span.pays(fitted))
        found, _ = search.refine(unpatched, seeds[unpatched(seeds).topk(400).indices], steps=30, stride=0.02)
        patch = torch.zeros_like(fitted)
        increases: list[float] = []
        while True:
            if not increases or increases[-1] > _NOTHING:
                patch = torch.maximum(patch, _OVERBUY * span.patch(found, unpatched(found)))
            shortfall = self._shortfall(span.pays(fitted + patch))
            covered = float(shortfall(found).max())
            is_last = past_deadline() or len(increases) == _AUDITS
            if len(increases) >= _QUIET and (is_last or max(increases[-_QUIET:]) <= _NOTHING):
                break
            z, most = search.thorough(shortfall, torch.cat([seeds, found.repeat(4, 1, 1)]), _SEARCHED)
            found = torch.cat([found, z[most.topk(200).indices]])
            increases.append(max(float(most.max()) - covered, 0.0))
        self._pool, holdings = torch.cat([self._pool, found]), fitted + patch
        # What the last searches still found shows how much another might.
        margin = covered + _UNSEEN * max(increases[-_QUIET:]) + _NOTHING
        return self.priced(span, holdings, margin)

    def priced(self, span: Span, holdings: Tensor, margin: float = 0.0) -> PathHedge:
        """In the payoff's own units. Without an audit's margin it can fall short even on the paths found."""
        outputs = [self.unit * output.cpu().numpy() for output in span.outputs(holdings)]
        cost, error = self._static_cost(span, outputs)
        cash = self.unit * (float(holdings[0]) + margin) + STANDARD_ERRORS * error
        return PathHedge(span.layers, outputs, cash, cost + cash, error)

    def _static_cost(self, span: Span, outputs: list[Floats]) -> tuple[float, float]:
        """Basket options are priced afresh, since the fit has seen the draws behind their first prices."""
        cost = variance = 0.0
        for date, (basis, output) in enumerate(zip(span.statics, outputs, strict=False)):
            held, layer, drawn = output[:, 0], basis.layer, ~basis.is_exact
            cost += float(held[basis.is_exact] @ basis.prices[basis.is_exact])
            if drawn.any():
                self._keep_time()
                baskets = Layer(layer.weights[:, drawn], layer.biases[drawn], 0, 0)
                means = [self._bases.mean_of(baskets, date, 2**14) @ held[drawn] for _ in range(_REPLICATES)]
                cost, variance = cost + float(np.mean(means)), variance + float(np.var(means, ddof=1)) / _REPLICATES
            given = self._bases.problem.dates[date]
            if not given.is_separate:
                # A sample's own error: the fit can lean on its accidents, as no hedge of the true law could.
                pays = layer(self._bases.typical[:, date])[:, layer.linear :] @ held[layer.linear :]
                variance += float(np.var(pays)) / given.draws
        return float(cost), float(np.sqrt(variance))


def _fitted(rows: Tensor, values: Tensor) -> Tensor:
    """Least squares, with a little ridge."""
    gram, level = rows.T @ rows / len(rows), values.mean()
    holdings = torch.linalg.solve(gram + torch.diag(1e-5 * gram.diag() + 1e-6), rows.T @ (values - level) / len(rows))
    holdings[0] += level
    return holdings


def _cover(
    rows: Tensor,
    payoffs: Tensor,
    prices: Tensor,
    start: Tensor,
    softness: float,
    metric: Tensor,
    keep_time: Callable[[], None],
) -> Tensor:
    """Newton's method on  prices . x + |max(payoffs - rows x, 0)|^2 / (2 softness) + |x - start|^2 in `metric` / 2."""
    x, short = start, payoffs - rows @ start
    for _ in range(_NEWTON_STEPS):
        keep_time()
        active = rows[short > 0]
        pull = prices + metric @ (x - start)
        gradient = pull - active.T @ short[short > 0] / softness
        hessian = torch.addmm(metric, active.T, active, alpha=1 / softness)
        step = -torch.cholesky_solve(gradient[:, None], torch.linalg.cholesky_ex(hessian).L)[:, 0].nan_to_num(0, 0, 0)
        change = rows @ step
        lengths = 2.0 ** torch.arange(1.0, -14.0, -0.5, dtype=x.dtype, device=x.device)
        left = (short - lengths[:, None] * change).clamp_(min=0)
        costs = lengths * (pull @ step) + lengths**2 * (step @ metric @ step) / 2 + (left**2).sum(1) / (2 * softness)
        length = lengths[costs.argmin()]
        x, short = x + length * step, short - length * change
        if -(gradient @ step) < 0.1 * softness / len(x):
            break
    return x
