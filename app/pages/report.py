"""A job's report: what goes on the page. `report.html` lays it out."""

import json
from collections.abc import Callable
from typing import Any

from fastapi import Response

from app.pages.chart import Chart, Scale
from app.pages.drawing import Drawing
from app.pages.render import page
from app.pages.wasserstein import generator_charts, training_charts, transport_charts
from motbounds.wasserstein.stored import Stored
from worker.store import Store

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
        marked += [job.result["mark"]["price"]] if job.result.get("mark") else []
        request = json.loads(stored)
        drawing = Drawing(job)
        with drawing.part("charts"):
            drawing.draw(store, request)
        values |= {
            "sides": sides,
            "ruler": Scale("", marked, _INTERVAL_PIXELS, 0.08),
            "asked": request,
            "drawing": drawing,
        }
    elif job.result is not None and job.kind in _CHARTS:
        name, draw = _CHARTS[job.kind]
        values["drawn"] = draw(Stored.from_bytes(store.jobs.solution(id, name)))
        values["drawn"] += training_charts(job.result.get("history", []))
    return page("report.html", **values)


def _excerpt(stored: bytes) -> str:
    if len(stored) > _REQUEST_CHARACTERS:
        return stored[:_REQUEST_CHARACTERS].decode(errors="replace") + " ... (cut short)"
    return json.dumps(json.loads(stored), indent=2, ensure_ascii=False) if stored else ""
