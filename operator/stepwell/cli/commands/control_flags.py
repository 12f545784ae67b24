"""The flags of the commands that start and change runs. They are apart from `control.py`, which is slow to import."""

from collections.abc import Callable
from enum import StrEnum
from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from stepwell.cli.completion import run_names, step_names, workflow_names
from stepwell.cli.connection import ClusterFlags, NamedOutput, Output, Run, Timeout
from stepwell.cli.errors import UsageError
from stepwell.cli.options import Inputs
from stepwell.cli.output.data import print_value

if TYPE_CHECKING:
    from stepwell.client import Client


class ReplayFrom(StrEnum):
    START = "Start"
    FAILURE = "Failure"
    STEP = "Step"
    COMPENSATION = "Compensation"


Runs = Annotated[list[str], typer.Argument(metavar="RUN", help="Names, or WORKFLOW/KEY.", autocompletion=run_names)]
Name = Annotated[str, typer.Argument(metavar="NAME")]
Payload = Annotated[
    str | None, typer.Argument(metavar="PAYLOAD", help="JSON; YAML if it starts with { or [; otherwise text.")
]
PayloadFile = Annotated[str | None, typer.Option("--filename", "-f", metavar="FILE", help="The payload's file.")]
SignalId = Annotated[
    str | None, typer.Option("--id", metavar="NAME", help="Send it once, however often this is repeated.")
]
RunName = Annotated[str | None, typer.Option("--name", metavar="NAME", help="The run's name. Default: a new one.")]
Version = Annotated[str | None, typer.Option("--version", metavar="LABEL", help="Use this version of the Workflow.")]
Note = Annotated[str | None, typer.Option(metavar="TEXT", help="Why, for the run's history.")]
Wait = Annotated[bool, typer.Option("--wait", help="Wait for the end, print the output, and exit with 0 on success.")]
Delivery = Annotated[bool, typer.Option("--wait/--no-wait", help="Wait until the run has taken it.")]


def start(
    cluster: ClusterFlags,
    workflow: Annotated[
        str | None, typer.Argument(metavar="WORKFLOW", help="Default: the files'.", autocompletion=workflow_names)
    ] = None,
    pairs: Inputs = None,
    paths: Annotated[
        list[str] | None,
        typer.Option("--filename", "-f", metavar="FILE", help="Inputs, Workflows or a WorkflowRun. Repeatable."),
    ] = None,
    input_file: Annotated[str | None, typer.Option(metavar="FILE", help="Inputs, whatever their names.")] = None,
    apply: Annotated[bool, typer.Option("--apply", help="Replace Workflows that differ from the files'.")] = False,
    key: Annotated[
        str | None, typer.Option("--key", metavar="KEY", help="A business key. If a run has it, give that run.")
    ] = None,
    name: RunName = None,
    trigger: Annotated[str | None, typer.Option(metavar="NAME", help="Run this trigger now, with its input.")] = None,
    version: Version = None,
    labels: Annotated[
        list[str] | None, typer.Option("--label", "-l", metavar="NAME=VALUE", help="A label. Repeatable.")
    ] = None,
    priority: Annotated[int | None, typer.Option(metavar="N", help="Higher leaves the queue first.")] = None,
    note: Note = None,
    wait: Wait = False,
    timeout: Timeout = None,
    output: NamedOutput = None,
) -> None:
    """Start a run in the cluster."""
    from stepwell.cli.commands import control
    from stepwell.cli.commands.start_files import read_start_files
    from stepwell.cli.commands.waiting import Waiter

    waiter, files = Waiter(timeout, waits=wait), read_start_files(paths or [])
    options = {"name": name, "key": key, "version": version, "trigger": trigger, "priority": priority, "note": note}

    async def work(client: "Client") -> int:
        run = await control.start(
            client,
            workflow,
            files,
            input_file=input_file,
            pairs=pairs or [],
            labels=labels or [],
            apply=apply,
            options=options,
        )
        return await control.report(client, run, waiter if wait else None, output)

    raise typer.Exit(cluster._replace(namespace=files.namespace(cluster.namespace)).call(work))


