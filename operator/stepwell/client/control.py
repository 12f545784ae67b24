"""The client's methods that start runs, change them, and send them signals."""

import contextlib
import secrets
from collections.abc import Mapping

from stepwell.api import limits
from stepwell.api.actors import UNKNOWN
from stepwell.api.durations import format_time
from stepwell.api.names import (
    GROUP,
    KEY_LABEL,
    REQUEUE_ANNOTATION,
    RUN,
    SIGNAL,
    WORKFLOW,
    WORKFLOW_LABEL,
    Kind,
    Ref,
    checked_name,
    key_label,
    keyed_run_name,
    revision,
    status_of,
)
from stepwell.api.run import StepPhase, broken_replay_rule, replay_spec
from stepwell.api.signal import PENDING, REJECTED
from stepwell.api.steps import checked_key
from stepwell.api.times import parse_zone
from stepwell.api.triggers import Trigger
from stepwell.api.values import BadValueError, Json, Object, check_value, present
from stepwell.client.archive import NoMirrorError
from stepwell.client.errors import (
    ClientError,
    DiffersError,
    ForbiddenError,
    NotFoundError,
    RejectedError,
    UnavailableError,
    translated,
)
from stepwell.client.reading import ReadMethods
from stepwell.engine.definition.problems import suggest
from stepwell.engine.plan.cron import Schedule
from stepwell.engine.plan.plan import REJECTED as REFUSED
from stepwell.engine.plan.step_path import parse_step
from stepwell.engine.rules import approvals
from stepwell.kube.client import path_of
from stepwell.runtime.services import system_clock
from stepwell.runtime.storage.child_runs import is_finished
from stepwell.runtime.store import AlreadyExistsError
from stepwell.views.record import RunRecord
from stepwell.views.runs import open_gates, run_summary

_PREFIX_LENGTH = limits.NAME_LENGTH - len("-0123456789")


