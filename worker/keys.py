"""The layout of the store. These names are part of the stored format: later releases read them."""

QUEUE = "motbounds"
BATCH_QUEUE = "motbounds-batch"
# A worker takes from the first that is not empty, so a single request never waits behind a batch.
QUEUES = (QUEUE, BATCH_QUEUE)
# Sorted sets: heartbeats counted by running job; the time each worker was last seen.
RUNNING = "motbounds:running"
WORKERS = "motbounds:workers"
# A hash of counters that only rise.
TOTALS = "motbounds:totals"
# A channel that carries the id of each job that ends, and of its batch.
ENDED = "motbounds:ended"
# A key that is never made, for commands that must count as writes and change nothing.
ABSENT = "motbounds:absent"


def queued(queue: str) -> str:
    """A sorted set of the ids of a queue's waiting jobs, all with score 0, so in order of age."""
    return f"{queue}:queued"


def item(noun: str, id: str) -> str:
    """A hash: the small `record`, and beside it the large parts, each read only when it is needed."""
    return f"motbounds:{noun}:{id}"


def index(noun: str, owner: str) -> str:
    """A sorted set of one owner's ids, all with score 0, so in order of age."""
    return f"motbounds:{noun}s:{owner}"


def idle(noun: str) -> str:
    """A sorted set of ids, scored by the Unix time from which their retention counts."""
    return f"motbounds:idle:{noun}"


def holders(dataset_id: str) -> str:
    """The set of unfinished jobs that read a dataset."""
    return f"motbounds:holders:{dataset_id}"


def idempotency(noun: str, owner: str, digest: str) -> str:
    """The id of the record that an idempotency key made."""
    return f"motbounds:idempotency:{noun}:{owner}:{digest}"
