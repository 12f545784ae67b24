"""The MCP tools. Agents read their docstrings and their arguments' descriptions, so those are part of the interface."""

import asyncio
import contextlib
from collections import deque
from collections.abc import Awaitable, Callable
from dataclasses import asdict
from functools import partial
from typing import Annotated, Any, Literal

from pydantic import Field

from stepwell.agent.truncation import RESULT_BYTES, size_of
from stepwell.api.values import Object
from stepwell.client import Client, ClientError, UnavailableError
from stepwell.engine.plan.catalog import Catalog
from stepwell.local.bundle import check_children, check_run_inputs, read_sources
from stepwell.manifests import parse_documents
from stepwell.runtime.sandbox.pool import Sandbox
from stepwell.views.runs import run_summary

Run = Annotated[str, Field(description="The run's name, or WORKFLOW/KEY for a run that has a business key.")]
Namespace = Annotated[str, Field(description="Leave it out for the server's own.")]
Payloads = Annotated[bool, Field(description="Include inputs and outputs, which may be large or confidential.")]
OneStep = Annotated[str, Field(description="Only this step. An item of a forEach step is NAME[INDEX].")]
Gate = Annotated[str, Field(description="The approval step, or NAME[INDEX]. Leave it out while only one is open.")]
Comment = Annotated[str, Field(description="Why. It is recorded in the run.")]
Payload = Annotated[Any, Field(description="Any JSON value.")]
MessageId = Annotated[
    str, Field(description="Lower-case letters, digits and `-`. Calls with one id send once, so they can be retried.")
]
Limit = Annotated[int, Field(ge=1, le=200, description="The most entries to return.")]
Offset = Annotated[int, Field(ge=0, description="How many entries to pass over.")]
Seconds = Annotated[float, Field(ge=0, le=300, description="The longest time to wait.")]
_SEND_SECONDS = 30


