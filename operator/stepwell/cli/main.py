"""The entry point, which lists the commands. Each imports what it needs only when it runs, to keep start-up fast."""

import io
import sys
from collections.abc import Sequence
from enum import StrEnum
from importlib.metadata import version
from typing import Annotated

import typer

from stepwell.cli import completion
from stepwell.cli.commands import control_flags, insight, mcp, read_flags, ui
from stepwell.cli.commands.operator import operator
from stepwell.cli.commands.worker import worker
from stepwell.cli.connection import ClusterFlags, with_cluster_flags
from stepwell.cli.errors import CommandError, ExitCode, UsageError
from stepwell.cli.options import (
    Allowed,
    Denied,
    Disabled,
    Inputs,
    Modules,
    ProxyUrl,
    Unproxied,
    Updates,
    addresses,
    checked_database_url,
    checked_proxy,
    load_registry,
    setting,
)
from stepwell.cli.output.data import Format
from stepwell.cli.output.terminal import print_err
from stepwell.cli.parsing import Command, CommandGroup, OrderedCommand
from stepwell.local.errors import SetupError

app = typer.Typer(cls=CommandGroup, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)


class JobRunner(StrEnum):
    DOCKER = "docker"
    LOCAL = "local"


class ReportFormat(StrEnum):
    TEXT = "text"
    JSON = "json"


Files = Annotated[list[str], typer.Argument(metavar="FILE", help="YAML or JSON files; - is standard input.")]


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


@app.command(cls=Command)
def validate(
    files: Files,
    output: Annotated[ReportFormat, typer.Option("--output", "-o", help="How to list mistakes.")] = ReportFormat.TEXT,
    fail_on_warning: Annotated[bool, typer.Option("--fail-on-warning", help="Exit with 1 on a warning too.")] = False,
    modules: Modules = None,
    disabled: Disabled = None,
) -> None:
    """Check Workflows and WorkflowRuns, and list every mistake and warning with its file, line and column."""
    from stepwell.cli.commands.validate import validate

    catalog = load_registry(modules, disabled).catalog
    raise typer.Exit(validate(files, catalog, as_json=output is ReportFormat.JSON, fail_on_warning=fail_on_warning))


@app.command(cls=OrderedCommand)
def run(
    context: typer.Context,
    files: Files,
    pairs: Inputs = None,
    input_file: Annotated[str | None, typer.Option(metavar="FILE", help="Inputs, as a YAML or JSON map.")] = None,
    workflow: Annotated[str | None, typer.Option(metavar="NAME", help="Which Workflow, if there are several.")] = None,
    jobs: Annotated[
        JobRunner, typer.Option(envvar="STEPWELL_JOBS", help="Run Job steps with Docker, or as local processes.")
    ] = JobRunner.DOCKER,
    signals: Annotated[
        list[str] | None,
        typer.Option("--signal", metavar="NAME[:EVENT][=PAYLOAD]", help="Send the run a signal. Repeatable."),
    ] = None,
    updates: Updates = None,
    approve: Annotated[
        list[str] | None, typer.Option(metavar="STEP", help="Approve this step when it asks. Repeatable.")
    ] = None,
    reject: Annotated[
        list[str] | None, typer.Option(metavar="STEP", help="Reject this step when it asks. Repeatable.")
    ] = None,
    index: Annotated[
        int | None,
        typer.Option(min=0, metavar="N", help="The forEach item that --signal, --approve and --reject are for."),
    ] = None,
    output: Annotated[Format | None, typer.Option("--output", "-o", help="Print the finished WorkflowRun.")] = None,
    allow: Allowed = None,
    deny: Denied = None,
    proxy: ProxyUrl = None,
    no_proxy: Unproxied = None,
    modules: Modules = None,
    disabled: Disabled = None,
) -> None:
    """Run a Workflow on this machine, with no cluster. Exits with 0 only if it succeeds.

    The files may also hold the Secrets and ConfigMaps that it uses, a WorkflowRun to take input from, and
    WorkflowSignals to send. Ctrl-C cancels the run, which then cleans up; a second one stops at once.
    """
    from stepwell.cli.local_run.run import run

    code = run(
        files,
        load_registry(modules, disabled),
        workflow=workflow,
        pairs=pairs or [],
        input_file=input_file,
        signals=signals or [],
        updates=updates or [],
        order=context.meta["order"],
        approve=approve or [],
        reject=reject or [],
        index=index,
        use_docker=jobs is JobRunner.DOCKER,
        allow=addresses("--allow-address", allow),
        deny=addresses("--deny-address", deny),
        proxy=checked_proxy(proxy, no_proxy),
        output=output,
    )
    raise typer.Exit(code)


