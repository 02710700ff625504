"""A request made ready to be stored as a job. A new kind of job needs a case here, and a function in `tasks`."""

import json
import math
from typing import NamedTuple

from motbounds import MotboundsError
from motbounds.spec import BoundsRequest
from motbounds.spec.wasserstein import DistanceRequest, GeneratorRequest
from worker import keys
from worker.records import JobRecord, digest

AnyRequest = BoundsRequest | DistanceRequest | GeneratorRequest

# Beyond the solver's own time limit: for reading datasets, checking hedges and storing the result.
_GRACE_SECONDS = 300
_TITLE_CHARACTERS = 200


class Draft(NamedTuple):
    """The store fills in the record's owner and the hashes of its `datasets`."""

    record: JobRecord
    request: str | None


def draft_of(request: AnyRequest) -> Draft:
    match request:
        case BoundsRequest(payoff=payoff):
            kind, title = "bounds", payoff if isinstance(payoff, str) else payoff.type
        case DistanceRequest():
            kind, title = "distance", f"Wasserstein distance of order {request.p:g}"
        case GeneratorRequest():
            kind, title = "generator", f"Generator of {request.marginal.type}"
    # Without defaults, so that a field added by a later release does not change the fingerprint.
    stated = json.dumps(request.model_dump(mode="json", exclude_defaults=True), sort_keys=True)
    record = JobRecord(
        kind=kind,
        title=title if len(title) <= _TITLE_CHARACTERS else title[:_TITLE_CHARACTERS] + "...",
        seed=request.solver.seed,
        fingerprint=digest(stated),
        datasets=dict.fromkeys(request.datasets(), ""),
        queue=keys.QUEUE,
        timeout=math.ceil(request.solver.time_limit) + _GRACE_SECONDS,
    )
    return Draft(record, request.model_dump_json())


def refused(error: MotboundsError) -> Draft:
    """A batch's entry that cannot run. It is stored as a job that has failed."""
    return Draft(JobRecord(error=error.problem(), queue=keys.QUEUE, timeout=0), None)
