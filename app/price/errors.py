"""Failures of pricing through a service."""


class ServiceError(Exception):
    """A service's problem, whose code this release may not know, or a failure to talk to the service."""

    def __init__(self, code: str, detail: str, pointer: str = "") -> None:
        super().__init__(detail)
        self.code = code
        self.detail = detail
        self.pointer = pointer
