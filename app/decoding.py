"""JSON from a request's body or a file."""

import json
from collections import Counter
from typing import Any

from motbounds import MotboundsError
from motbounds.spec.base import shown

# Decoded, `[],` takes twenty times its size, so the limit on bytes is not enough to bound memory.
MAX_CONTAINERS = 2_500_000
MAX_VALUES = 8_000_000


def decode_json(data: bytes) -> Any:
    """Reads UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, and refuses a repeated key.

    NaN and Infinity get through, so that the request's model refuses them with a pointer to the field.
    """
    if data.count(b"[") + data.count(b"{") > MAX_CONTAINERS or data.count(b",") >= MAX_VALUES:
        raise MotboundsError(
            "too_large",
            f"The request has more than {MAX_VALUES:,} values, or {MAX_CONTAINERS:,} lists and objects. "
            "Upload long lists of samples to /v1/datasets, and name the dataset in the request.",
        )
    repeats: list[tuple[dict[str, Any], str]] = []

    def build(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        built = dict(pairs)
        if len(built) < len(pairs):
            repeats.append((built, Counter(name for name, _ in pairs).most_common(1)[0][0]))
        return built

    try:
        decoded = json.loads(data, object_pairs_hook=build)
    except json.JSONDecodeError as error:
        raise _refusal(_syntax_fault(error)) from None
    except UnicodeDecodeError as error:
        raise _refusal(f"is not UTF-8 or UTF-16 text, at byte {error.start}. Save it as UTF-8.") from None
    except RecursionError:
        raise _refusal("is nested too deeply. Write a mixture of mixtures as one mixture.") from None
    except ValueError:
        raise _refusal("has a number with thousands of digits. Write it with an exponent.") from None
    if repeats:
        # The last to close cannot be inside a value that another repeat replaced.
        holder, name = repeats[-1]
        pointer = _pointer_to(holder, decoded) + _step(name)
        raise _refusal(f"gives {shown(name)} more than once in one object. Keep one.", pointer)
    return decoded


def _refusal(fault: str, pointer: str = "") -> MotboundsError:
    return MotboundsError("invalid_request", f"The request {fault}", pointer)


def _syntax_fault(error: json.JSONDecodeError) -> str:
    if not error.doc.strip():
        return "is empty. Send a JSON object."
    rest = error.doc[error.pos : error.pos + 20]
    place = f"line {error.lineno}, column {error.colno}, " + (f"at {shown(rest)}" if rest else "its end")
    return f"is not valid JSON: {error.msg.removesuffix(' at')} ({place}). Mend it there."


def _pointer_to(target: Any, root: Any) -> str:
    pending = [("", root)]
    while True:
        pointer, node = pending.pop()
        if node is target:
            return pointer
        children = node.items() if isinstance(node, dict) else enumerate(node)
        pending += [(pointer + _step(key), item) for key, item in children if isinstance(item, dict | list)]


def _step(key: str | int) -> str:
    name = str(key)[:60].encode(errors="replace").decode()
    return "/" + name.replace("~", "~0").replace("/", "~1")
