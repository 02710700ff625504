"""The pages' routes."""

import json
import re

from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse

from app.access import COOKIE, SESSION_SECONDS
from app.bodies import read_form
from app.intake import accept
from app.pages.render import page
from app.pages.report import report_page
from app.requests import EXAMPLE
from app.service import Owned, Service, Shared
from motbounds import MotboundsError
from worker.store import Store

RUN, SIGN_IN, SIGN_OUT = "/run", "/sign-in", "/sign-out"

_RECENT = 15
# Signing in leads only to these, so a crafted form cannot send anyone to another site.
_DESTINATION = re.compile(r"/docs|/v1/jobs/[0-9a-f]{32}/report")
_EXAMPLE_TEXT = '{{\n  "payoff": {},\n  "marginals": [\n    {},\n    {}\n  ]\n}}'.format(
    *map(json.dumps, (EXAMPLE["payoff"], *EXAMPLE["marginals"]))
)

router = APIRouter()


@router.get("/v1/jobs/{id}/report", response_class=HTMLResponse, tags=["solutions"])
async def get_report(service: Shared, store: Owned, id: str) -> Response:
    """One self-contained page: the job's progress, or its result and the reasons for it."""
    return await service.compute(lambda: report_page(store, id))


@router.get("/", include_in_schema=False)
def front_page(service: Shared, store: Owned) -> Response:
    return _front_page(service, store, _EXAMPLE_TEXT)


@router.post(RUN, include_in_schema=False)
async def run_request(service: Shared, store: Owned, request: Request) -> Response:
    text = (await read_form(request)).get("request", "")

    def run() -> Response:
        try:
            return RedirectResponse(f"/v1/jobs/{accept(store, text.encode()).id}/report", 303)
        except MotboundsError as error:
            return _front_page(service, store, text, error)

    return await service.compute(run)


@router.post(SIGN_IN, include_in_schema=False)
async def sign_in(service: Shared, request: Request) -> Response:
    form = await read_form(request)
    owner = service.keyring.by_key(form.get("key", "").strip())
    if owner is None and service.keyring.is_locked:
        return sign_in_page(form.get("next", ""), refused=True)
    reply = RedirectResponse(_destination(form.get("next", "")), 303)
    if owner is not None:
        is_tls = request.url.scheme == "https" or request.headers.get("origin", "").startswith("https:")
        session = service.keyring.session(owner)
        reply.set_cookie(COOKIE, session, max_age=SESSION_SECONDS, httponly=True, samesite="lax", secure=is_tls)
    return reply


@router.post(SIGN_OUT, include_in_schema=False)
async def sign_out() -> Response:
    reply = RedirectResponse("/", 303)
    reply.delete_cookie(COOKIE)
    return reply


def sign_in_page(wanted: str, *, refused: bool = False) -> Response:
    reply = page("sign_in.html", 401, next=_destination(wanted), refused=refused)
    reply.headers["WWW-Authenticate"] = "Bearer"
    return reply


def _destination(wanted: str) -> str:
    return wanted if _DESTINATION.fullmatch(wanted) else "/"


def _front_page(service: Service, store: Store, text: str, error: MotboundsError | None = None) -> Response:
    return page(
        "front.html",
        200 if error is None else error.status,
        text=text,
        error=error,
        jobs=store.jobs.page(_RECENT)[0],
        workers=store.workers.count(),
        signed_in=service.keyring.is_locked,
    )