class ControlMethods(ReadMethods):
    async def start(
        self,
        workflow: str,
        input: Object | None = None,  # noqa: A002 - as a run calls it
        *,
        name: str | None = None,
        key: str | None = None,
        version: str | None = None,
        trigger: str | None = None,
        priority: int | None = None,
        labels: Mapping[str, str] | None = None,
        note: str | None = None,
        base: Object | None = None,
    ) -> Object:
        """The run's summary, with `created`. A `name` or a `key` that a run already has gives that run.

        `base` is a WorkflowRun, which the other arguments override.
        """
        if name and key is not None:
            raise ClientError("a key decides the run's name; give either the name or the key")
        metadata, spec = ((base or {}).get(part, {}) for part in ("metadata", "spec"))
        own = {WORKFLOW_LABEL: workflow}
        if key is not None:
            if existing := await self._run_with_key(workflow, key):
                return existing | {"created": False}
            name, own[KEY_LABEL] = keyed_run_name(workflow, key), key_label(key)
        definition = await self.workflow(workflow)
        given = _checked("input", spec.get("input", {}) | (input or {}), limits.RUN_INPUT_BYTES)
        spec = spec | present(
            {"workflow": workflow, "version": version, "priority": priority, "note": note, "input": given or None}
        )
        if trigger is not None:
            spec["schedule"] = _manual_schedule(definition, trigger)
        metadata = {
            "name": name or metadata.get("name") or _fresh_name(metadata.get("generateName", workflow)),
            "labels": {**_user_entries(metadata, "labels"), **(labels or {}), **own},
            "annotations": _user_entries(metadata, "annotations"),
        }
        return await self.create({"metadata": metadata, "spec": spec})

    async def create(self, run: Object) -> Object:
        """As `start`, for a whole WorkflowRun that has a name."""
        stored, created = await self._create(RUN, run["metadata"], run["spec"])
        if (workflow := stored["spec"]["workflow"]) != run["spec"]["workflow"]:
            raise ClientError(f"the name {run['metadata']['name']!r} belongs to a run of {workflow!r}; choose another")
        return run_summary(stored) | {"created": created}

    async def apply(self, workflow: Object, *, replace: bool = False) -> str:
        """Stores a Workflow: `created`, `unchanged` or `configured`. Only `replace` changes one that is there."""
        given, spec = workflow["metadata"], workflow["spec"]
        maps = {part: given.get(part, {}) for part in ("labels", "annotations")}
        if (stored := await self.cluster.get(WORKFLOW, self.namespace, given["name"])) is None:
            stored, created = await self._create(WORKFLOW, {"name": given["name"], **maps}, spec)
            if created:
                return "created"
        if stored["spec"] == spec and not replace:
            return "unchanged"
        if not replace:
            raise DiffersError(f"the cluster's Workflow {given['name']!r} differs; pass replace=True to replace it")
        was_changed = False

        async def write(current: Object) -> Object:
            nonlocal was_changed
            metadata = current["metadata"] | {part: current["metadata"].get(part, {}) | maps[part] for part in maps}
            written = await self.cluster.store.replace(WORKFLOW, {"metadata": metadata, "spec": spec})
            was_changed = revision(written) != revision(current)
            return written

        with translated():
            if await self.cluster.store.update(WORKFLOW, Ref.of(stored), write, stored) is None:
                raise NotFoundError(f"Workflow {given['name']!r} was deleted while it was replaced; apply it again")
        return "configured" if was_changed else "unchanged"

    async def replay(
        self,
        run: str,
        *,
        from_: str | None = None,
        step: str | None = None,
        current: bool = False,
        input: Object | None = None,  # noqa: A002 - as a run calls it
        allow_irreversible: bool = False,
        version: str | None = None,
        name: str | None = None,
        note: str | None = None,
    ) -> Object:
        """Returns the new run. An unsafe replay is still created, and then fails as UnsafeReplay.

        `from_` is `Step` if a `step` is given, and otherwise `Start`. `input` holds only the values to change.
        """
        source = await self.record(run)
        if not is_finished(source.resource):
            raise ClientError(f"run {source.ref.name!r} has not finished; wait for it, or cancel it")
        replay = replay_spec(source.ref.name, from_, step, current, allow_irreversible)
        spec = {"workflow": source.resource["spec"]["workflow"], "replay": replay, "version": version, "note": note}
        spec = present(spec | {"input": _checked("input", input, limits.RUN_INPUT_BYTES) if input else None})
        if broken := broken_replay_rule(spec):
            raise ClientError(broken)
        metadata = {"name": name or _fresh_name(f"{source.ref.name}-replay")}
        return await self.create({"metadata": metadata, "spec": spec})

    async def suspend(self, run: str, *, note: str | None = None) -> Object:
        return await self._change(run, {"spec": {"suspend": True, "note": note}})

    async def resume(self, run: str, *, note: str | None = None) -> Object:
        return await self._change(run, {"spec": {"suspend": False, "note": note}})

    async def cancel(self, run: str, *, note: str | None = None) -> Object:
        return await self._change(run, {"spec": {"cancel": True, "note": note}})

    async def requeue(self, run: str) -> Object:
        """Try now the steps that are backing off or deferred."""
        return await self._change(run, {"metadata": {"annotations": {REQUEUE_ANNOTATION: secrets.token_hex(8)}}})

    async def signal(
        self,
        run: str,
        name: str,
        payload: Json = None,
        *,
        event: str | None = None,
        index: int | None = None,
        id: str | None = None,  # noqa: A002
        wait: bool = True,
    ) -> Object:
        """`id` names the WorkflowSignal, so that it is sent once however often this is called.

        It waits until the run has stored the signal, and raises RejectedError. Bound it with asyncio.timeout.
        """
        return await self._send(run, {"name": name, "payload": payload, "event": event, "index": index}, id, wait)

    async def update(self, run: str, name: str, payload: Json = None, *, id: str | None = None) -> Json:  # noqa: A002
        """Send an update to a program, and return its reply."""
        return (await self._send(run, {"name": name, "payload": payload, "update": True}, id, True)).get("reply")

    async def approve(
        self, run: str, step: str | None = None, *, comment: str | None = None, wait: bool = True
    ) -> Object:
        """`step` may be left out while one gate is open. An item's gate is NAME[INDEX]."""
        return await self._decide(run, step, approvals.APPROVED, comment, wait)

    async def reject(
        self, run: str, step: str | None = None, *, comment: str | None = None, wait: bool = True
    ) -> Object:
        return await self._decide(run, step, REFUSED, comment, wait)

    async def _decide(self, run: str, step: str | None, event: str, comment: str | None, wait: bool) -> Object:
        record = await self.records.of(await self._live(run))
        gates = {gate["step"]: gate for gate in open_gates(record)}
        if not gates:
            raise RejectedError("GateNotOpen", f"run {record.ref.name!r} waits for no approval; see `stepwell explain`")
        if step is None and len(gates) > 1:
            raise ClientError(f"{len(gates):,} gates are open; name one of: {', '.join(list(gates)[:10])}")
        if (step := step or next(iter(gates))) not in gates:
            raise RejectedError("GateNotOpen", f"step {step!r} waits for no approval; {suggest(step, gates)}")
        user, (name, index) = await self.cluster.whoami(), parse_step(step)
        groups = [group for group in user.get("groups", []) if group in gates[step]["approvers"]["groups"]]
        spec = {"name": name, "index": index, "event": event, "payload": comment}
        who = {"actor": user.get("username", UNKNOWN), "groups": groups or None}
        sent = await self._send(record.ref.name, spec | who, None, wait)
        sent |= {"step": step, "decision": event, "quorum": gates[step]["quorum"]}
        if wait and event == approvals.APPROVED:
            # Others may have voted meanwhile. The approval stands even if the run cannot be read again.
            with contextlib.suppress(ClientError):
                sent |= _quorum_status(await self.record(record.ref.name), step)
        return sent

    async def _send(self, run: str, spec: Object, name: str | None, wait: bool) -> Object:
        _checked("payload", spec["payload"], limits.SIGNAL_PAYLOAD_BYTES)
        target = Ref.of(await self._live(run)).name
        spec = present(spec | {"run": target})
        signal, _ = await self._create(SIGNAL, {"name": name or _fresh_name(target)}, spec)
        if signal["spec"].get("run") != target or signal["spec"]["name"] != spec["name"]:
            raise ClientError(f"the id {name!r} belongs to another signal; choose a new one")
        sent = {"name": signal["metadata"]["name"], "run": target, "signal": spec["name"], "phase": PENDING}
        if not wait:
            return sent
        async for latest in self.cluster.versions(SIGNAL, Ref.of(signal)):
            status = status_of(latest)
            if status.get("phase") == REJECTED or status.get("reason"):
                raise RejectedError(status.get("reason", REJECTED), status.get("message", ""))
            if status.get("phase", PENDING) != PENDING:
                return sent | status
        raise UnavailableError(f"signal {sent['name']!r} was deleted before its fate was seen; look at the run")

    async def _run_with_key(self, workflow: str, key: str) -> Object | None:
        """The summary of the run that was started with this key, or else of one whose concurrency key it is."""
        try:
            checked_key(key)
        except ValueError as error:
            raise ClientError(f"key: {error}") from None
        # A run moves from the cluster to the mirror, so reading them in that order cannot miss it.
        for run in (keyed_run_name(workflow, key), f"{workflow}/{key}"):
            if (found := await self.records.live(self.namespace, run)) and found["spec"]["workflow"] == workflow:
                return run_summary(found)
            try:
                past = await self.archive.find(self.namespace, run)
            except NoMirrorError:
                continue
            except (UnavailableError, ForbiddenError) as error:
                raise type(error)(f"nothing was started, since a deleted run may have had this key: {error}") from None
            if past and is_finished(past.resource):
                return run_summary(past.resource, archived=True)
        return None

    async def _create(self, kind: Kind, metadata: Object, spec: Object) -> tuple[Object, bool]:
        try:
            name = checked_name(metadata["name"])
        except ValueError as error:
            raise ClientError(str(error)) from None
        resource = {"metadata": metadata | {"namespace": self.namespace}, "spec": spec}
        with translated():
            try:
                return await self.cluster.store.create(kind, resource), True
            except AlreadyExistsError:
                if existing := await self.cluster.store.get(kind, self.namespace, name):
                    return existing, False
                raise

    async def _change(self, run: str, change: Object) -> Object:
        resource = await self._live(run)
        ref = Ref.of(resource)
        if is_finished(resource):
            raise ClientError(
                f"run {ref.name!r} has already ended, as {resource['status']['phase']}; replay it instead"
            )
        # The patch names the UID and no resourceVersion, so that the operator's own writes cause no conflict.
        body = change | {"metadata": change.get("metadata", {}) | {"uid": ref.uid}}
        with translated():
            return run_summary(await self.cluster.connection.call("PATCH", path_of(RUN, ref.namespace, ref.name), body))


