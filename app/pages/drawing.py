"""What a report of bounds draws and lists from the job's stored sides."""

import csv
import io
import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from redis import RedisError

from app.pages import dependence, figures, many_dates
from app.pages.chart import Chart
from app.pages.payoff import date_names, path_payoff
from app.trade_list import trades_csv
from motbounds import MotboundsError
from motbounds.arrays import Floats
from motbounds.laws.law import Law
from motbounds.notebook.holdings import holdings
from motbounds.notebook.positions import static_positions
from motbounds.problem.marginals import build
from motbounds.solution.legs.cash import CashLeg
from motbounds.solution.solution import Solution
from motbounds.spec import BoundsRequest, BoundsResult, Hedge, Maps, Side, parse_request
from motbounds.spec.joint_marginals import JointMarginal, PerAsset
from motbounds.spec.marginals import Free
from motbounds.spec.market import Quotes
from worker.records import JobRecord
from worker.store import Store

log = logging.getLogger(__name__)

_DRAWS = 20_000
_HEDGED_PATHS = 500
_MOST_PRICES = 400_000
_MOST_CHAINED_PRICES = 24_000  # Where two-date legs are chained, a price takes some 20 times as long to draw.
_LEAST_DRAWS = 100
_MOST_HISTOGRAMS = 6
_TRADE_TEXTS = ("instrument", "asset", "expiry")


