"""The client's methods that explain a run, draw its graph and export a Workflow."""

import asyncio
import contextlib
from collections.abc import Sequence
from dataclasses import replace

from stepwell.actions.builtin import SIGNATURES
from stepwell.api.manifest import as_manifest
from stepwell.api.names import KEY_LABEL, LEASE, key_label, labels_of
from stepwell.api.values import Object
from stepwell.client.errors import ClientError
from stepwell.client.reading import ReadMethods
from stepwell.client.relatives import ClientRelatives
from stepwell.engine.definition.problems import summarise
from stepwell.engine.definition.workflow import compile_workflow, fingerprint_of
from stepwell.engine.plan.plan import Plan
from stepwell.engine.rules.concurrency import lease_name
from stepwell.engine.rules.replay_history import Source
from stepwell.runtime.concurrency.leases import SLOT_LABEL, holders_in, lease_key_of
from stepwell.runtime.runs.starting import gives_up_at
from stepwell.runtime.services import system_clock
from stepwell.views.explain import explain
from stepwell.views.findings import ExplainContext
from stepwell.views.graph import definition_graph, run_graph
from stepwell.views.record import RunRecord

_Holders = dict[str | None, list[tuple[str, str]]]


class InsightMethods(ReadMethods):
    async def explain(self, run: str, *, flags: Sequence[str] = ()) -> Object:
        """Why the run is where it is, and what would move it on. `flags`, such as a context, go in each command."""
        record, now = await self.record(run), system_clock()
        context = ExplainContext(now, gives_up_at(record.resource, record.state, now))
        if record.state.end and record.state.start:
            context = await self._with_relatives(record, context)
        elif not record.state.end:
            # Most users may not read Leases. A run near the front of the queue also names the holders in its message.
            with contextlib.suppress(ClientError):
                context = replace(context, holders=await self._run_holders(record) | await self._step_holders(record))
        return await asyncio.to_thread(explain, record, context, flags)

    async def graph(self, run: str, *, payloads: bool = False) -> Object:
        """A run that has not started is drawn from its Workflow, if that is there."""
        record = await self.record(run)
        if record.plan is None:
            with contextlib.suppress(ClientError):
                record = replace(record, plan=await self._pending_plan(record))
        return await asyncio.to_thread(run_graph, record, payloads=payloads)

    async def workflow_graph(self, name: str, *, version: str | None = None) -> Object:
        return definition_graph(await self.plan(name, version=version))

    async def export(self, name: str, *, version: str | None = None) -> Object:
        """A Workflow as it could be applied again, without what the cluster and the operator have added."""
        labels = (await self.workflow(name))["metadata"].get("labels")
        return as_manifest(name, await self.definition(name, version), labels)

    async def plan(self, name: str, *, version: str | None = None) -> Plan:
        """The definition, compiled, as `views.diff` takes it."""
        compiled = await asyncio.to_thread(compile_workflow, await self.definition(name, version), SIGNATURES)
        if compiled.plan is None:
            raise ClientError(f"Workflow {name!r} is not valid: {summarise(compiled.problems)}")
        return compiled.plan

    async def _pending_plan(self, record: RunRecord) -> Plan:
        return await self.plan(record.resource["spec"]["workflow"], version=record.resource["spec"].get("version"))

    async def _run_holders(self, record: RunRecord) -> _Holders:
        label = labels_of(record.resource).get(KEY_LABEL)
        if record.state.start or not label or not (plan := await self._pending_plan(record)).spec.concurrency:
            return {}
        workflow = record.resource["spec"]["workflow"]
        async for lease in self.cluster.all(LEASE, self.namespace, labels=f"{SLOT_LABEL}=run"):
            _, name, key = lease_key_of(lease)
            if key_label(key) == label and name == lease_name(plan, workflow, key):
                return {None: _holders(lease)}
        return {}

    async def _step_holders(self, record: RunRecord) -> _Holders:
        steps = map(record.state.step, record.state.open)
        if not (keys := {step.prelude.slot for step in steps if step.is_in_preflight and step.prelude} - {None}):
            return {}
        leases = self.cluster.all(LEASE, self.namespace, labels=f"{SLOT_LABEL}=step")
        return {key: _holders(lease) async for lease in leases if (key := lease_key_of(lease).key) in keys}

    async def _with_relatives(self, record: RunRecord, context: ExplainContext) -> ExplainContext:
        relatives = ClientRelatives(self)
        try:
            source = await relatives.gather(
                Source(record.ref, record.state, record.plan.source if record.plan else None)
            )
        except ClientError:
            return replace(context, has_unread_relatives=True)
        with contextlib.suppress(ClientError):
            current = fingerprint_of(await self.definition(record.state.started.workflow, None))
            context = replace(context, has_edited_workflow=current != record.state.started.fingerprint)
        return replace(context, source=source, has_unread_relatives=relatives.has_unread)


def _holders(lease: Object) -> list[tuple[str, str]]:
    return [(holder.run, holder.step) for holder in holders_in(lease)]
