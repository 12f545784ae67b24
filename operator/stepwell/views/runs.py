"""Runs and their steps as plain JSON. Inputs, outputs and published state are left out unless they are asked for."""

from collections.abc import Iterator

from stepwell.api.durations import format_time
from stepwell.api.names import status_of
from stepwell.api.values import Object, present, without_whole_decimals
from stepwell.engine.plan.step_path import item_of, parse_step
from stepwell.engine.status import step_view
from stepwell.views.record import RunRecord

STEPS_AT_ONCE = 1200
_FROM_STATUS = (
    *("reason", "message", "progress", "startedBy", "startedAt", "finishedAt", "duration"),
    *("version", "fingerprint", "program", "parent", "replayOf"),
)


def run_summary(resource: Object, *, archived: bool = False, payloads: bool = False) -> Object:
    """It needs only the resource, so a listing reads no blobs."""
    metadata, spec, status = resource["metadata"], resource["spec"], status_of(resource)
    summary = {
        **{name: metadata[name] for name in ("namespace", "name", "uid")},
        "workflow": spec["workflow"],
        "phase": status.get("phase", "Pending"),
        "createdAt": metadata["creationTimestamp"],
        **{name: status.get(name) for name in _FROM_STATUS},
        "labels": metadata.get("labels") or {},
        "archived": archived,
    }
    if payloads:
        summary |= {"input": spec.get("input"), "output": status.get("output"), "published": status.get("published")}
    return present(summary)


def run_detail(record: RunRecord, *, payloads: bool = False) -> Object:
    """The summary, with the steps but not their items. Of a long history, only the latest and the open calls."""
    detail, state = run_summary(record.resource, archived=record.archived, payloads=payloads), record.state
    if payloads and state.start:
        detail["input"] = without_whole_decimals(state.start.input)
    if metadata := state.start.metadata if state.start else record.resource["spec"].get("metadata"):
        detail["metadata"] = metadata
    names = step_names(record)
    shown = dict.fromkeys((*names[-STEPS_AT_ONCE:], *(name for name in state.open if not parse_step(name).is_item)))
    steps = [step_summary(record, name, payloads=payloads) for name in names if name in shown]
    return detail | {"steps": steps, "stepCount": len(names), "approvals": list(open_gates(record))}


def step_names(record: RunRecord, of: str | None = None) -> list[str]:
    """The graph in its declared order, and then all else in the order it began; or the items of the step `of`."""
    state, plan = record.state, record.plan
    if of is not None:
        if of in state.fans:
            return [item_of(of, index) for index in range(state.fans[of].total)]
        return [name for name in state.steps if parse_step(name).base == of and name != of]
    declared, finally_steps = (list(plan.graph.after), plan.finally_steps) if plan else ([], ())
    known = {*declared, *finally_steps}
    others = [name for name in state.steps if name not in known and not parse_step(name).is_item]
    return [*declared, *sorted(others, key=lambda name: _began(record, name)), *finally_steps]


def _began(record: RunRecord, name: str) -> tuple[float, int]:
    step = record.state.step(name)
    return step.started_at or step.finished_at or float("inf"), step.call.number if step.call else step.seq


def step_summary(record: RunRecord, name: str, *, payloads: bool = False) -> Object:
    step, plan = record.state.step(name), record.planned(name)
    kind = step.call.kind if step.call else plan and plan.kind and plan.kind.value
    summary = {"name": name, "kind": kind, **step_view(step), "wakeAt": step.wake_at and format_time(step.wake_at)}
    summary["action"] = plan and plan.spec.action
    if counts := record.state.fans.get(name):
        summary["items"] = counts.as_status()
    # The items have the payloads, and are read in pages.
    if payloads and not counts:
        summary |= {"input": without_whole_decimals(step.input), "output": without_whole_decimals(step.output)}
    return present(summary)


def step_page(
    record: RunRecord, of: str | None, phase: str | None, offset: int, limit: int, *, payloads: bool = False
) -> Object:
    names = [name for name in step_names(record, of) if phase in (None, record.state.step(name).shown_phase)]
    items = [step_summary(record, name, payloads=payloads) for name in names[offset : offset + limit]]
    return {"items": items, "total": len(names), "offset": offset}


def open_gates(record: RunRecord) -> Iterator[Object]:
    for name in record.state.open:
        step = record.state.step(name)
        if step.gate_opened_at is not None and (plan := record.planned(name)) and (gate := plan.spec.approval):
            yield present(
                {
                    "namespace": record.ref.namespace,
                    "run": record.ref.name,
                    "workflow": record.resource["spec"]["workflow"],
                    "step": name,
                    "message": step.message,
                    "openedAt": format_time(step.gate_opened_at),
                    "expiresAt": step.deadline and format_time(step.deadline),
                    "approvers": gate.approvers.model_dump(),
                    "quorum": gate.quorum,
                    "approvedBy": [vote.actor for vote in step.votes],
                }
            )


def workflow_summary(workflow: Object) -> Object:
    spec, status = workflow["spec"], status_of(workflow)
    ready: Object = next((each for each in status.get("conditions", []) if each["type"] == "Ready"), {})
    return present(
        {
            **{name: workflow["metadata"][name] for name in ("namespace", "name")},
            **{name: spec.get(name) for name in ("description", "version", "program")},
            "input": spec.get("input", {}),
            "stepCount": len(spec.get("steps", [])),
            "ready": ready.get("status") == "True",
            "message": ready.get("message"),
            "triggers": [trigger["name"] for trigger in spec.get("triggers", [])],
            "versions": [kept["version"] for kept in status.get("versions", [])],
        }
    )
