"""The exceptions that carry a refusal to the user: from any layer, and from a service to its client."""

from typing import Any

_KINDS: dict[str, tuple[int, str]] = {
    "invalid_request": (422, "The request is not valid"),
    "invalid_payoff": (422, "The payoff is not valid"),
    "not_convex_order": (422, "No martingale has these marginals"),
    "arbitrage": (422, "The quotes allow an arbitrage"),
    "unreadable_file": (422, "The file cannot be read"),
    "too_large": (413, "A limit was exceeded"),
    "unauthorized": (401, "An API key is needed"),
    "forbidden": (403, "Another site's page made this request"),
    "queue_full": (429, "The queue is full"),
    "not_found": (404, "Not found"),
    "side_not_solved": (404, "The job did not solve this side"),
    "method_not_allowed": (405, "The route does not take this method"),
    "idempotency_conflict": (409, "The idempotency key belongs to another request"),
    "not_finished": (409, "The job has not finished"),
    "no_result": (409, "The job ended without a result"),
    "newer_format": (409, "A later release stored this"),
    "solver_failed": (500, "The solver failed"),
    "out_of_memory": (500, "The job ran out of memory"),
    "worker_lost": (500, "The job's worker died"),
    "internal_error": (500, "The service failed"),
    "store_unavailable": (503, "The store is not available"),
    "store_full": (503, "The store is full"),
    "no_worker": (503, "No worker is running"),
}


class MotboundsError(Exception):
    """A refusal: a stable `code`, a `detail` naming cause and remedy, and a JSON `pointer` to the field.

    `facts` are figures that a program may want without parsing the text, such as a strike.
    """

    def __init__(self, code: str, detail: str, pointer: str = "", **facts: Any) -> None:
        super().__init__(detail)
        self.status, self.title = _KINDS[code]
        self.code = code
        self.detail = detail
        self.pointer = pointer
        self.facts = facts

    def within(self, preface: str, pointer: str) -> "MotboundsError":
        """The same refusal as a caller tells it, who knows where the faulty part stands in the request."""
        return MotboundsError(self.code, preface + self.detail, pointer, **self.facts)

    def problem(self) -> dict[str, Any]:
        """The RFC 9457 problem object."""
        return {
            "type": f"urn:motbounds:error:{self.code}",
            "title": self.title,
            "status": self.status,
            "code": self.code,
            "detail": self.detail,
            "pointer": self.pointer,
            **self.facts,
        }


class ServiceError(Exception):
    """A service's problem, whose code this release may not know, or a failure to talk to the service.

    `problem` is the whole object, if the service sent one.
    """

    def __init__(self, code: str, detail: str, pointer: str = "", problem: dict[str, Any] | None = None) -> None:
        super().__init__(detail)
        self.code = code
        self.detail = detail
        self.pointer = pointer
        self.problem = problem
