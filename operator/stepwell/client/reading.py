"""The client's methods that list, read and watch Workflows and runs."""

import contextlib
from collections.abc import AsyncIterator
from functools import partial
from itertools import islice
from typing import Any

from stepwell.api.names import RUN, WORKFLOW, Ref, is_object_name, revision, status_of
from stepwell.api.run import RunPhase, StepPhase
from stepwell.api.selectors import BadSelectorError, parse_selector
from stepwell.api.values import Json, Object
from stepwell.client.archive import Archive
from stepwell.client.children import with_children
from stepwell.client.cluster import Cluster
from stepwell.client.errors import ClientError, NotFoundError, UnavailableError, translated
from stepwell.client.facts import GapError, each_fact
from stepwell.client.records import Records
from stepwell.engine.definition.problems import suggest
from stepwell.engine.plan.step_path import parse_step
from stepwell.engine.state.facts import AnyFact
from stepwell.runtime.storage.child_runs import is_finished
from stepwell.runtime.storage.definitions import read_definition
from stepwell.views import history, runs
from stepwell.views.record import RunRecord

_OPEN_PHASES = (RunPhase.WAITING, RunPhase.RUNNING, RunPhase.SUSPENDED)
_BAD_CURSOR = ("invalid continue token", "cursor: ")
"""How the API server's and the operator's messages about a bad cursor begin."""
_EVENTS_OF_A_STEP = 5000


