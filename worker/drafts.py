"""A request made ready to be stored as a job. A new kind of job needs a function here, and one in `tasks`."""

import json
import math
from typing import NamedTuple

from motbounds import MotboundsError
from motbounds.spec import BoundsRequest
from worker import keys
from worker.records import JobRecord, digest

# Beyond the solver's own time limit: for reading datasets, checking hedges and storing the result.
_GRACE_SECONDS = 300
_TITLE_CHARACTERS = 200


class Draft(NamedTuple):
    """The store fills in the record's owner and the hashes of its `datasets`."""

    record: JobRecord
    request: str | None


def bounds(request: BoundsRequest) -> Draft:
    payoff = request.payoff if isinstance(request.payoff, str) else request.payoff.type
    # Without defaults, so that a field added by a later release does not change the fingerprint.
    stated = json.dumps(request.model_dump(mode="json", exclude_defaults=True), sort_keys=True)
    record = JobRecord(
        title=payoff if len(payoff) <= _TITLE_CHARACTERS else payoff[:_TITLE_CHARACTERS] + "...",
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
