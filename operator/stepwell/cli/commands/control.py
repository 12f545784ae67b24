"""`stepwell start`, `replay`, and the commands that change a run or send it a message."""

import json
from collections.abc import Awaitable, Callable, Coroutine, Sequence
from typing import Any

from stepwell.api.values import Json, Object
from stepwell.cli.commands.read import exit_code, qualified
from stepwell.cli.commands.start_files import StartFiles
from stepwell.cli.commands.waiting import Patience
from stepwell.cli.connection import Format, print_data
from stepwell.cli.errors import UsageError
from stepwell.cli.input_flags import gather_input
from stepwell.cli.local_run.script import parse_payload
from stepwell.cli.output.terminal import remark, say
from stepwell.cli.output.tree import cause_of
from stepwell.client import Client, ClientError
from stepwell.client.errors import DiffersError
from stepwell.manifests import ManifestError, load_documents

_KEPT = "If it was sent, it is kept and will be delivered: see `kubectl get workflowsignals`."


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
    filed = files.workflows.get(workflow, {}).get("spec")
    spec = filed if filed and version in (None, filed.get("version")) else await client.definition(workflow, version)
    given, tags = files.input | gather_input(spec.get("input", {}), input_file, pairs), _labels(labels)
    for name, manifest in files.workflows.items():
        try:
            remark(f"workflow/{name} {await client.apply(manifest, replace=apply)}")
        except DiffersError:
            raise UsageError(
                f"the cluster's Workflow {name!r} differs from the file's; add --apply to replace it, "
                "or leave the file out to start the cluster's"
            ) from None
    run = await client.start(workflow, given, labels=tags, base=base, **options)
    if not run["created"] and (given or base):
        remedy = "give another --key, or replay it" if options["key"] else "give another --name"
        remark(f"Nothing is started, and this input is not used: the run exists. For a new one, {remedy}.")
    return run


def _labels(pairs: Sequence[str]) -> dict[str, str]:
    if bad := next((pair for pair in pairs if "=" not in pair), None):
        raise UsageError(f"--label {bad!r} is not NAME=VALUE; write it as in --label team=billing")
    return dict(pair.split("=", 1) for pair in pairs)


async def report(client: Client, run: Object, patience: Patience | None, output: str | None) -> int:
    """Tells of a run that was just started. With `patience`, of its end, as `stepwell run` does."""
    name = run["name"]
    verdict = "created" if run["created"] else "exists in the mirror" if run["archived"] else "exists"
    if patience is None:
        _print_run(run, verdict, output)
        return 0
    remark(f"{qualified(name)} {verdict}")
    ended = await patience.wait(client, name, client.wait(name), f"run {name!r} to end", "The run goes on.")
    remark(": ".join(filter(None, (f"{qualified(name)} {ended['phase']}", cause_of(ended)))))
    if output:
        _print_run(ended | {"created": run["created"]}, verdict, output)
    elif "output" in ended:
        print_value(ended["output"], None)
    return exit_code(ended)


def _print_run(run: Object, verdict: str, output: str | None) -> None:
    if output in tuple(Format):
        print_data(run, output)
    else:
        say(qualified(run["name"]) + ("" if output else f" {verdict}"))


async def change(
    runs: Sequence[str], act: Callable[[str], Awaitable[Object]], verdict: str, output: str | None
) -> None:
    """One that cannot be changed, as when it has just ended, does not spare the others."""
    failure = None
    for run in runs:
        try:
            _print_run(await act(run), verdict, output)
        except ClientError as error:
            if failure:
                remark(f"error: {failure}")
            failure = error
    if failure:
        raise failure


async def send(
    client: Client, run: str, sending: Coroutine[Any, Any, Object], patience: Patience, output: str | None
) -> None:
    sent = await patience.wait(client, run, sending, f"run {run!r} to take the message", _KEPT)
    if output:
        print_data(sent, output)
    else:
        say(f"{qualified(sent['run'])}: {_fate(sent)}")


def _fate(sent: Object) -> str:
    is_pending = sent["phase"] == "Pending"
    if "step" not in sent:
        return f"signal {sent['signal']} {'sent' if is_pending else 'delivered'}"
    if is_pending:
        return f"{'approval' if sent['decision'] == 'approved' else 'rejection'} of step {sent['step']} sent"
    verdict = f"step {sent['step']} {sent['decision']}"
    if "approvedBy" in sent:
        return f"{verdict}; the quorum is not met yet ({len(sent['approvedBy'])} of {sent['quorum']})"
    return f"{verdict}; the quorum is met" if sent.get("quorumMet") else verdict


async def update(
    client: Client, run: str, asking: Coroutine[Any, Any, Json], patience: Patience, output: str | None
) -> None:
    print_value(await patience.wait(client, run, asking, f"run {run!r} to answer", _KEPT), output)


def print_value(value: Json, output: str | None) -> None:
    if output:
        print_data(value, output)
    else:
        say(json.dumps(value, indent=2, ensure_ascii=False))


def payload_of(text: str | None, file: str | None) -> Json:
    if file is None:
        return parse_payload(text)
    if text is not None:
        raise UsageError("there is both a payload and -f; keep one")
    try:
        documents = load_documents(file)
    except ManifestError as error:
        raise UsageError(str(error)) from None
    if len(documents) != 1:
        raise UsageError(f"{file} must hold one value, in YAML or JSON")
    return documents[0].value


def arguments_of(pairs: Sequence[str]) -> Object:
    if bad := next((pair for pair in pairs if "=" not in pair), None):
        raise UsageError(f"{bad!r} is not NAME=VALUE; write a query's argument as in times=2")
    return {name: parse_payload(text) for name, _, text in (pair.partition("=") for pair in pairs)}
