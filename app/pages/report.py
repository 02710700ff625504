"""A job's report: what goes on the page. `report.html` lays it out."""

import json
import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import numpy as np
from fastapi import Response
from redis import RedisError

from app.pages import figures
from app.pages.chart import Chart, Scale
from app.pages.render import page
from app.pages.wasserstein import generator_charts, training_charts, transport_charts
from motbounds import MotboundsError
from motbounds.arrays import Floats
from motbounds.laws.law import Law
from motbounds.payoffs import compile_path_payoff
from motbounds.problem.marginals import build
from motbounds.solution.solution import Solution
from motbounds.spec import BoundsRequest, Hedge, Maps, parse_request
from motbounds.spec.joint_marginals import JointMarginal, PerAsset
from motbounds.spec.market import Quotes
from motbounds.wasserstein.stored import Stored
from worker.records import JobRecord
from worker.store import Store

log = logging.getLogger(__name__)

_DRAWS = 20_000
_HEDGED_PATHS = 500
_MOST_PRICES = 400_000
_REQUEST_CHARACTERS = 20_000
_INTERVAL_PIXELS = 900
# For each other kind of job: the name of its stored solution, and what draws it.
_CHARTS: dict[str, tuple[str, Callable[[Any], list[Chart]]]] = {
    "distance": ("map", transport_charts),
    "generator": ("generator", generator_charts),
}


def report_page(store: Store, id: str) -> Response:
    job = store.jobs.get(id)
    if not job.ended:
        return page("report.html", job=job, workers=store.workers.count())
    stored = b"" if job.was_refused else store.jobs.request(id)
    values: dict[str, Any] = {"job": job, "request": _excerpt(stored), "sides": None, "drawn": []}
    if job.result is not None and job.kind == "bounds":
        sides = {name: job.result[name] for name in ("lower", "upper") if job.result.get(name)}
        marked = [side[name] for side in sides.values() for name in ("hedge_cost", "value")[: 1 + side["converged"]]]
        request = json.loads(stored)
        drawing = _Drawing(job)
        with drawing.part("charts"):
            drawing.draw(store, parse_request(request), sides)
        values |= {
            "sides": sides,
            "ruler": Scale("", marked, _INTERVAL_PIXELS, 0.08),
            "tolerance": request["solver"]["tolerance"],
            "drawing": drawing,
        }
    elif job.result is not None and job.kind in _CHARTS:
        name, draw = _CHARTS[job.kind]
        values["drawn"] = draw(Stored.from_bytes(store.jobs.solution(id, name)))
        values["drawn"] += training_charts(job.result.get("history", []))
    return page("report.html", **values)


class _Drawing:
    """A part that cannot be drawn is named on the page, and the result is still shown."""

    def __init__(self, job: JobRecord) -> None:
        self._job = job
        self.marginals: list[Chart] = []
        self.maps: list[Chart] = []
        self.tightness: list[Chart] = []
        self.cover: list[Chart] = []
        self.positions: list[Chart] = []
        self.listed: dict[str, dict[str, Any]] = {}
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

    def draw(self, store: Store, request: BoundsRequest, sides: Mapping[str, Any]) -> None:
        models = []
        for side, extremal in ((side, Solution.from_bytes(store.jobs.solution(self._job.id, side))) for side in sides):
            count = min(_DRAWS, _MOST_PRICES // np.size(extremal.paths(1).paths))
            drawn = np.array(extremal.paths(count).paths)
            name = f"{side} model" + ("" if sides[side]["converged"] else " (not converged)")
            models.append(model := figures.Model(side, name, drawn.reshape(*drawn.shape[:2], -1)))
            with self.part(f"{side} maps and hedge"):
                self._draw_side(request, extremal, model)
        with self.part("marginals"):
            self.marginals = figures.marginals(models, _given_laws(store, request))

    def _draw_side(self, request: BoundsRequest, extremal: Solution, model: figures.Model) -> None:
        hedge = extremal.hedge()
        if not isinstance(hedge, Hedge):
            self.maps.append(figures.paths(model))
            self._draw_joint_hedge(request, extremal, model, hedge.discount_factor)
            return
        table = extremal.maps()
        assert isinstance(table, Maps)
        self.maps.append(figures.maps(model, table))
        self.positions += figures.positions(model, hedge)
        if (listed := hedge.model_dump(mode="json", include={"cash", "positions", "forward_positions"})).get(
            "positions"
        ) is not None:
            self.listed[model.side] = listed
        slack = partial(_slack, request, extremal, self._unit(model, hedge.discount_factor))
        self.tightness.append(figures.tightness(model, hedge, slack))

    def _draw_joint_hedge(
        self, request: BoundsRequest, extremal: Solution, model: figures.Model, discount_factor: float
    ) -> None:
        """On the model's paths, and on as many whose dates come from different ones, which no model need allow."""
        own = model.paths[:_HEDGED_PATHS]
        dates = own.shape[1]
        mixed = np.stack([np.roll(own[:, date], date, axis=0) for date in range(dates)], axis=1)
        paths = np.concatenate([own, mixed][: 1 + (dates > 1)])
        payoff, pays = _payoff_and_hedge(request, extremal, paths)
        self.cover += figures.cover(model, payoff, pays, len(own), self._unit(model, discount_factor))

    def _unit(self, model: figures.Model, discount_factor: float) -> float:
        """The scale is a value today, and the hedge pays at the last date."""
        assert self._job.result is not None
        return float((1 if model.side == "upper" else -1) * self._job.result["scale"] / discount_factor)


def _slack(request: BoundsRequest, extremal: Solution, unit: float, paths: Floats) -> Floats:
    payoff, pays = _payoff_and_hedge(request, extremal, paths[..., None])
    return (pays - payoff) / unit


def _payoff_and_hedge(request: BoundsRequest, extremal: Solution, paths: Floats) -> tuple[Floats, Floats]:
    """What each pays on paths [n, dates, assets]."""
    _, dates, assets = paths.shape
    pays = extremal.pays((paths if assets > 1 else paths[..., 0]).tolist()).pays
    return compile_path_payoff(request.payoff, dates, assets)(paths), np.array(pays)


def _given_laws(store: Store, request: BoundsRequest) -> dict[int, Law]:
    """By date, where the request states the one law of one asset, and any file that it needs is still there."""
    laws = {}
    for date, marginal in enumerate(request.marginals):
        if not isinstance(marginal, JointMarginal | PerAsset | Quotes):
            with suppress(MotboundsError):
                tables = store.datasets.tables(request.datasets()) if marginal.type in ("samples", "mixture") else {}
                laws[date] = build(marginal, tables, f"/marginals/{date}").law
    return laws


def _excerpt(stored: bytes) -> str:
    if len(stored) > _REQUEST_CHARACTERS:
        return stored[:_REQUEST_CHARACTERS].decode(errors="replace") + " ... (cut short)"
    return json.dumps(json.loads(stored), indent=2, ensure_ascii=False) if stored else ""