class Drawing:
    """A part that cannot be drawn is named on the page, and the result is still shown."""

    _request: BoundsRequest
    _result: BoundsResult

    def __init__(self, job: JobRecord) -> None:
        self._job = job
        self.dates: list[str] = []
        self.is_decided = False
        self.marginals: list[Chart] = []
        self.maps: list[Chart] = []
        self.dependence: list[Chart] = []
        self.matrices: list[Chart] = []
        self.correlations: dict[str, dependence.Correlation] = {}
        self.tightness: list[Chart] = []
        self.cover: list[Chart] = []
        self.positions: list[Chart] = []
        self.static: list[Chart] = []
        self.deltas: list[Chart] = []
        self.memory: dict[str, str] = {}
        self.trades: dict[str, list[dict[str, Any]]] = {}
        self.faults: list[str] = []

    @contextmanager
    def part(self, name: str) -> Iterator[None]:
        try:
            yield
        except RedisError:
            raise
        except Exception:
            log.exception("Job %s: the report's %s cannot be drawn", self._job.id, name, extra={"job_id": self._job.id})
            self.faults.append(name)

    def draw(self, store: Store, request: Any) -> None:
        self._request, self._result = parse_request(request), BoundsResult.model_validate(self._job.result)
        self.dates, models = date_names(self._request, self._result), []
        for name, side in (("lower", self._result.lower), ("upper", self._result.upper)):
            if side is None:
                continue
            solution = Solution.from_bytes(store.jobs.solution(self._job.id, name))
            with self.part(f"{name} trade list"), suppress(MotboundsError):  # A hedge on laws has none.
                self.trades[name] = _trades(solution)
            if all(isinstance(piece, CashLeg) for piece in solution.pieces):
                self.is_decided = True
                continue
            paths = np.atleast_3d(solution.paths_array(_draws(solution)))
            title = f"{name} model" + ("" if side.converged else " (not converged)")
            models.append(model := figures.Model(name, title, paths, self.dates))
            with self.part(f"{name} maps and hedge"):
                if solution.two_dates:
                    self._draw_two_dates(solution, model)
                else:
                    self._draw_model(model)
                    self._draw_hedge(solution, model, side)
        if models:
            with self.part("marginals"):
                dates = self._constrained_dates()
                self.marginals = figures.marginals(models, dates, _given_laws(store, self._request, dates))

    def _draw_two_dates(self, solution: Solution, model: figures.Model) -> None:
        hedge, table = solution.hedge(), solution.maps()
        assert isinstance(hedge, Hedge) and isinstance(table, Maps)
        self.maps.append(figures.maps(model, table))
        self.positions += figures.positions(model, hedge)
        if payoff := path_payoff(self._request, self._result, solution.discount_factor):

            def slack(paths: Floats) -> Floats:
                return (solution.pays_array(paths) - payoff(paths[..., None])) / self._unit(solution, model)

            self.tightness.append(figures.tightness(model, hedge, slack))

    def _draw_model(self, model: figures.Model) -> None:
        _, dates, assets = model.paths.shape
        if dates > 1:
            self.maps.append(figures.paths(model))
        if assets > 1:
            # An expiry after the last fixing is on the paths, but the payoff leaves the dependence there open.
            schedule = self._result.schedule
            date = self.dates.index(schedule.dates[-1]) if schedule and schedule.dates[-1] in self.dates else dates - 1
            self.dependence.append(dependence.scatter(model, date))
            if found := dependence.correlation(model, date):
                self.correlations[model.side] = found
                self.matrices += [dependence.matrix(model, date)] if assets > 2 else []

    def _draw_hedge(self, solution: Solution, model: figures.Model, side: Side) -> None:
        any_move = side.guarantee != "conditional"
        self.static += many_dates.static(model, static_positions(solution), self._result.scale)
        if held := holdings(solution, model.paths, any_move):
            self.deltas.append(many_dates.delta(model, held, self._result.scale))
            self.memory[model.side] = held.memory
        if payoff := path_payoff(self._request, self._result, solution.discount_factor):
            # Beside the model's paths, as many whose dates come from different ones, which no model need allow.
            own = model.paths[:_HEDGED_PATHS]
            mixed = np.stack([np.roll(own[:, date], date, axis=0) for date in range(own.shape[1])], axis=1)
            paths = np.concatenate([own, mixed]) if any_move and own.shape[1] > 1 else own
            pays = solution.pays_array(paths)
            self.cover += figures.cover(model, payoff(paths), pays, len(own), self._unit(solution, model))

    def _unit(self, solution: Solution, model: figures.Model) -> float:
        """The scale is a value today, and the hedge pays at the last date."""
        return (1 if model.side == "upper" else -1) * self._result.scale / solution.discount_factor

    def _constrained_dates(self) -> list[int]:
        """A few of those with a law or with quotes, evenly spread."""
        expiries = {expiry.expiry for expiry in self._result.expiries}
        stated = [date for date, marginal in enumerate(self._request.marginals) if not isinstance(marginal, Free)]
        dates = stated or [date for date, day in enumerate(self.dates) if day in expiries] or range(len(self.dates))
        return figures.thinned(np.array(dates), _MOST_HISTOGRAMS // min(self._request.assets, 2)).tolist()


def _draws(solution: Solution) -> int:
    is_chained = len(solution.legs) > 1 and len(solution.forwards) > 2
    prices = _MOST_CHAINED_PRICES if is_chained else _MOST_PRICES
    return min(max(prices // solution.forwards.size, _LEAST_DRAWS), _DRAWS)


def _trades(solution: Solution) -> list[dict[str, Any]]:
    """Read back from the download, so that the two cannot differ."""
    return [
        {name: cell if name in _TRADE_TEXTS else float(cell) for name, cell in row.items() if cell}
        for row in csv.DictReader(io.StringIO(trades_csv(solution)))
    ]


def _given_laws(store: Store, request: BoundsRequest, dates: list[int]) -> dict[int, Law]:
    """By date, where the request states the one law of one asset, and any file that it needs is still there."""
    laws = {}
    for date, marginal in enumerate(request.marginals):
        if date in dates and not isinstance(marginal, JointMarginal | PerAsset | Quotes | Free):
            with suppress(MotboundsError):
                tables = store.datasets.tables(request.datasets()) if marginal.type in ("samples", "mixture") else {}
                laws[date] = build(marginal, tables, f"/marginals/{date}").law
    return laws
