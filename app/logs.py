"""Logging to standard error."""

import logging
import re

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")


def printable(text: str) -> str:
    """`text` with what a terminal would obey spelled out, and later lines indented under the first."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text).replace("\n", "\n    ")


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        # An exception's text may quote a request, which must not pass for a line of the log.
        return printable(super().format(record))


def configure() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter("%(asctime)s %(levelname)s [%(process)d] %(message)s"))
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    for name in ("app", "worker"):
        logging.getLogger(name).setLevel(logging.INFO)
    # It warns of each malformed upload, whose sender is told anyway.
    logging.getLogger("python_multipart").setLevel(logging.CRITICAL)
