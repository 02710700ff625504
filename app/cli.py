"""The `motbounds` command. Each subcommand imports what it needs, so that none pays for another's."""

import os
import re
import sys
from pathlib import Path
from typing import Annotated, NoReturn

import typer

from app import logs
from app.settings import MAX_QUEUED, RETENTION_DAYS, Settings, api_keys
from motbounds import MotboundsError, __version__
from motbounds.errors import ServiceError
from worker.memory import DEFAULT_JOB_MEBIBYTES
from worker.startup import StartupError

_MOST_DEFAULT_WORKERS = 4
_NOT_CONVERGED = 3  # An exit status of its own: 1 is a refusal, and 2 a wrong command line.
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")

cli = typer.Typer(
    help="Model-free pricing bounds by martingale optimal transport, each with a checked hedge.",
    no_args_is_help=True,
    add_completion=False,
    # Rich's tracebacks can show local variables, such as a URL with its password.
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _checked_device(device: str) -> str:
    if not re.fullmatch(r"auto|cpu|cuda(:(0|[1-9][0-9]?))?", device):
        raise typer.BadParameter("give auto, cpu, cuda, or a numbered GPU such as cuda:0.")
    return device


ReadOption = Annotated[
    list[str] | None,
    typer.Option(
        envvar="MOTBOUNDS_READ_OPTION",
        metavar="NAME=VALUE",
        help="How to read the request's files, such as decimal=, or sheet=2. May be repeated.",
    ),
]
Device = Annotated[
    str,
    typer.Option(
        envvar="MOTBOUNDS_DEVICE",
        callback=_checked_device,
        help="auto, cpu or cuda:N. With auto, CUDA is used if it works.",
    ),
]
Url = Annotated[
    str | None, typer.Option("--url", envvar="MOTBOUNDS_URL", metavar="URL", help="Solve through this service.")
]
JobMemory = Annotated[
    int,
    typer.Option(envvar="MOTBOUNDS_JOB_MEMORY", min=1, metavar="MIB", help="A job that takes more memory fails."),
]
LogFormat = Annotated[
    logs.Format, typer.Option(envvar="MOTBOUNDS_LOG_FORMAT", help="With auto, text at a terminal and JSON elsewhere.")
]
_REDIS_URL = typer.Option(
    envvar="MOTBOUNDS_REDIS_URL",
    metavar="URL",
    help="A Redis or Valkey server. Give one with a password in the variable, not on the command line.",
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"motbounds {__version__}")
        raise typer.Exit


@cli.callback()
def _common(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    # A solve is many small operations, which threads only slow: each worker gets one core. The
    # libraries read these as they load.
    for name in _THREAD_VARIABLES:
        os.environ.setdefault(name, os.environ.get("OMP_NUM_THREADS", "1"))


@cli.command()
def serve(
    host: Annotated[str, typer.Option(envvar="MOTBOUNDS_HOST", help="Where to listen.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(envvar="MOTBOUNDS_PORT", min=0, max=65535, help="0 takes any free port.")] = 8000,
    data_dir: Annotated[
        Path | None,
        typer.Option(
            envvar="MOTBOUNDS_DATA_DIR",
            metavar="DIR",
            help="Where the embedded store keeps its files; ~/.local/share/motbounds if left out.",
        ),
    ] = None,
    workers: Annotated[
        int | None,
        typer.Option(
            envvar="MOTBOUNDS_WORKERS",
            min=0,
            help=f"How many jobs run at once; one for each core, up to {_MOST_DEFAULT_WORKERS}, if left out.",
        ),
    ] = None,
    redis_url: Annotated[str | None, _REDIS_URL] = None,
    device: Device = "auto",
    job_memory: JobMemory = DEFAULT_JOB_MEBIBYTES,
    retention_days: Annotated[
        float,
        typer.Option(
            envvar="MOTBOUNDS_RETENTION_DAYS", min=0, help="How long ended jobs and unused datasets stay; 0 for ever."
        ),
    ] = RETENTION_DAYS,
    max_queued: Annotated[
        int,
        typer.Option(
            envvar="MOTBOUNDS_MAX_QUEUED", min=1, help="The most single jobs that may wait, and the most in batches."
        ),
    ] = MAX_QUEUED,
    allow_anonymous: Annotated[
        bool,
        typer.Option(
            "--allow-anonymous", envvar="MOTBOUNDS_ALLOW_ANONYMOUS", help="Listen beyond loopback without API keys."
        ),
    ] = False,
    log_format: LogFormat = logs.Format.AUTO,
) -> None:
    """Run the API, workers and, without --redis-url, a store.

    API keys go in the variable MOTBOUNDS_API_KEYS, separated by commas.
    """
    logs.configure(log_format)
    directory = Path(os.path.expanduser(data_dir or _default_data_dir())).absolute()
    settings = Settings(
        host=host,
        port=port,
        data_dir=directory,
        redis_url=redis_url,
        workers=_default_workers() if workers is None else workers,
        worker_options=["--device", device, "--job-memory", str(job_memory), "--log-format", log_format],
        api_keys=api_keys(),
        allow_anonymous=allow_anonymous,
        retention_days=retention_days,
        max_queued=max_queued,
    )
    from app.serve import serve

    serve(settings)


@cli.command()
def worker(
    redis_url: Annotated[str, _REDIS_URL],
    device: Device = "auto",
    job_memory: JobMemory = DEFAULT_JOB_MEBIBYTES,
    log_format: LogFormat = logs.Format.AUTO,
) -> None:
    """Run one more worker, on any machine that reaches the store."""
    from worker.runner import work

    logs.configure(log_format)
    work(redis_url, device, job_memory)


@cli.command()
def price(
    request: Annotated[Path, typer.Argument(metavar="REQUEST.json", help="A pricing request.")],
    url: Url = None,
    as_json: Annotated[bool, typer.Option("--json", envvar="MOTBOUNDS_JSON", help="Print the result as JSON.")] = False,
    read_option: ReadOption = None,
    device: Device = "auto",
    strict: Annotated[
        bool,
        typer.Option(
            "--strict",
            envvar="MOTBOUNDS_STRICT",
            help=f"Exit with status {_NOT_CONVERGED} if a side has not converged.",
        ),
    ] = False,
) -> None:
    """Price a request, in this process or through a service.

    A service's API key goes in the variable MOTBOUNDS_API_KEY.
    """
    from app.price.command import price_file

    unconverged = price_file(request, url, as_json, read_option or [], device)
    if strict and unconverged:
        _fail(f"The {' and the '.join(unconverged)} side did not converge.", _NOT_CONVERGED)


@cli.command()
def inspect(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A file of samples or option quotes.")],
    as_json: Annotated[bool, typer.Option("--json", envvar="MOTBOUNDS_JSON", help="Print it as JSON.")] = False,
    read_option: ReadOption = None,
    quote_date: Annotated[
        str | None,
        typer.Option(
            envvar="MOTBOUNDS_QUOTE_DATE", metavar="DATE", help="Of a chain's quote dates; the latest if left out."
        ),
    ] = None,
) -> None:
    """Show what is understood of a file: its columns, and a chain's expiries, forwards and dropped quotes."""
    from app.inspection import inspect_file

    inspect_file(file, as_json, read_option or [], quote_date)


@cli.command()
def distance(
    request: Annotated[Path, typer.Argument(metavar="REQUEST.json", help="A distance request.")],
    url: Url = None,
    read_option: ReadOption = None,
    device: Device = "auto",
) -> None:
    """Find the Wasserstein distance between two laws, and print the result as JSON."""
    from app.price.wasserstein import distance_file

    distance_file(request, url, read_option or [], device)


@cli.command()
def generate(
    request: Annotated[Path, typer.Argument(metavar="REQUEST.json", help="A generator request.")],
    url: Url = None,
    count: Annotated[int, typer.Option(min=1, envvar="MOTBOUNDS_COUNT", help="How many samples.")] = 1000,
    stress: Annotated[float, typer.Option(min=0, max=100, envvar="MOTBOUNDS_STRESS", help="The latent shift.")] = 0.0,
    read_option: ReadOption = None,
    device: Device = "auto",
) -> None:
    """Train a generator, and print the result and its samples as JSON."""
    from app.price.wasserstein import generate_file

    generate_file(request, url, count, stress, read_option or [], device)


@cli.command()
def doctor(device: Device = "auto") -> None:
    """Check that each method works on this machine's GPU and agrees with the CPU, and print the speed-up."""
    from motbounds.doctor import examine

    if not examine(device, lambda line: print(logs.printable(line), flush=True)):
        raise typer.Exit(1)


def _default_data_dir() -> Path:
    return Path(os.environ.get("XDG_DATA_HOME") or "~/.local/share", "motbounds")


def _default_workers() -> int:
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    return min(cores, _MOST_DEFAULT_WORKERS)


def main() -> None:
    try:
        cli(prog_name="motbounds")
    except StartupError as error:
        _fail(str(error), error.exit_status)
    except (MotboundsError, ServiceError) as error:
        place = f" at {error.pointer}" if error.pointer else ""
        _fail(f"{error.detail} [{error.code}{place}]", 1)


def _fail(message: str, exit_status: int) -> NoReturn:
    print(f"Error: {logs.printable(message)}", file=sys.stderr)
    sys.exit(exit_status)