def _quorum_status(record: RunRecord, gate: str) -> Object:
    step = record.state.step(gate)
    if step.gate_opened_at is not None and not step.has_ended:
        return {"quorumMet": False, "approvedBy": [vote.actor for vote in step.votes]}
    return {"quorumMet": True} if step.phase is StepPhase.SUCCEEDED else {}


def _fresh_name(prefix: str) -> str:
    return f"{prefix[:_PREFIX_LENGTH].rstrip('-.')}-{secrets.token_hex(5)}"


def _user_entries(metadata: Object, part: str) -> dict[str, str]:
    """A manifest that was saved from a cluster has the labels and annotations that Stepwell gave another run."""
    return {key: value for key, value in metadata.get(part, {}).items() if not key.startswith(f"{GROUP}/")}


def _checked(subject: str, value: Json, limit: int) -> Json:
    try:
        check_value(value, limit)
    except BadValueError as error:
        raise ClientError(error.describe(subject)) from None
    return value


def _manual_schedule(workflow: Object, name: str) -> Object:
    """For a trigger that is run by hand, the window is from its last scheduled time until now."""
    triggers = {each["name"]: each for each in workflow["spec"].get("triggers", [])}
    if name not in triggers:
        raise ClientError(
            f"the Workflow has no trigger {name!r}; {suggest(name, triggers) if triggers else 'it has none'}"
        )
    trigger, now = Trigger.model_validate(triggers[name]), system_clock() // 1000 * 1000
    previous = next(Schedule(trigger.schedule, parse_zone(trigger.time_zone)).back_from(now - 1), now)
    start, end = format_time(previous, "seconds"), format_time(now, "seconds")
    return {"trigger": name, "time": end, "windowStart": start, "windowEnd": end}
