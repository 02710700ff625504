"""The HTTP application."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from anyio import to_thread
from fastapi import Depends, FastAPI
from fastapi.responses import RedirectResponse
from fastapi_offline import FastAPIOffline
from redis import RedisError

from app import openapi, problems
from app.routes import datasets, jobs, solutions, status
from app.service import Service
from motbounds import __version__
from worker.reaper import Reaper

log = logging.getLogger(__name__)

_SWEEP_SECONDS = 1.0


def create_app(service: Service) -> FastAPI:
    app = FastAPIOffline(
        title="motbounds",
        summary="Model-free pricing bounds by martingale optimal transport, each with a checked hedge.",
        version=__version__,
        redoc_url=None,
        # Swagger UI would otherwise send the document's address to an outside validator.
        swagger_ui_parameters={"validatorUrl": None},
        generate_unique_id_function=lambda route: route.name,
        lifespan=_lifespan,
    )
    app.state.service = service
    for routes in (jobs, solutions, datasets):
        app.include_router(routes.router, dependencies=[Depends(problems.refuse_stray_parameters)])
    app.include_router(status.router)
    app.add_api_route("/", lambda: RedirectResponse("docs"), include_in_schema=False)
    problems.install(app)
    openapi.complete(app.openapi())
    return app


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    service: Service = app.state.service
    tasks = [asyncio.create_task(work) for work in (service.endings.listen(), _reap(Reaper(service.store)))]
    yield
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)


async def _reap(reaper: Reaper) -> None:
    while True:
        try:
            await to_thread.run_sync(reaper.sweep)
        except RedisError:
            pass
        except Exception:
            log.exception("The search for abandoned jobs failed")
        await asyncio.sleep(_SWEEP_SECONDS)