def replay(
    cluster: ClusterFlags,
    run: Run,
    start_from: Annotated[
        ReplayFrom | None,
        typer.Option(
            "--from", case_sensitive=False, metavar="|".join(ReplayFrom), help="What to do again. Default: Start."
        ),
    ] = None,
    step: Annotated[
        str | None,
        typer.Option("--step", metavar="STEP", help="Run it again, and what follows it.", autocompletion=step_names),
    ] = None,
    current: Annotated[bool, typer.Option("--current", help="Use the Workflow as it is now.")] = False,
    pairs: Inputs = None,
    input_file: Annotated[str | None, typer.Option(metavar="FILE", help="Inputs to change.")] = None,
    allow_irreversible: Annotated[
        bool, typer.Option("--allow-irreversible", help="Even if an irreversible step is repeated.")
    ] = False,
    version: Version = None,
    name: RunName = None,
    note: Note = None,
    wait: Wait = False,
    timeout: Timeout = None,
    output: NamedOutput = None,
) -> None:
    """Run a finished run again, as a new run."""
    from stepwell.cli.commands import control
    from stepwell.cli.commands.waiting import Waiter

    if start_from and (step is not None) != (start_from is ReplayFrom.STEP):
        raise UsageError("--step goes with --from Step; give --step NAME alone, or another --from without it")
    if current and version:
        raise UsageError("--current and --version each choose the definition; give one of them")
    waiter = Waiter(timeout, waits=wait)

    async def work(client: "Client") -> int:
        new = await client.replay(
            run,
            from_=start_from.value if start_from else None,
            step=step,
            current=current,
            input=await control.replay_input(client, run, current, version, input_file, pairs or []),
            allow_irreversible=allow_irreversible,
            version=version,
            name=name,
            note=note,
        )
        return await control.report(client, new, waiter if wait else None, output)

    raise typer.Exit(cluster.call(work))


def signal(
    cluster: ClusterFlags,
    run: Run,
    name: Name,
    payload: Payload = None,
    file: PayloadFile = None,
    event: Annotated[str | None, typer.Option(metavar="NAME", help="One of the step's events.")] = None,
    index: Annotated[int | None, typer.Option(min=0, metavar="N", help="The forEach item that it is for.")] = None,
    signal_id: SignalId = None,
    wait: Delivery = True,
    timeout: Timeout = None,
    output: Output = None,
) -> None:
    """Send a run a signal."""
    from stepwell.cli.commands import control
    from stepwell.cli.commands.waiting import Waiter

    waiter, value = Waiter(timeout, waits=wait), control.payload_of(payload, file)

    async def work(client: "Client") -> None:
        sending = client.signal(run, name, value, event=event, index=index, id=signal_id, wait=wait)
        await control.send(client, run, sending, waiter, output)

    cluster.call(work)


def update(
    cluster: ClusterFlags,
    run: Run,
    name: Name,
    payload: Payload = None,
    file: PayloadFile = None,
    signal_id: SignalId = None,
    timeout: Timeout = None,
    output: Output = None,
) -> None:
    """Send a program an update, and print its reply."""
    from stepwell.cli.commands import control
    from stepwell.cli.commands.waiting import Waiter

    waiter, value = Waiter(timeout), control.payload_of(payload, file)

    async def work(client: "Client") -> None:
        await control.update(client, run, client.update(run, name, value, id=signal_id), waiter, output)

    cluster.call(work)


def query(
    cluster: ClusterFlags,
    run: Run,
    name: Name,
    pairs: Annotated[list[str] | None, typer.Argument(metavar="ARGUMENT=VALUE")] = None,
    output: Output = None,
) -> None:
    """Ask a program one of its queries."""
    from stepwell.cli.commands import control

    arguments = control.arguments_of(pairs or [])
    print_value(cluster.call(lambda client: client.query(run, name, arguments)), output)


def _vote_command(command_name: str, summary: str) -> Callable[..., None]:
    def command(
        cluster: ClusterFlags,
        run: Run,
        step: Annotated[
            str | None, typer.Argument(metavar="STEP", help="Default: the one open gate.", autocompletion=step_names)
        ] = None,
        comment: Annotated[str | None, typer.Option("--comment", "-m", metavar="TEXT", help="Why.")] = None,
        wait: Delivery = True,
        timeout: Timeout = None,
        output: Output = None,
    ) -> None:
        from stepwell.cli.commands import control
        from stepwell.cli.commands.waiting import Waiter

        waiter = Waiter(timeout, waits=wait)

        async def work(client: "Client") -> None:
            sending = getattr(client, command_name)(run, step, comment=comment, wait=wait)
            await control.send(client, run, sending, waiter, output)

        cluster.call(work)

    command.__name__, command.__doc__ = command_name, summary
    return command


def _change_command(command_name: str, outcome: str, summary: str) -> Callable[..., None]:
    def command(cluster: ClusterFlags, runs: Runs, note: Note = None, output: NamedOutput = None) -> None:
        from stepwell.cli.commands import control

        async def work(client: "Client") -> None:
            await control.change(runs, partial(getattr(client, command_name), note=note), outcome, output)

        cluster.call(work)

    command.__name__, command.__doc__ = command_name, summary
    return command


def requeue(cluster: ClusterFlags, runs: Runs, output: NamedOutput = None) -> None:
    """Try now the steps that are backing off or deferred."""
    from stepwell.cli.commands import control

    cluster.call(lambda client: control.change(runs, client.requeue, "requeued", output))


COMMANDS = (
    signal,
    update,
    query,
    _vote_command("approve", "Approve a step, as yourself."),
    _vote_command("reject", "Reject a step, as yourself."),
    _change_command("suspend", "suspended", "Have runs start nothing new."),
    _change_command("resume", "resumed", "Let suspended runs go on."),
    _change_command("cancel", "cancelled", "Stop runs, which then clean up."),
    replay,
    requeue,
)