class Tools:
    def __init__(self, client: Callable[[str], Awaitable[Client]], catalog: Catalog) -> None:
        self._client, self._catalog = client, catalog

    async def validate(
        self, manifest: Annotated[str, Field(description="The text itself, as YAML or JSON: one or more resources.")]
    ) -> Object:
        """Check Workflows and WorkflowRuns without applying them, and list every problem with its line, column, field
        and remedy. It needs no cluster. A run's input is checked if its Workflow is in the text too. `warnings` lists
        what is legal but almost surely wrong."""
        load = partial(parse_documents, manifest.encode(errors="replace"), "manifest")
        bundle = await asyncio.to_thread(read_sources, [load], self._catalog)
        if not bundle.findings and not bundle.checked:
            raise ClientError("manifest: there is no Workflow or WorkflowRun in it; give the text of one")
        with contextlib.closing(Sandbox()) as sandbox:
            await sandbox.run("", "", lambda: check_run_inputs(bundle, sandbox.evaluate))
        check_children(bundle)
        problems, warnings = (
            [{key: value for key, value in asdict(each).items() if key not in ("file", "severity")} for each in found]
            for found in (sorted(bundle.findings), sorted(bundle.warnings))
        )
        verdict = {"valid": not problems, "resources": bundle.checked, "problems": problems}
        return verdict | ({"warnings": warnings} if warnings else {})

    async def list_workflows(self, offset: Offset = 0, limit: Limit = 50, namespace: Namespace = "") -> Object:
        """List the Workflows that can be started, each with its description, the schema of its input, and whether it
        is ready."""
        found = await (await self._client(namespace)).workflows()
        return {"items": found[offset : offset + limit], "total": len(found), "offset": offset}

    async def list_runs(
        self,
        workflow: Annotated[str, Field(description="Only this Workflow's runs.")] = "",
        phase: Annotated[str, Field(description="Such as Running, Waiting, Succeeded, Failed or Cancelled.")] = "",
        labels: Annotated[str, Field(description="A Kubernetes label selector.")] = "",
        archived: Annotated[bool, Field(description="Ask the Postgres mirror, which has deleted runs too.")] = False,
        payloads: Payloads = False,
        limit: Limit = 25,
        cursor: Annotated[str, Field(description="From the page before.")] = "",
        namespace: Namespace = "",
    ) -> Object:
        """List a page of runs, by name, or the newest first if `archived`. A `cursor` in the result means more."""
        return await (await self._client(namespace)).runs(
            workflow=workflow or None,
            phase=phase or None,
            labels=labels,
            archived=archived,
            payloads=payloads,
            limit=limit,
            cursor=cursor,
        )

    async def get_run(self, run: Run, payloads: Payloads = False, namespace: Namespace = "") -> Object:
        """Show a run: its phase and the reason for it, its steps, and the approvals that it waits for."""
        return await (await self._client(namespace)).get(run, payloads=payloads)

    async def list_steps(
        self,
        run: Run,
        of: Annotated[str, Field(description="A forEach step, to list its items instead.")] = "",
        phase: Annotated[
            Literal[
                "",
                "Pending",
                "Running",
                "Waiting",
                "Retrying",
                "Deferred",
                "Succeeded",
                "Failed",
                "Skipped",
                "Cancelled",
            ],
            Field(description="Only those in this phase."),
        ] = "",
        offset: Offset = 0,
        limit: Limit = 50,
        payloads: Payloads = False,
        namespace: Namespace = "",
    ) -> Object:
        """List a page of a large run's steps, or of one step's items, such as those that failed."""
        client = await self._client(namespace)
        return await client.steps(
            run, of=of or None, phase=phase or None, offset=offset, limit=limit, payloads=payloads
        )

    async def get_step(
        self,
        run: Run,
        step: Annotated[str, Field(description="Its name, or NAME[INDEX] for an item.")],
        payloads: Payloads = False,
        namespace: Namespace = "",
    ) -> Object:
        """Show one step of a run, with its attempts and their errors."""
        return await (await self._client(namespace)).step(run, step, payloads=payloads)

    async def history(
        self,
        run: Run,
        step: OneStep = "",
        offset: Offset = 0,
        limit: Limit = 100,
        payloads: Payloads = False,
        namespace: Namespace = "",
    ) -> Object:
        """List what happened in a run, the oldest first. A `nextOffset` in the result means more."""
        events, position = list[Object](), 0
        async for event in (await self._client(namespace)).history(run, step=step or None, payloads=payloads):
            if len(events) == limit:
                return {"events": events, "nextOffset": position}
            if (position := position + 1) > offset:
                events.append(event)
        return {"events": events}

    async def logs(self, run: Run, step: OneStep = "", limit: Limit = 100, namespace: Namespace = "") -> Object:
        """Read the last lines that a run's Jobs, actions and program have logged, a step at a time. A line of the level
        `notice` says why a log is missing. If `truncated` is set, ask for one step."""
        lines, count = deque[Object](maxlen=limit), 0
        async for line in (await self._client(namespace)).logs(run, step or None, tail=limit + 1):
            lines.append(line)
            count += 1
        while len(lines) > 1 and size_of(list(lines)) > RESULT_BYTES * 0.9:
            lines.popleft()
        return {"lines": list(lines)} | ({"truncated": "earlier lines are left out"} if count > len(lines) else {})

    async def explain(self, run: Run, namespace: Namespace = "") -> Object:
        """Say why a run is where it is: what it waits for, what failed, who can approve, and the commands that would
        move it on. Begin here when a run is stuck or has failed."""
        return await (await self._client(namespace)).explain(run)

    async def graph(
        self,
        run: Annotated[str, Field(description="A run, to see how far it has come. Give this or `workflow`.")] = "",
        workflow: Annotated[str, Field(description="A Workflow's name.")] = "",
        payloads: Payloads = False,
        namespace: Namespace = "",
    ) -> Object:
        """Give the steps of a run or a Workflow as nodes and edges. In a run, each edge is chosen, skipped, pending or
        blocked."""
        if bool(run) == bool(workflow):
            raise ClientError("give either `run` or `workflow`")
        if workflow and payloads:
            raise ClientError("only a run has payloads; give `run`, or leave `payloads` out")
        client = await self._client(namespace)
        return await (client.graph(run, payloads=payloads) if run else client.workflow_graph(workflow))

    async def wait(
        self, run: Run, seconds: Seconds = 30, payloads: Payloads = False, namespace: Namespace = ""
    ) -> Object:
        """Wait until a run has ended, or for `seconds`, and give its summary. If `finished` is false, the run goes on:
        wait again, or explain it, since it may need a signal or an approval."""
        client = await self._client(namespace)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await client.wait(run)
        record = await client.record(run)
        summary = run_summary(record.resource, archived=record.archived, payloads=payloads)
        return summary | {"finished": record.state.end is not None}

    async def query(
        self,
        run: Run,
        name: Annotated[str, Field(description="The query's name.")],
        arguments: Annotated[dict[str, Any] | None, Field(description="The query's arguments.")] = None,
        namespace: Namespace = "",
    ) -> Object:
        """Ask a question that a run's Python program declares. It changes nothing."""
        return {"result": await (await self._client(namespace)).query(run, name, arguments)}

    async def start(
        self,
        workflow: Annotated[str, Field(description="The Workflow's name.")],
        input: Annotated[dict[str, Any] | None, Field(description="As list_workflows describes it.")] = None,  # noqa: A002
        key: Annotated[
            str, Field(description="A business key, such as an order's number. Give one so that a retry is safe.")
        ] = "",
        note: Comment = "",
        namespace: Namespace = "",
    ) -> Object:
        """Start a run, which does real work, and return at once. If a run already has the `key`, that one is returned,
        with `created` false, and `input` is not used."""
        return await (await self._client(namespace)).start(workflow, input, key=key or None, note=note or None)

    async def replay(
        self,
        run: Run,
        start_from: Annotated[
            Literal["Start", "Failure", "Step", "Compensation"],
            Field(description="Failure keeps what succeeded. Step also runs `step` again. Start runs everything."),
        ],
        step: Annotated[str, Field(description="With Step: the step to run again, with what follows it.")] = "",
        current: Annotated[bool, Field(description="Use the Workflow as it is now, as after a fix.")] = False,
        input: Annotated[dict[str, Any] | None, Field(description="Only the inputs to change.")] = None,  # noqa: A002
        note: Comment = "",
        namespace: Namespace = "",
    ) -> Object:
        """Run a finished run again, as a new run that does real work, and return at once. `explain` says which replays
        are possible. One that would repeat an irreversible step fails as UnsafeReplay, and only a person can allow
        it."""
        return await (await self._client(namespace)).replay(
            run, from_=start_from, step=step or None, current=current, input=input, note=note or None
        )

    async def signal(
        self,
        run: Run,
        name: Annotated[str, Field(description="The signal's name.")],
        payload: Payload = None,
        event: Annotated[str, Field(description="One of the waiting step's `events`, to choose its route.")] = "",
        index: Annotated[int | None, Field(ge=0, description="The forEach item that it is for.")] = None,
        id: MessageId = "",  # noqa: A002
        namespace: Namespace = "",
    ) -> Object:
        """Send a run a signal, and wait until the run has stored it. It is kept until a step waits for it."""
        client = await self._client(namespace)
        return dict(
            await _with_timeout(client.signal(run, name, payload, event=event or None, index=index, id=id or None))
        )

    async def update(
        self,
        run: Run,
        name: Annotated[str, Field(description="The update's name.")],
        payload: Payload = None,
        id: MessageId = "",  # noqa: A002
        namespace: Namespace = "",
    ) -> Object:
        """Ask a run's Python program to change something, and give its reply. The program may refuse."""
        return {"reply": await _with_timeout((await self._client(namespace)).update(run, name, payload, id=id or None))}

    async def approve(self, run: Run, step: Gate = "", comment: Comment = "", namespace: Namespace = "") -> Object:
        """Approve a step that waits for a decision. This is recorded as the decision of the user whose credentials the
        server has, and cannot be taken back: do it only when that user has told you to."""
        client = await self._client(namespace)
        return dict(await _with_timeout(client.approve(run, step or None, comment=comment or None)))

    async def reject(self, run: Run, step: Gate = "", comment: Comment = "", namespace: Namespace = "") -> Object:
        """Reject a step that waits for a decision, which may fail the run. This is recorded as the decision of the user
        whose credentials the server has, and cannot be taken back: do it only when that user has told you to."""
        client = await self._client(namespace)
        return dict(await _with_timeout(client.reject(run, step or None, comment=comment or None)))

    async def cancel(self, run: Run, note: Comment = "", namespace: Namespace = "") -> Object:
        """Cancel a run for good: its steps are stopped, and then its compensations and `finally` steps run. It returns
        at once; use `wait` to see the end."""
        return await (await self._client(namespace)).cancel(run, note=note or None)


async def _with_timeout(sending: Awaitable[Any]) -> Any:
    try:
        async with asyncio.timeout(_SEND_SECONDS):
            return await sending
    except TimeoutError:
        raise UnavailableError(
            f"no answer came in {_SEND_SECONDS}s, and the message may still take effect; "
            "look at the run before sending it again, or repeat the call if it had an `id`"
        ) from None
