"""A store at its `maxmemory`: telling that it is full, and the writes that must go through all the same.

A full server refuses every command of a transaction, even a deletion. It lets a script that has begun to write
run to its end, so a refused transaction is sent again as a script whose first command deletes a key.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

from redis import Redis
from redis.client import Pipeline
from redis.exceptions import ExecAbortError, OutOfMemoryError

from worker import keys

T = TypeVar("T")

# The second is raised when the store fills between a transaction's last command and its EXEC.
REFUSALS = (OutOfMemoryError, ExecAbortError)
FULL = (
    "New jobs and datasets are refused, and queued jobs wait. Delete jobs, batches or datasets that you no longer "
    "need, or raise the store's maxmemory."
)

# KEYS: one that never exists, then the watched ones. ARGV: their records as read, then each command as its length
# and its words. A script cannot call EVAL, so the transaction's own scripts are functions here, named by number.
_TRANSACTION = """
local scripts = {%s}
for index = 2, #KEYS do
    if (redis.call('HGET', KEYS[index], 'record') or '') ~= ARGV[index - 1] then return 0 end
end
redis.call('DEL', KEYS[1])
local at = #KEYS
while at <= #ARGV do
    local last = at + ARGV[at]
    if ARGV[at + 1] == 'EVAL' then
        local last_key = at + 3 + ARGV[at + 3]
        scripts[tonumber(ARGV[at + 2])]({unpack(ARGV, at + 4, last_key)}, {unpack(ARGV, last_key + 1, last)})
    else
        redis.call(unpack(ARGV, at + 1, last))
    end
    at = last + 1
end
return 1
"""


def require_room(redis: Redis) -> None:
    """Raises `OutOfMemoryError` if the store is full. It writes nothing."""
    redis.set(keys.ABSENT, "", xx=True)


def write_anyway(redis: Redis, write: Callable[[Pipeline], object]) -> None:
    """Runs the commands that `write` queues as one transaction, full or not."""
    with redis.pipeline() as pipe:
        write(pipe)
        commands = list(pipe.command_stack)
        try:
            pipe.execute()
        except REFUSALS:
            _run(redis, commands, {})


def change_anyway(redis: Redis, change: Callable[[Pipeline], T], watched: Sequence[str]) -> T:
    """Runs `change`, which reads, calls `multi` and writes; and again if the record at a watched key changed."""
    while True:
        with redis.pipeline() as pipe:
            pipe.watch(*watched)  # Only so that the pipeline answers reads at once.
            records = {key: pipe.hget(key, "record") or b"" for key in watched}
            value = change(pipe)
            commands = list(pipe.command_stack)
        if _run(redis, commands, records):
            return value


def _run(redis: Redis, commands: Sequence[Any], records: Mapping[str, Any]) -> bool:
    """Whether the records were still as they had been read, and so the commands ran."""
    scripts: dict[str, int] = {}
    words: list[Any] = []
    for (name, *arguments), _ in commands:
        if name == "EVAL":
            arguments[0] = scripts.setdefault(arguments[0], len(scripts) + 1)
        words += [1 + len(arguments), name, *arguments]
    source = _TRANSACTION % ", ".join(f"function(KEYS, ARGV) {script} end" for script in scripts)
    return bool(redis.eval(source, 1 + len(records), keys.ABSENT, *records, *records.values(), *words))
