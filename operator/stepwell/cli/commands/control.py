"""The bodies of `stepwell start` and `replay`, and of the commands that change a run or send it a message."""

from collections.abc import Awaitable, Callable, Coroutine, Sequence
from typing import Any

from stepwell.api.values import Json, Object
from stepwell.cli.commands.read import exit_code, qualified
from stepwell.cli.commands.start_files import StartFiles
from stepwell.cli.commands.waiting import Waiter
from stepwell.cli.errors import UsageError
from stepwell.cli.input_flags import gather_input, parse_payload, read_documents
from stepwell.cli.output.data import Format, print_data, print_value
from stepwell.cli.output.terminal import print_err, print_out
from stepwell.cli.output.tree import cause_of
from stepwell.client import Client, ClientError
from stepwell.client.errors import DiffersError

_STILL_PENDING = "If it was sent, it is kept and will be delivered: see `kubectl get workflowsignals`."


async def start(
    client: Client,
    workflow: str | None,
    files: StartFiles,
    *,
    input_file: str | None,
    pairs: Sequence[str],
    labels: Sequence[str],
    apply: bool,
    options: Object,
) -> Object:
    """`options` are passed on to the client."""
    if apply and not files.workflows:
        raise UsageError("--apply has no Workflow to apply; give its file with -f")
    workflow, base = files.choose(workflow)
    version = options["version"] or (base["spec"].get("version") if base else None)
    file_spec = files.workflows.get(workflow, {}).get("spec")
    spec = (
        file_spec
        if file_spec and version in (None, file_spec.get("version"))
        else await client.definition(workflow, version)
    )
    given, parsed_labels = files.input | gather_input(spec.get("input", {}), input_file, pairs), _labels(labels)
    for name, manifest in files.workflows.items():
        try:
            print_err(f"workflow/{name} {await client.apply(manifest, replace=apply)}")
        except DiffersError:
            raise UsageError(
                f"the cluster's Workflow {name!r} differs from the file's; add --apply to replace it, "
                "or leave the file out to start the cluster's"
            ) from None
    run = await client.start(workflow, given, labels=parsed_labels, base=base, **options)
    if not run["created"] and (given or base):
        remedy = "give another --key, or replay it" if options["key"] else "give another --name"
        print_err(f"Nothing is started, and this input is not used: the run exists. For a new one, {remedy}.")
    return run


async def replay_input(
    client: Client, run: str, current: bool, version: str | None, input_file: str | None, pairs: Sequence[str]
) -> Object:
    """The inputs to change, typed by the definition that the replay will use."""
    if input_file is None and not pairs:
        return {}
    source = await client.record(run)
    if current or version or source.plan is None:
        spec = await client.definition(source.resource["spec"]["workflow"], version)
    else:
        spec = source.plan.source
    return gather_input(spec.get("input", {}), input_file, pairs)


def _labels(pairs: Sequence[str]) -> dict[str, str]:
    if bad := next((pair for pair in pairs if "=" not in pair), None):
        raise UsageError(f"--label {bad!r} is not NAME=VALUE; write it as in --label team=billing")
    return dict(pair.split("=", 1) for pair in pairs)


async def report(client: Client, run: Object, waiter: Waiter | None, output: str | None) -> int:
    """Print a run that was just started. With a `waiter`, wait for its end and print that, as `stepwell run` does."""
    name = run["name"]
    outcome = "created" if run["created"] else "exists in the mirror" if run["archived"] else "exists"
    if waiter is None:
        _print_run(run, outcome, output)
        return 0
    print_err(f"{qualified(name)} {outcome}")
    ended = await waiter.wait(client, name, client.wait(name), f"run {name!r} to end", "The run goes on.")
    print_err(": ".join(filter(None, (f"{qualified(name)} {ended['phase']}", cause_of(ended)))))
    if output:
        _print_run(ended | {"created": run["created"]}, outcome, output)
    elif "output" in ended:
        print_value(ended["output"], None)
    return exit_code(ended)


def _print_run(run: Object, outcome: str, output: str | None) -> None:
    if output in tuple(Format):
        print_data(run, output)
    else:
        print_out(qualified(run["name"]) + ("" if output else f" {outcome}"))


async def change(
    runs: Sequence[str], act: Callable[[str], Awaitable[Object]], outcome: str, output: str | None
) -> None:
    """Goes on to the other runs if one cannot be changed, as when it has just ended."""
    failure = None
    for run in runs:
        try:
            _print_run(await act(run), outcome, output)
        except ClientError as error:
            if failure:
                print_err(f"error: {failure}")
            failure = error
    if failure:
        raise failure


async def send(
    client: Client, run: str, sending: Coroutine[Any, Any, Object], waiter: Waiter, output: str | None
) -> None:
    sent = await waiter.wait(client, run, sending, f"run {run!r} to take the message", _STILL_PENDING)
    if output:
        print_data(sent, output)
    else:
        print_out(f"{qualified(sent['run'])}: {_describe_delivery(sent)}")


def _describe_delivery(sent: Object) -> str:
    is_pending = sent["phase"] == "Pending"
    if "step" not in sent:
        return f"signal {sent['signal']} {'sent' if is_pending else 'delivered'}"
    if is_pending:
        return f"{'approval' if sent['decision'] == 'approved' else 'rejection'} of step {sent['step']} sent"
    outcome = f"step {sent['step']} {sent['decision']}"
    if "approvedBy" in sent:
        return f"{outcome}; the quorum is not met yet ({len(sent['approvedBy'])} of {sent['quorum']})"
    return f"{outcome}; the quorum is met" if sent.get("quorumMet") else outcome


async def update(
    client: Client, run: str, asking: Coroutine[Any, Any, Json], waiter: Waiter, output: str | None
) -> None:
    print_value(await waiter.wait(client, run, asking, f"run {run!r} to answer", _STILL_PENDING), output)


def payload_of(text: str | None, file: str | None) -> Json:
    if file is None:
        return parse_payload(text)
    if text is not None:
        raise UsageError("there is both a payload and -f; keep one")
    documents = read_documents(file)
    if len(documents) != 1:
        raise UsageError(f"{file} must hold one value, in YAML or JSON")
    return documents[0].value


def arguments_of(pairs: Sequence[str]) -> Object:
    if bad := next((pair for pair in pairs if "=" not in pair), None):
        raise UsageError(f"{bad!r} is not NAME=VALUE; write a query's argument as in times=2")
    return {name: parse_payload(text) for name, _, text in (pair.partition("=") for pair in pairs)}