class ReadMethods:
    """A run is given by its name, or as WORKFLOW/KEY. Results are plain JSON, and failures are ClientErrors."""

    def __init__(self, cluster: Cluster, archive: Archive, records: Records, namespace: str) -> None:
        self.cluster, self.archive, self.records, self.namespace = cluster, archive, records, namespace

    async def workflows(self, *, all_namespaces: bool = False) -> list[Object]:
        return [runs.workflow_summary(each) async for each in self.cluster.all(WORKFLOW, self._scope(all_namespaces))]

    async def workflow(self, name: str) -> Object:
        """The resource itself."""
        if found := await self.cluster.get(WORKFLOW, self.namespace, name):
            return found
        raise NotFoundError(f"there is no Workflow {name!r} in namespace {self.namespace!r}; check both, or apply it")

    async def definition(self, name: str, version: str | None = None) -> Object:
        """The Workflow's `spec`, now or as it was at that version."""
        workflow = await self.workflow(name)
        if version in (None, workflow["spec"].get("version")):
            return dict(workflow["spec"])
        kept = {each["version"]: each["fingerprint"] for each in status_of(workflow).get("versions", [])}
        if version not in kept:
            remedy = suggest(str(version), kept) if kept else "it has none"
            raise NotFoundError(f"Workflow {name!r} has no version {version!r}; {remedy}")
        with translated():
            return await read_definition(self.cluster.store, self.namespace, kept[version])

    async def runs(
        self,
        *,
        workflow: str | None = None,
        phase: str | None = None,
        labels: str = "",
        all_namespaces: bool = False,
        archived: bool = False,
        payloads: bool = False,
        limit: int = 500,
        cursor: str = "",
    ) -> Object:
        """One page: `items`, and a `cursor` if there are more. The cluster lists by name; the mirror, which has the
        `archived` runs, the newest first. `labels` is a selector, as for kubectl."""
        if phase is not None and phase not in tuple(RunPhase):
            raise ClientError(f"{phase!r} is not a phase; {suggest(phase, [each.value for each in RunPhase])}")
        if workflow is not None and not is_object_name(workflow):
            raise ClientError(
                f"{workflow[:80]!r} is not a Workflow's name; use lower-case letters, digits, `-` and `.`"
            )
        _check_selector(labels)
        if archived:
            filters = {"workflow": workflow, "phase": phase, "labels": labels, "payloads": payloads}
            page = self.archive.runs(self.namespace, filters | {"allNamespaces": all_namespaces}, limit, cursor)
        else:
            query = {
                "labelSelector": labels,
                "fieldSelector": _fields(workflow, phase),
                "limit": str(limit),
                "continue": cursor,
            }
            page = self.cluster.page(RUN, self._scope(all_namespaces), query)
        try:
            found, cursor = await page
        except ClientError as error:
            if cursor and str(error).startswith(_BAD_CURSOR):
                raise ClientError("cursor: this listing did not give it; copy it whole, or leave it out") from None
            raise
        return {
            "items": [runs.run_summary(each, archived=archived, payloads=payloads) for each in found],
            "cursor": cursor,
        }

    async def each_run(self, **filters: Any) -> AsyncIterator[Object]:
        """As `runs`, through every page."""
        page: Object = {"cursor": ""}
        while True:
            page = await self.runs(**filters, cursor=page["cursor"])
            for run in page["items"]:
                yield run
            if not page["cursor"]:
                return

    async def record(self, run: str) -> RunRecord:
        return await self.records.read(self.namespace, run)

    async def get(self, run: str, *, payloads: bool = False, children: bool = False) -> Object:
        """With `children`, a step that started a run has that run as its `child`."""
        record, view = await self.record(run), partial(runs.run_detail, payloads=payloads)
        return await with_children(record, self.record, view) if children else view(record)

    async def steps(
        self,
        run: str,
        *,
        of: str | None = None,
        phase: str | None = None,
        offset: int = 0,
        limit: int = 100,
        payloads: bool = False,
    ) -> Object:
        """A page of the run's steps, or of the items `of` one."""
        if phase is not None and phase not in tuple(StepPhase):
            raise ClientError(f"{phase!r} is not a step's phase; {suggest(phase, [each.value for each in StepPhase])}")
        record = await self.record(run)
        if of is not None:
            require_step(record, of)
        return runs.step_page(record, of, phase, offset, limit, payloads=payloads)

    async def step(self, run: str, name: str, *, payloads: bool = True) -> Object:
        """With `history`, its attempts. The run's state knows only the latest."""
        record, past = await self.record(run), list[AnyFact]()
        require_step(record, name)
        if record.state.step(name).attempts > 1:
            with contextlib.suppress(ClientError):
                async for fact in self.facts(record.ref, name):
                    past.append(fact)
                    if len(past) == _EVENTS_OF_A_STEP:
                        break
        attempts = history.attempts_of(record.state.step(name), past)
        return runs.step_summary(record, name, payloads=payloads) | {"history": attempts}

    async def history(self, run: str, *, step: str | None = None, payloads: bool = False) -> AsyncIterator[Object]:
        """Every event so far. For those that the mirror cannot give, an outline from the run's state, whose events
        say `outline`."""
        record, reached = await self.record(run), 0
        if step is not None and not record.state.continued:
            require_step(record, step)
        try:
            async for fact in self.facts(record.ref, step):
                reached = max(reached, fact.seq)
                yield history.event_view(fact, payloads=payloads)
        except (UnavailableError, NotFoundError) as error:
            if reached and not isinstance(error, GapError):
                raise
            for fact in history.outline(record.state):
                if fact.seq > reached and history.is_about(fact, step):
                    yield history.event_view(fact, payloads=payloads) | {"outline": True}

    def facts(self, run: Ref, step: str | None = None) -> AsyncIterator[AnyFact]:
        """The run's events, as the engine's own facts."""
        return each_fact(self.cluster.store, self.archive, run, step)

    async def follow(self, run: str) -> AsyncIterator[RunRecord]:
        """The run now and as it changes, until it has ended. A slow reader skips versions."""
        record = await self.record(run)
        yield record
        if record.archived or is_finished(record.resource):
            return
        async for resource in self.cluster.versions(RUN, record.ref):
            if revision(resource) > revision(record.resource):
                latest = (
                    resource if is_finished(resource) else await self.cluster.get(RUN, self.namespace, record.ref.name)
                )
                yield (record := await self.records.of(latest or resource))
            if is_finished(record.resource):
                return
        # Its retention may be so short that it was deleted as it ended.
        if not is_finished((record := await self.record(record.ref.name)).resource):
            raise NotFoundError(f"run {record.ref.name!r} was deleted before it ended")
        yield record

    async def watch(self, run: str, *, payloads: bool = False) -> AsyncIterator[Object]:
        async for record in self.follow(run):
            yield runs.run_detail(record, payloads=payloads)

    async def wait(self, run: str) -> Object:
        """The summary, with payloads, once the run has ended in any way. Bound it with asyncio.timeout."""
        if resource := await self.records.live(self.namespace, run):
            async for latest in self.cluster.versions(RUN, Ref.of(resource)):
                if is_finished(latest):
                    return runs.run_summary(latest, payloads=True)
            run = Ref.of(resource).name
        record = await self.record(run)
        if not is_finished(record.resource):
            raise NotFoundError(f"run {record.ref.name!r} was deleted before it ended")
        return runs.run_summary(record.resource, archived=record.archived, payloads=True)

    async def approvals(self, *, all_namespaces: bool = False) -> list[Object]:
        """The open gates, the oldest first."""
        gates = []
        for phase in _OPEN_PHASES:
            async for resource in self.cluster.all(RUN, self._scope(all_namespaces), fields=_fields(None, phase)):
                if _may_have_gate(resource["status"]):
                    gates += list(runs.open_gates(await self.records.of(resource)))
        return sorted(gates, key=lambda gate: gate["openedAt"])

    async def query(self, run: str, name: str, arguments: Object | None = None) -> Json:
        """Ask one of a program's queries."""
        if "/" in run:
            live = await self.records.live(self.namespace, run)
            run = (Ref.of(live) if live else (await self.record(run)).ref).name
        return await self.archive.query(self.namespace, run, name, arguments or {})

    async def is_served(self, run: str) -> bool:
        """Whether the operator answers. Asking an unfinished run for no query needs no Postgres, and any refusal
        counts as an answer."""
        try:
            await self.query(run, "")
        except ClientError as error:
            return not isinstance(error, UnavailableError)
        return True

    async def _live(self, run: str) -> Object:
        if resource := await self.records.live(self.namespace, run):
            return resource
        past = await self.record(run)
        if not past.archived:
            return past.resource
        raise NotFoundError(f"run {past.ref.name!r} has been deleted, and only the mirror has it; read or replay it")

    def _scope(self, all_namespaces: bool) -> str:
        return "" if all_namespaces else self.namespace


def require_step(record: RunRecord, name: str) -> None:
    declared, index = parse_step(name)
    is_item = index is not None and declared in record.state.fans and index < record.state.fans[declared].total
    if name not in record.state.steps and not is_item and not (record.plan and name in record.plan.steps):
        known = list(islice(runs.step_names(record), 1000))
        raise NotFoundError(f"run {record.ref.name!r} has no step {name!r}; {suggest(name, known)}")


def _check_selector(labels: str) -> None:
    try:
        parse_selector(labels)
    except BadSelectorError as error:
        raise ClientError(str(error)) from None


def _may_have_gate(status: Object) -> bool:
    """A status that an earlier release wrote has no count."""
    return bool(status.get("openApprovals")) or "waits for approval" in status.get("message", "")


def _fields(workflow: str | None, phase: str | None) -> str:
    return ",".join(
        f"{path}={value}" for path, value in (("spec.workflow", workflow), ("status.phase", phase)) if value
    )
