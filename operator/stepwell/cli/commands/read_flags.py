"""The flags of the commands that show runs. They are apart from `read.py`, which is slow to import."""

from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from stepwell.cli.completion import step_names, workflow_names
from stepwell.cli.connection import AllNamespaces, ClusterFlags, NamedOutput, Output, Run, Timeout
from stepwell.cli.errors import UsageError

if TYPE_CHECKING:
    from stepwell.client import Client


class ListFormat(StrEnum):
    JSON = "json"
    YAML = "yaml"
    NAME = "name"
    WIDE = "wide"


Payloads = Annotated[bool, typer.Option("--payloads", help="Include inputs, outputs and other data.")]
Step = Annotated[
    str | None, typer.Argument(metavar="STEP", help="A step, or an item as STEP[N].", autocompletion=step_names)
]


def list_runs(
    cluster: ClusterFlags,
    workflow: Annotated[
        str | None, typer.Option(metavar="NAME", help="Only this Workflow's.", autocompletion=workflow_names)
    ] = None,
    phase: Annotated[str | None, typer.Option("--phase", metavar="PHASE", help="Only those in this phase.")] = None,
    selector: Annotated[str, typer.Option("--selector", "-l", metavar="LABELS", help="As for kubectl.")] = "",
    archived: Annotated[bool, typer.Option("--archived", help="Deleted runs, from the mirror, newest first.")] = False,
    limit: Annotated[int | None, typer.Option(min=1, metavar="N", help="Default: all, or 100 with --archived.")] = None,
    cursor: Annotated[str, typer.Option(metavar="TEXT", help="Go on where a limited listing ended.")] = "",
    payloads: Payloads = False,
    output: Annotated[ListFormat | None, typer.Option("--output", "-o", help="Another form than the table.")] = None,
    all_namespaces: AllNamespaces = False,
) -> None:
    """List runs."""
    from stepwell.cli.commands import read

    filters = {"workflow": workflow, "phase": phase and phase.capitalize(), "labels": selector, "archived": archived}
    filters |= {"all_namespaces": all_namespaces, "payloads": payloads}
    cluster.call(lambda client: read.list_runs(client, filters, limit, cursor, output))


def get(
    cluster: ClusterFlags,
    run: Run,
    step: Step = None,
    phase: Annotated[
        str | None, typer.Option("--phase", metavar="PHASE", help="Of a step's items, only those in this phase.")
    ] = None,
    offset: Annotated[int | None, typer.Option(min=0, metavar="N", help="Pass over this many items.")] = None,
    limit: Annotated[int | None, typer.Option(min=1, metavar="N", help="Show this many items. Default: 100.")] = None,
    children: Annotated[bool, typer.Option("--children", help="Unfold the steps of child runs.")] = False,
    payloads: Payloads = False,
    output: NamedOutput = None,
) -> None:
    """Show a run's tree of steps, or one step in detail."""
    from stepwell.cli.commands import read

    if children and (step is not None or output == "name"):
        raise UsageError("--children unfolds a whole run's tree; leave out the step and -o name")
    if step is not None:
        page = {"phase": phase and phase.capitalize(), "offset": offset or 0, "limit": limit or 100}
        page["payloads"] = payloads
        cluster.call(lambda client: read.get_step(client, run, step, page, output))
    elif phase or offset or limit:
        raise UsageError("--phase, --offset and --limit choose among a step's items; name the step")
    else:
        cluster.call(lambda client: read.get_run(client, run, payloads, children, output))


def watch(
    cluster: ClusterFlags, run: Run, timeout: Timeout = None, payloads: Payloads = False, output: Output = None
) -> None:
    """Follow a run to its end. Exits with 0 only if it succeeds."""
    from stepwell.cli.commands import read
    from stepwell.cli.commands.waiting import Waiter

    waiter = Waiter(timeout)
    raise typer.Exit(cluster.call(lambda client: read.watch(client, run, waiter, payloads, output)))


def logs(
    cluster: ClusterFlags,
    run: Run,
    step: Step = None,
    follow: Annotated[bool, typer.Option("--follow", "-f", help="Go on until the run, or the step, ends.")] = False,
    tail: Annotated[int | None, typer.Option(min=0, metavar="N", help="Begin with the last N lines.")] = None,
    timestamps: Annotated[bool, typer.Option("--timestamps", help="Put the time before each line.")] = False,
    timeout: Timeout = None,
    output: Output = None,
) -> None:
    """Print the logs of a run's Jobs and actions."""
    from stepwell.cli.commands import read
    from stepwell.cli.commands.waiting import Waiter

    waiter = Waiter(timeout, waits=follow)

    async def work(client: "Client") -> None:
        entries = client.logs(run, step, follow=follow, tail=tail)
        printing = read.print_logs(entries, only=step, timestamps=timestamps, output=output)
        await (waiter.wait(client, run, printing, "the logs to end", "The run goes on.") if follow else printing)

    cluster.call(work)


def history(
    cluster: ClusterFlags, run: Run, step: Step = None, payloads: Payloads = False, output: Output = None
) -> None:
    """List what has happened in a run, or to one step."""
    from stepwell.cli.commands import read

    cluster.call(lambda client: read.history(client, run, step, payloads, output))


def approvals(cluster: ClusterFlags, output: Output = None, all_namespaces: AllNamespaces = False) -> None:
    """List the steps that wait for approval."""
    from stepwell.cli.commands import read

    cluster.call(lambda client: read.list_approvals(client, all_namespaces, output))


COMMANDS = (get, watch, logs, history, approvals)
