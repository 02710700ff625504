"""The layout of the store. These names are part of the stored format: later releases read them."""

QUEUE = "motbounds"
# Sorted sets: ids of queued jobs; heartbeats counted by running job; the time each worker was last seen.
QUEUED = "motbounds:queued"
RUNNING = "motbounds:running"
WORKERS = "motbounds:workers"
# A channel that carries the id of each job that ends.
ENDED = "motbounds:ended"


def item(noun: str, id: str) -> str:
    """A hash: the small `record`, and beside it the large parts, each read only when it is needed."""
    return f"motbounds:{noun}:{id}"


def index(noun: str, owner: str) -> str:
    """A sorted set of one owner's ids, all with score 0, so in order of age."""
    return f"motbounds:{noun}s:{owner}"


def holders(dataset_id: str) -> str:
    """The set of unfinished jobs that read a dataset."""
    return f"motbounds:holders:{dataset_id}"


def idempotency(owner: str, digest: str) -> str:
    """The id of the job that an idempotency key made."""
    return f"motbounds:idempotency:{owner}:{digest}"
