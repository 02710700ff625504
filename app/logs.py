"""Logging to standard error."""

import json
import logging
import re
import sys
from datetime import UTC, datetime
from enum import StrEnum

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")
_FIELDS = ("job_id", "attempt", "batch_id", "dataset_id", "owner")


class Format(StrEnum):
    AUTO = "auto"
    TEXT = "text"
    JSON = "json"


def printable(text: str) -> str:
    """`text` with what a terminal would obey spelled out, and later lines indented under the first."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text).replace("\n", "\n    ")


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        # An exception's text may quote a request, which must not pass for a line of the log.
        return printable(super().format(record))


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname,
            "pid": record.process,
            "message": record.getMessage(),
            **{name: getattr(record, name) for name in _FIELDS if hasattr(record, name)},
        }
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        return json.dumps(line)


def configure(form: Format) -> None:
    is_text = form == Format.TEXT or (form == Format.AUTO and sys.stderr.isatty())
    handler = logging.StreamHandler()
    handler.setFormatter(
        _Formatter("%(asctime)s %(levelname)s [%(process)d] %(message)s") if is_text else _JsonFormatter()
    )
    logging.captureWarnings(True)
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    for name in ("app", "worker"):
        logging.getLogger(name).setLevel(logging.INFO)
    # It warns of each malformed upload, whose sender is told anyway.
    logging.getLogger("python_multipart").setLevel(logging.CRITICAL)
