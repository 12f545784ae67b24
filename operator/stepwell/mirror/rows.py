"""Turns a run's history into table rows, and the rows of `events` back into its state."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from pydantic import TypeAdapter
from pydantic_core import to_json

from stepwell.api.actors import ActorAnnotation, actor
from stepwell.api.durations import format_time
from stepwell.api.names import Ref, status_of
from stepwell.api.values import BadValueError, Object, check_storable, without_whole_decimals
from stepwell.engine.plan.step_path import parse_step
from stepwell.engine.state.facts import AnyFact, StepFact
from stepwell.engine.state.run import RunState
from stepwell.engine.state.step import StepState
from stepwell.engine.status import headline
from stepwell.runtime.storage.mirror_feed import History

SNAPSHOT = "Snapshot"
_FACT: TypeAdapter[AnyFact] = TypeAdapter(AnyFact)


class Position(NamedTuple):
    """How much of a run the database has."""

    fact: int = 0
    event: int = 0


@dataclass(frozen=True)
class Rows:
    """Each row is JSON text."""

    last_fact: int
    definitions: list[str]
    runs: list[str]
    steps: list[str]
    events: list[str]
    continued: list[str]
    """The run's UID, if the rows that `steps` has are of an earlier history."""
    checkpoints: list[str]

    @property
    def tables(self) -> tuple[list[str], ...]:
        """In the order of the arguments of write.sql."""
        return self.definitions, self.runs, self.steps, self.events, self.continued, self.checkpoints

    @property
    def size(self) -> int:
        return sum(len(row) for table in self.tables for row in table)


def rows_for(history: History, position: Position, now: int) -> Rows:
    uid, state = Ref.of(history.resource).uid, history.state
    if history.facts is None:
        # The facts were dropped while there was no mirror. One event stands for them, so that `seq` has no gap.
        events = [{"at": format_time(now), "type": SNAPSHOT, "data": state.model_dump(exclude_none=True)}]
        last_fact = state.seq
    else:
        events = [_event(fact) for fact in history.facts]
        last_fact = history.facts[-1].seq
    reached = {"last_fact": last_fact, "last_event": position.event + len(events), "mirrored_at": format_time(now)}
    definitions = [{"fingerprint": state.started.fingerprint, "spec": history.definition}] if history.definition else []
    # Steps that changed after this batch of facts are written with a later batch.
    changed = state.steps.changed_after(position.fact)
    steps = [_step(name, step) | _item(name, state) for name, step in changed if step.seq <= last_fact]
    has_continued = state.continued is not None and state.continued.seq > position.fact
    checkpoints = []
    if has_continued and state.seq == last_fact:
        text = state.model_dump_json(exclude_none=True)
        checkpoints = [{"run_uid": uid, "last_event": reached["last_event"], "state": text}]
    return Rows(
        last_fact,
        [json.dumps(row) for row in definitions],
        [json.dumps(_run(history) | _request(history) | reached)],
        [to_json(row | {"run_uid": uid}).decode() for row in steps],
        [to_json(row | {"run_uid": uid, "seq": seq}).decode() for seq, row in enumerate(events, position.event + 1)],
        [json.dumps(uid)] if has_continued else [],
        [json.dumps(row) for row in checkpoints],
    )


def fold_events(events: Iterable[tuple[str, int, str | None, Object]], since: RunState | None = None) -> RunState:
    """The state that a run's events give. Each is its `type`, `at` in milliseconds, `step` and `data`."""
    state = RunState() if since is None else since.fork()
    for kind, at, step, data in events:
        if kind == SNAPSHOT:
            state = RunState.model_validate(data)
        else:
            state.apply(as_fact(kind, at, step, data, state.seq + 1))
    return state


def as_fact(kind: str, at: int, step: str | None, data: Object, seq: int) -> AnyFact:
    return _FACT.validate_python({**data, "type": kind, "at": at, "step": step, "seq": seq})


def _event(fact: AnyFact) -> Object:
    data = fact.model_dump(exclude_none=True, exclude={"type", "seq", "at", "step"})
    return {"at": format_time(fact.at), "type": fact.type, "step": getattr(fact, "step", None), "data": data}


def _run(history: History) -> Object:
    metadata, spec, state = history.resource["metadata"], history.resource["spec"], history.state
    start, end = state.start, state.end
    reason, message = headline(state)
    parent = spec.get("parent") or {}
    return {
        **{name: metadata[name] for name in ("uid", "namespace", "name")},
        "workflow": spec["workflow"],
        "version": start.version if start else spec.get("version"),
        "fingerprint": start and start.fingerprint,
        "labels": metadata.get("labels") or {},
        "phase": state.phase,
        "reason": reason,
        "message": message,
        "output": end and without_whole_decimals(end.output),
        "program": start and start.program,
        "published": state.published and without_whole_decimals(state.published.value),
        "created_at": metadata["creationTimestamp"],
        "started_at": start and format_time(start.at),
        "finished_at": end and format_time(end.at),
        "parent_uid": parent.get("uid"),
        "parent_name": parent.get("run"),
        "parent_step": parent.get("step"),
        "progress": status_of(history.resource).get("progress"),
        "started_by": start.by if start else actor(history.resource, ActorAnnotation.STARTED),
    }


def _request(history: History) -> Object:
    """The run's spec and input. They may be large, so they are left out when only steps have changed."""
    if history.facts and all(isinstance(fact, StepFact) for fact in history.facts):
        return {}
    spec, start = history.resource["spec"], history.state.start
    return {
        "input": without_whole_decimals(start.input) if start else _if_storable(spec.get("input", {})),
        # The input of a run that has started was checked then.
        "spec": {key: value for key, value in spec.items() if (start and key == "input") or _if_storable({key: value})},
    }


def _if_storable(given: Object) -> Object | None:
    """Input that was refused may hold what Postgres cannot."""
    try:
        check_storable(given)
    except BadValueError:
        return None
    return given


def _step(name: str, step: StepState) -> Object:
    times = {"started_at": step.started_at, "finished_at": step.finished_at}
    return {
        "name": name,
        "phase": step.shown_phase,
        **{column: getattr(step, column) for column in ("reason", "message", "event", "attempts")},
        "output": without_whole_decimals(step.output),
        **{column: format_time(time) for column, time in times.items() if time is not None},
        "added_by": step.node and step.node.producer,
        "node": step.node and step.node.spec,
        "child_name": step.child,
    }


def _item(name: str, state: RunState) -> Object:
    path = parse_step(name)
    if not path.is_item:
        return {}
    return {"item_of": path.base, "item_index": path.item_index, "item": without_whole_decimals(state.item(path))}
