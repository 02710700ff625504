"""From a request file to a printed result."""

import json
from collections.abc import Iterable
from pathlib import Path

from app.price.display import progress_bar, table, warn
from app.price.files import read_options, read_request
from app.price.remote import solved_there
from motbounds.spec import BoundsResult


def price_file(path: Path, url: str | None, as_json: bool, settings: Iterable[str], device: str) -> list[str]:
    """Prints the result to standard output, and everything else to standard error. Returns the unconverged sides."""
    request = read_request(path)
    options = read_options(settings)
    if url is None:
        from app.price.local import price_here

        with progress_bar() as progress:
            result = price_here(request, path.parent, options, device, progress)
    else:
        with solved_there(request, path.parent, options, url) as (_, job):
            result = job.data["result"]
    print(json.dumps(result, indent=2) if as_json else table(BoundsResult.model_validate(result)), flush=True)
    warn(result["warnings"])
    return [name for name in request.sides if not result[name]["converged"]]
