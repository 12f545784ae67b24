"""The flags of the commands that start runs, change them, and send them messages."""

from collections.abc import Callable
from enum import StrEnum
from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from stepwell.cli.completion import run_names, step_names, workflow_names
from stepwell.cli.connection import Kubeconfig, KubeContext, NamedOutput, Namespace, Output, Run, Timeout, with_client

if TYPE_CHECKING:
    from stepwell.client import Client


class ReplayFrom(StrEnum):
    START = "Start"
    FAILURE = "Failure"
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
    workflow: Annotated[
        str | None, typer.Argument(metavar="WORKFLOW", help="Default: the files'.", autocompletion=workflow_names)
    ] = None,
    pairs: Annotated[
        list[str] | None, typer.Option("--input", "-i", metavar="NAME=VALUE", help="One input. Repeatable.")
    ] = None,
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
    namespace: Namespace = None,
    context: KubeContext = None,
    kubeconfig: Kubeconfig = None,
) -> None:
    """Start a run in the cluster."""
    from stepwell.cli.commands import control
    from stepwell.cli.commands.start_files import read_start_files
    from stepwell.cli.commands.waiting import Patience

    patience, files = Patience(timeout, waits=wait), read_start_files(paths or [])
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
        return await control.report(client, run, patience if wait else None, output)

    raise typer.Exit(with_client(work, files.namespace(namespace), context, kubeconfig))


def replay(
    run: Run,
    start_from: Annotated[
        ReplayFrom,
        typer.Option("--from", case_sensitive=False, metavar="|".join(ReplayFrom), help="What to do again."),
    ] = ReplayFrom.START,
    allow_irreversible: Annotated[
        bool, typer.Option("--allow-irreversible", help="Even if an irreversible step is repeated.")
    ] = False,
    version: Version = None,
    name: RunName = None,
    note: Note = None,
    wait: Wait = False,
    timeout: Timeout = None,
    output: NamedOutput = None,
    namespace: Namespace = None,
    context: KubeContext = None,
    kubeconfig: Kubeconfig = None,
) -> None:
    """Run a finished run again, as a new run."""
    from stepwell.cli.commands import control
    from stepwell.cli.commands.waiting import Patience

    patience = Patience(timeout, waits=wait)

    async def work(client: "Client") -> int:
        new = await client.replay(
            run, from_=start_from.value, allow_irreversible=allow_irreversible, version=version, name=name, note=note
        )
        return await control.report(client, new, patience if wait else None, output)

    raise typer.Exit(with_client(work, namespace, context, kubeconfig))


def signal(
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
    namespace: Namespace = None,
    context: KubeContext = None,
    kubeconfig: Kubeconfig = None,
) -> None:
    """Send a run a signal."""
    from stepwell.cli.commands import control
    from stepwell.cli.commands.waiting import Patience

    patience, value = Patience(timeout, waits=wait), control.payload_of(payload, file)

    async def work(client: "Client") -> None:
        sending = client.signal(run, name, value, event=event, index=index, id=signal_id, wait=wait)
        await control.send(client, run, sending, patience, output)

    with_client(work, namespace, context, kubeconfig)


def update(
    run: Run,
    name: Name,
    payload: Payload = None,
    file: PayloadFile = None,
    signal_id: SignalId = None,
    timeout: Timeout = None,
    output: Output = None,
    namespace: Namespace = None,
    context: KubeContext = None,
    kubeconfig: Kubeconfig = None,
) -> None:
    """Send a program an update, and print its reply."""
    from stepwell.cli.commands import control
    from stepwell.cli.commands.waiting import Patience

    patience, value = Patience(timeout), control.payload_of(payload, file)

    async def work(client: "Client") -> None:
        await control.update(client, run, client.update(run, name, value, id=signal_id), patience, output)

    with_client(work, namespace, context, kubeconfig)


def query(
    run: Run,
    name: Name,
    pairs: Annotated[list[str] | None, typer.Argument(metavar="ARGUMENT=VALUE")] = None,
    output: Output = None,
    namespace: Namespace = None,
    context: KubeContext = None,
    kubeconfig: Kubeconfig = None,
) -> None:
    """Ask a program one of its queries."""
    from stepwell.cli.commands import control

    arguments = control.arguments_of(pairs or [])
    control.print_value(with_client(lambda to: to.query(run, name, arguments), namespace, context, kubeconfig), output)


def _decision(verb: str, summary: str) -> Callable[..., None]:
    def command(
        run: Run,
        step: Annotated[
            str | None, typer.Argument(metavar="STEP", help="Default: the one open gate.", autocompletion=step_names)
        ] = None,
        comment: Annotated[str | None, typer.Option("--comment", "-m", metavar="TEXT", help="Why.")] = None,
        wait: Delivery = True,
        timeout: Timeout = None,
        output: Output = None,
        namespace: Namespace = None,
        context: KubeContext = None,
        kubeconfig: Kubeconfig = None,
    ) -> None:
        from stepwell.cli.commands import control
        from stepwell.cli.commands.waiting import Patience

        patience = Patience(timeout, waits=wait)

        async def work(client: "Client") -> None:
            sending = getattr(client, verb)(run, step, comment=comment, wait=wait)
            await control.send(client, run, sending, patience, output)

        with_client(work, namespace, context, kubeconfig)

    command.__name__, command.__doc__ = verb, summary
    return command


def _change(verb: str, verdict: str, summary: str) -> Callable[..., None]:
    def command(
        runs: Runs,
        note: Note = None,
        output: NamedOutput = None,
        namespace: Namespace = None,
        context: KubeContext = None,
        kubeconfig: Kubeconfig = None,
    ) -> None:
        from stepwell.cli.commands import control

        async def work(client: "Client") -> None:
            await control.change(runs, partial(getattr(client, verb), note=note), verdict, output)

        with_client(work, namespace, context, kubeconfig)

    command.__name__, command.__doc__ = verb, summary
    return command


def requeue(
    runs: Runs,
    output: NamedOutput = None,
    namespace: Namespace = None,
    context: KubeContext = None,
    kubeconfig: Kubeconfig = None,
) -> None:
    """Try now the steps that are backing off or deferred."""
    from stepwell.cli.commands import control

    with_client(lambda to: control.change(runs, to.requeue, "requeued", output), namespace, context, kubeconfig)


COMMANDS = (
    signal,
    update,
    query,
    _decision("approve", "Approve a step, as yourself."),
    _decision("reject", "Reject a step, as yourself."),
    _change("suspend", "suspended", "Have runs start nothing new."),
    _change("resume", "resumed", "Let suspended runs go on."),
    _change("cancel", "cancelled", "Stop runs, which then clean up."),
    replay,
    requeue,
)