app.command(cls=Command)(with_cluster_flags(control_flags.start))
app.command("list", cls=Command)(with_cluster_flags(read_flags.list_runs))
for command in (*read_flags.COMMANDS, *control_flags.COMMANDS, *insight.COMMANDS):
    app.command(cls=Command)(with_cluster_flags(command))
app.command(cls=Command)(insight.schema)


@app.command(cls=Command)
def crds() -> None:
    """Print the CustomResourceDefinitions, for `kubectl apply -f -`."""
    from stepwell.api.crds import as_yaml

    print("---\n".join(as_yaml().values()), end="")


@app.command(cls=Command)
@with_cluster_flags
def backfill(
    cluster: ClusterFlags,
    workflow: Annotated[str, typer.Argument(metavar="WORKFLOW", autocompletion=completion.workflow_names)],
    first: Annotated[
        str, typer.Option("--from", metavar="TIME", help="A date or a time; in the trigger's zone unless it says.")
    ],
    last: Annotated[
        str, typer.Option("--to", metavar="TIME", help="The same, and included. A date means its whole day.")
    ],
    trigger: Annotated[str | None, typer.Option(metavar="NAME", help="Which trigger, if there are several.")] = None,
    limit: Annotated[int, typer.Option(min=1, help="Refuse to go on if there are more slots than this.")] = 1000,
    priority: Annotated[
        int | None, typer.Option(help="The runs' place in the Workflow's queue; higher goes first.")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only list the slots.")] = False,
) -> None:
    """Start a run for each past slot of a trigger that has none in the cluster."""
    from stepwell.cli.commands.backfill import backfill

    cluster.call(
        lambda client: backfill(client, workflow, first, last, trigger, limit, priority, dry_run),
        exit_code=ExitCode.USAGE,
    )


@app.command(cls=Command)
@with_cluster_flags
def check_replay(
    cluster: ClusterFlags,
    runs: Annotated[list[str] | None, typer.Argument(metavar="RUN", autocompletion=completion.run_names)] = None,
    workflow: Annotated[
        str | None, typer.Option(metavar="NAME", help="Check all the unfinished runs of this Workflow.")
    ] = None,
    modules: Modules = None,
    database_url: Annotated[
        str | None, setting("DATABASE_URL", "URL", "Read the mirror here, and not through the operator.")
    ] = None,
    output: Annotated[ReportFormat, typer.Option("--output", "-o", help="How to list results.")] = ReportFormat.TEXT,
) -> None:
    """Try programs' code on the histories of stored runs, changing nothing.

    Exits with 0 if all match, 1 if any differs, and otherwise 2 if any cannot be checked.
    """
    from stepwell.cli.commands.check_replay import check_replay

    code = check_replay(
        runs or [],
        load_registry(modules, None).programs,
        workflow=workflow,
        cluster=cluster,
        database_url=checked_database_url(database_url),
        as_json=output is ReportFormat.JSON,
    )
    raise typer.Exit(code)


for server in (with_cluster_flags(ui.ui), with_cluster_flags(mcp.mcp), operator, worker):
    app.command(cls=Command)(server)


def main(arguments: Sequence[str] | None = None, name: str = "stepwell") -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # As kubectl does: the locale may lack a character of a user's text.
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        app(arguments, prog_name=name)
    except (UsageError, SetupError) as error:
        print_err(f"error: {error}")
        sys.exit(error.code if isinstance(error, CommandError) else ExitCode.USAGE)


def kubectl_plugin() -> None:
    main(name="kubectl stepwell")


def kubectl_completion() -> None:
    completion.complete_for_kubectl(app, sys.argv[1:])
