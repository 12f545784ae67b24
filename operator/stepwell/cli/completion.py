"""Completes the names of runs and Workflows, for shells and for `kubectl stepwell`."""

import contextlib
import io
import os
import shlex
from collections.abc import Awaitable, Callable, Sequence
from typing import TYPE_CHECKING

import typer

if TYPE_CHECKING:
    from stepwell.client import Client

VARIABLE = "_STEPWELL_COMPLETE"
_SECONDS = 3
_FILES_TOO, _NO_FILES = ":0", ":4"
"""The last line of the reply, which tells kubectl whether to offer file names."""


def run_names(ctx: typer.Context) -> list[str]:
    from stepwell.api.names import RUN

    return _from_cluster(ctx, lambda client: client.cluster.names(RUN, client.namespace))


def workflow_names(ctx: typer.Context) -> list[str]:
    from stepwell.api.names import WORKFLOW

    return _from_cluster(ctx, lambda client: client.cluster.names(WORKFLOW, client.namespace))


def step_names(ctx: typer.Context) -> list[str]:
    async def names(client: "Client") -> list[str]:
        return [step["name"] for step in (await client.get(ctx.params.get("run") or ""))["steps"]]

    return _from_cluster(ctx, names)


def _from_cluster(ctx: typer.Context, ask: "Callable[[Client], Awaitable[list[str]]]") -> list[str]:
    """Empty if the cluster fails or is slow, since an error message would corrupt the line that is being typed."""
    import asyncio

    from stepwell.client import ClientError, connect

    async def names() -> list[str]:
        where = {flag: ctx.params.get(flag) for flag in ("namespace", "context", "kubeconfig")}
        async with asyncio.timeout(_SECONDS), connect(**where) as client:
            return await ask(client)

    try:
        return asyncio.run(names())
    except (ClientError, TimeoutError):
        return []


def complete_for_kubectl(app: typer.Typer, words: Sequence[str]) -> None:
    """Runs Typer's bash completion, and prints the result as kubectl wants it. The last word is being typed."""
    line = ["stepwell", *(words or [""])]
    os.environ.update({VARIABLE: "complete_bash", "COMP_WORDS": shlex.join(line), "COMP_CWORD": str(len(line) - 1)})
    with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.suppress(SystemExit):
        app(prog_name="stepwell", complete_var=VARIABLE)
    choices = printed.getvalue().split()
    print(*choices, _NO_FILES if choices else _FILES_TOO, sep="\n")
