"""The commands and their flags. Each command imports what it needs when it runs, so that the others start quickly."""

import sys
from collections.abc import Sequence
from enum import StrEnum
from importlib.metadata import version
from typing import Annotated

import typer

from stepwell.cli.errors import UsageError
from stepwell.cli.terminal import printable

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)


class JobRunner(StrEnum):
    DOCKER = "docker"
    LOCAL = "local"


class RunFormat(StrEnum):
    JSON = "json"
    YAML = "yaml"


class FindingsFormat(StrEnum):
    TEXT = "text"
    JSON = "json"


class LogLevel(StrEnum):
    DEBUG = "debug"
    INFO = "info"
    WARNING = "warning"
    ERROR = "error"


def _duration_option(variable: str, about: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(envvar=variable, metavar="DURATION", help=about)
    return option


Files = Annotated[list[str], typer.Argument(metavar="FILE...", help="YAML or JSON files; - is standard input.")]
Allowed = Annotated[
    list[str] | None,
    typer.Option(
        "--allow-address",
        envvar="STEPWELL_ALLOW_ADDRESSES",
        metavar="ADDRESS",
        help="Let actions reach loopback, link-local, api-server, or a CIDR or host name. Repeatable.",
    ),
]
Denied = Annotated[
    list[str] | None,
    typer.Option(
        "--deny-address",
        envvar="STEPWELL_DENY_ADDRESSES",
        metavar="ADDRESS",
        help="Keep actions from a CIDR, a host name or *.suffix. Wins over --allow-address. Repeatable.",
    ),
]


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"stepwell {version('stepwell')}")
        raise typer.Exit


@app.callback()
def stepwell(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """A durable workflow engine for Kubernetes."""


@app.command()
def validate(
    files: Files,
    output: Annotated[
        FindingsFormat, typer.Option("--output", "-o", help="How to list mistakes.")
    ] = FindingsFormat.TEXT,
) -> None:
    """Check Workflows and WorkflowRuns, and list every mistake with its file, line and column."""
    from stepwell.cli.validate import validate

    raise typer.Exit(validate(files, as_json=output is FindingsFormat.JSON))


@app.command()
def run(
    files: Files,
    pairs: Annotated[
        list[str] | None, typer.Option("--input", "-i", metavar="NAME=VALUE", help="One input. Repeatable.")
    ] = None,
    input_file: Annotated[str | None, typer.Option(metavar="FILE", help="Inputs, as a YAML or JSON map.")] = None,
    workflow: Annotated[str | None, typer.Option(metavar="NAME", help="Which Workflow, if there are several.")] = None,
    jobs: Annotated[
        JobRunner, typer.Option(envvar="STEPWELL_JOBS", help="Run Job steps with Docker, or as local processes.")
    ] = JobRunner.DOCKER,
    output: Annotated[RunFormat | None, typer.Option("--output", "-o", help="Print the finished WorkflowRun.")] = None,
    allow: Allowed = None,
    deny: Denied = None,
) -> None:
    """Run a Workflow on this machine, with no cluster. Exits with 0 only if it succeeds.

    The files may also hold the Secrets and ConfigMaps that it uses, and a WorkflowRun to take input from.
    """
    from stepwell.cli.run import run

    code = run(
        files,
        workflow=workflow,
        pairs=pairs or [],
        input_file=input_file,
        use_docker=jobs is JobRunner.DOCKER,
        allow=_addresses("--allow-address", allow),
        deny=_addresses("--deny-address", deny),
        output=output,
    )
    raise typer.Exit(code)


@app.command()
def crds() -> None:
    """Print the CustomResourceDefinitions, for `kubectl apply -f -`."""
    from stepwell.api.crds import as_yaml

    print("---\n".join(as_yaml().values()), end="")


@app.command()
def operator(
    namespaces: Annotated[
        list[str] | None,
        typer.Option("--namespace", "-n", envvar="STEPWELL_NAMESPACES", help="Serve only this one. Repeatable."),
    ] = None,
    listen: Annotated[
        str, typer.Option(envvar="STEPWELL_LISTEN", metavar="HOST:PORT", help="For /metrics, /healthz and /readyz.")
    ] = "127.0.0.1:8080",
    database_url: Annotated[
        str | None, typer.Option(envvar="STEPWELL_DATABASE_URL", metavar="URL", help="The Postgres to mirror runs to.")
    ] = None,
    allow: Allowed = None,
    deny: Denied = None,
    retention: Annotated[
        str, _duration_option("STEPWELL_RETENTION", "How long finished runs stay, unless their Workflow says.")
    ] = "7d",
    job_error_grace: Annotated[
        str, _duration_option("STEPWELL_JOB_ERROR_GRACE", "How long a Job may fail to pull its image or make its Pod.")
    ] = "2m",
    job_pending_grace: Annotated[
        str, _duration_option("STEPWELL_JOB_PENDING_GRACE", "How long a Job may wait for quota, a node or a volume.")
    ] = "10m",
    shutdown_grace: Annotated[
        str, _duration_option("STEPWELL_SHUTDOWN_GRACE", "How long running actions get to end after SIGTERM.")
    ] = "10s",
    log_level: Annotated[
        LogLevel, typer.Option(envvar="STEPWELL_LOG_LEVEL", help="The least that is logged.")
    ] = LogLevel.INFO,
) -> None:
    """Run the operator against the cluster in KUBECONFIG, or the one that it is in."""
    from stepwell.cli.operator_command import operate, parse_listen
    from stepwell.server.settings import Settings

    host, port = parse_listen(listen)
    settings = Settings(
        host=host,
        port=port,
        namespaces=_entries(namespaces),
        database_url=(database_url or "").strip() or None,
        allow_addresses=_addresses("--allow-address", allow),
        deny_addresses=_addresses("--deny-address", deny),
        retention=_duration("--retention", retention),
        job_error_grace=_duration("--job-error-grace", job_error_grace),
        job_pending_grace=_duration("--job-pending-grace", job_pending_grace),
        shutdown_grace=_duration("--shutdown-grace", shutdown_grace),
    )
    raise typer.Exit(operate(settings, log_level))


def _entries(values: Sequence[str] | None) -> list[str]:
    return list(dict.fromkeys(entry for value in values or () for entry in value.replace(",", " ").split()))


def _addresses(flag: str, values: Sequence[str] | None) -> list[str]:
    from stepwell.actions.guard import AddressGuard

    try:
        AddressGuard(entries := _entries(values))
    except ValueError as error:
        raise UsageError(f"{flag}: {error}") from None
    return entries


def _duration(flag: str, text: str) -> int:
    from stepwell.api.durations import parse_duration

    try:
        return parse_duration(text)
    except ValueError as error:
        raise UsageError(f"{flag}: {error}") from None


def main() -> None:
    try:
        app(prog_name="stepwell")
    except UsageError as error:
        print(f"error: {printable(str(error))}", file=sys.stderr)
        sys.exit(2)
