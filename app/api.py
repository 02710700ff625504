"""The HTTP application."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from anyio import to_thread
from fastapi import Depends, FastAPI
from fastapi_offline import FastAPIOffline
from redis import RedisError

from app import openapi, problems
from app.gate import Gate
from app.pages import routes as pages
from app.routes import batches, datasets, jobs, solutions, status, tables, wasserstein
from app.service import Service
from motbounds import __version__
from worker.reaper import Reaper
from worker.retention import expire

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
    for routes in (jobs, solutions, tables, batches, datasets, wasserstein):
        app.include_router(routes.router, dependencies=[Depends(problems.refuse_stray_parameters)])
    app.include_router(status.router)
    app.include_router(pages.router)
    app.add_middleware(Gate, service=service)
    problems.install(app)
    openapi.complete(app.openapi(), needs_key=service.keyring.is_locked)
    return app


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    service: Service = app.state.service
    chores = [service.endings.listen(), _keep_doing(Reaper(service.store).sweep, "abandoned jobs")]
    if retention := service.settings.retention_days * 86_400:
        chores.append(_keep_doing(lambda: expire(service.store, retention), "expired records"))
    tasks = [asyncio.create_task(chore) for chore in chores]
    yield
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)


async def _keep_doing(chore: Callable[[], None], name: str) -> None:
    while True:
        try:
            await to_thread.run_sync(chore)
        except RedisError:
            pass
        except Exception:
            log.exception("The search for %s failed", name)
        await asyncio.sleep(_SWEEP_SECONDS)
