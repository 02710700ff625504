"""What every request passes through: it is counted, and let in only with an owner."""

import time

from starlette.requests import Request
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.access import COOKIE, OPEN_PATHS
from app.pages.routes import RUN, SIGN_IN, SIGN_OUT, sign_in_page
from app.problems import problem_reply
from app.service import Service
from motbounds import MotboundsError
from worker.records import ANONYMOUS

MOST_HEADER_BYTES = 64 * 1024
_READING = ("GET", "HEAD")


class Gate:
    """It stands before the router, so a route added later is closed unless it is named here."""

    def __init__(self, app: ASGIApp, service: Service) -> None:
        self._app = app
        self._keyring = service.keyring
        self._metrics = service.metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        began, status = time.perf_counter(), 500

        async def noting_status(message: Message) -> None:
            nonlocal status
            status = message.get("status", status)
            await send(message)

        try:
            await (self._refusal(Request(scope)) or self._app)(scope, receive, noting_status)
        finally:
            route = getattr(scope.get("route"), "name", "other")
            self._metrics.count_request(route, status, time.perf_counter() - began)

    def _refusal(self, request: Request) -> Response | None:
        path = request.scope["path"]
        # The server cuts off only headers that are still arriving, so without this the limit would depend on packets.
        if sum(len(name) + len(value) for name, value in request.headers.raw) > MOST_HEADER_BYTES:
            detail = f"The request's headers are over the limit of {MOST_HEADER_BYTES // 1024} KiB. Send fewer."
            return problem_reply(MotboundsError("too_large", detail, limit=MOST_HEADER_BYTES), {"Connection": "close"})
        if request.method not in _READING and _is_from_another_site(request):
            detail = "A page of another site may not change anything here. Use this service's own pages, or a program."
            return problem_reply(MotboundsError("forbidden", detail))
        request.state.owner = self._owner(request)
        if request.state.owner is not None or path in (*OPEN_PATHS, SIGN_IN, SIGN_OUT):
            return None
        if "text/html" in request.headers.get("accept", ""):
            return sign_in_page(path)
        fault = "is not one of this service's" if "authorization" in request.headers else "is missing"
        detail = f"The API key {fault}. Send it in the header `Authorization: Bearer KEY`."
        return problem_reply(MotboundsError("unauthorized", detail), {"WWW-Authenticate": "Bearer"})

    def _owner(self, request: Request) -> str | None:
        if not self._keyring.is_locked:
            return ANONYMOUS
        scheme, _, key = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() == "bearer":
            return self._keyring.by_key(key.strip())
        # A cookie is weaker than its key: it reads, and runs a request from the front page.
        if request.method in _READING or request.scope["path"] == RUN:
            return self._keyring.by_session(request.cookies.get(COOKIE, ""))
        return None


def _is_from_another_site(request: Request) -> bool:
    """Browsers say so, and let any page post to loopback. Other programs send neither header."""
    if site := request.headers.get("sec-fetch-site"):
        return site not in ("same-origin", "none")
    origin = request.headers.get("origin")
    return origin is not None and origin.partition("://")[2] != request.headers.get("host")
