"""Templates into replies. Every value is escaped, and the pages may run no script and fetch nothing."""

from typing import Any

from fastapi import Response
from jinja2 import Environment, PackageLoader, StrictUndefined

from app.digits import price_text

_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'; img-src data:; "
    "form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


_TEMPLATES = Environment(
    loader=PackageLoader("app.pages"), autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
)
_TEMPLATES.filters["price"] = price_text
_TEMPLATES.filters["moment"] = lambda stamp: f"{stamp[:10]} {stamp[11:19]} UTC" if stamp else ""


def page(template: str, status: int = 200, **values: Any) -> Response:
    text = _TEMPLATES.get_template(template).render(values)
    return Response(text.encode(errors="replace"), status, _HEADERS, "text/html")
