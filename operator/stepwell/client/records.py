"""Finds a run by its name or its key, in the cluster or else in the mirror, and reads all of it."""

import asyncio

from cachetools import LRUCache

from stepwell.actions.builtin import SIGNATURES
from stepwell.api.names import GROUP, KEY_LABEL, RUN, WORKFLOW_LABEL, is_object_name, key_label, keyed_run_name
from stepwell.api.values import Object
from stepwell.client.archive import Archive, NoMirrorError
from stepwell.client.cluster import Cluster
from stepwell.client.errors import ClientError, NotFoundError, translated
from stepwell.engine.definition.workflow import compile_workflow
from stepwell.engine.plan.plan import Plan
from stepwell.engine.status import project
from stepwell.runtime.storage.child_runs import is_finished
from stepwell.runtime.storage.definitions import read_definition
from stepwell.runtime.storage.ledger import Ledger, OvertakenError, state_text
from stepwell.views.record import RunRecord

_KEPT_RECORDS, _KEPT_PLANS = 4, 64
_KINDS = ("swr", RUN.name.lower(), RUN.plural)


class Records:
    def __init__(self, cluster: Cluster, archive: Archive) -> None:
        self._cluster, self._archive = cluster, archive
        self._plans: LRUCache[str, Plan | None] = LRUCache(_KEPT_PLANS)
        self._latest: LRUCache[str, RunRecord] = LRUCache(_KEPT_RECORDS)

    async def live(self, namespace: str, run: str) -> Object | None:
        """`run` is a name, or WORKFLOW/KEY."""
        workflow, slash, key = run.partition("/")
        if not is_object_name(workflow) or not key.isprintable():
            raise ClientError(f"{run[:80]!r} does not name a run; give its name, or WORKFLOW/KEY")
        if not slash:
            return await self._cluster.get(RUN, namespace, run)
        found = max(await self.with_key(namespace, workflow, key), key=_key_rank, default=None)
        return await self._cluster.get(RUN, namespace, name) if not found and (name := _kubectl_name(run)) else found

    async def with_key(self, namespace: str, workflow: str, key: str) -> list[Object]:
        labels = f"{WORKFLOW_LABEL}={workflow},{KEY_LABEL}={key_label(key)}"
        found = [each async for each in self._cluster.all(RUN, namespace, labels=labels)]
        named = await self._cluster.get(RUN, namespace, keyed_run_name(workflow, key))
        return [*found, *filter(None, [named])]

    async def read(self, namespace: str, run: str) -> RunRecord:
        if resource := await self.live(namespace, run):
            return await self.of(resource)
        try:
            archived = await self._archive.find(namespace, run)
            if archived is None and (name := _kubectl_name(run)):
                archived = await self._archive.find(namespace, name)
        except NoMirrorError:
            archived = None
        except ClientError as error:
            raise NotFoundError(f"{_not_found(namespace, run)} (the mirror was not searched: {error})") from None
        if archived is None:
            raise NotFoundError(_not_found(namespace, run))
        if (known := self._latest.get(archived.resource["metadata"]["uid"])) and known.archived:
            return known
        state = await self._archive.state_of(archived)
        plan = await self._compile(archived.definition) if archived.definition else None
        resource = archived.resource | {"status": project(state, plan, archived.resource)}
        return self._cache(RunRecord(resource, state, plan, archived=True))

    async def of(self, resource: Object) -> RunRecord:
        namespace, name, uid = (resource["metadata"][field] for field in ("namespace", "name", "uid"))
        if (known := self._latest.get(uid)) and state_text(known.resource) == state_text(resource):
            return RunRecord(resource, known.state, known.plan)
        with translated():
            try:
                state = (await Ledger.load(self._cluster.store, resource)).state
            except OvertakenError:
                if newer := await self._cluster.store.get(RUN, namespace, name):
                    return await self.of(newer)
                raise
        plan = await self.plan(namespace, state.start.fingerprint) if state.start else None
        return self._cache(RunRecord(resource, state, plan))

    async def plan(self, namespace: str, fingerprint: str) -> Plan | None:
        if fingerprint not in self._plans:
            with translated():
                source = await read_definition(self._cluster.store, namespace, fingerprint)
            self._plans[fingerprint] = await self._compile(source)
        return self._plans[fingerprint]

    async def _compile(self, source: Object) -> Plan | None:
        return (await asyncio.to_thread(compile_workflow, source, SIGNATURES)).plan

    def _cache(self, record: RunRecord) -> RunRecord:
        self._latest[record.ref.uid] = record
        return record


def _not_found(namespace: str, run: str) -> str:
    return f"there is no run {run!r} in namespace {namespace!r}; check the name and the namespace"


def _kubectl_name(run: str) -> str | None:
    """The NAME in `workflowrun/NAME`."""
    kind, _, name = run.partition("/")
    return name if kind.removesuffix(f".{GROUP}") in _KINDS and is_object_name(name) else None


def _key_rank(run: Object) -> tuple[bool, bool, bool, str]:
    """Of the runs with a key, its holder ranks highest, then one that waits for it, then the latest that ran."""
    status = run.get("status") or {}
    is_open = not is_finished(run)
    return (
        is_open,
        "startedAt" in status,
        is_open and not run["spec"].get("cancel"),
        run["metadata"]["creationTimestamp"],
    )
