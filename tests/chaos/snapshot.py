"""All that the checks look at: what the cluster, the mirror, the service and the operators' logs hold at the end."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

from stepwell.api.values import Object
from stepwell.engine.state.run import RunState
from tests.chaos.cases import Case
from tests.chaos.environment import Environment
from tests.chaos.faults import Injection
from tests.chaos.service import Call
from tests.support import namespace

_EVENTS = "SELECT *, round(extract(epoch FROM at) * 1000)::bigint AS time FROM stepwell.events ORDER BY run_uid, seq"


@dataclass
class Run:
    resource: Object
    state: RunState
    row: Object | None
    events: list[Object]
    """The mirror's rows, each with `time` in milliseconds."""

    @property
    def status(self) -> Object:
        status: Object = self.resource.get("status", {})
        return status

    def facts(self, *types: str, step: str | None = None) -> list[Object]:
        return [event for event in self.events if event["type"] in types and step in (None, event["step"])]

    def steps_labelled(self, label: str) -> set[str]:
        inputs = [(fact["step"], fact["data"].get("input") or {}) for fact in self.facts("AttemptStarted", "CallMade")]
        return {step for step, given in inputs if given.get("json", given).get("label") == label}


@dataclass
class Snapshot:
    cases: list[Case]
    runs: dict[str, Run]
    signals: dict[str, Object]
    calls: list[Call]
    injections: list[Injection]
    logs: list[str]

    @cached_property
    def calls_by_run(self) -> dict[str, dict[str, list[Call]]]:
        """And then by label, in order of arrival."""
        found: dict[str, dict[str, list[Call]]] = defaultdict(dict)
        for call in sorted(self.calls, key=lambda call: call.began):
            found[call.run].setdefault(call.label, []).append(call)
        return found


def take_snapshot(environment: Environment, cases: list[Case], injections: list[Injection]) -> Snapshot:
    rows = {row["uid"]: row for row in environment.tables.select("SELECT * FROM stepwell.runs")}
    events = defaultdict(list)
    for event in environment.tables.select(_EVENTS):
        events[event["run_uid"]].append(event)
    runs = {}
    for resource in environment.namespace.list("WorkflowRun"):
        run = namespace.Run(environment.namespace, resource)
        runs[run.name] = Run(resource, run.state, rows.get(run.uid), events[run.uid])
    signals = {signal["metadata"]["name"]: signal for signal in environment.namespace.list("WorkflowSignal")}
    return Snapshot(
        cases, runs, signals, list(environment.service.calls), injections, [each.log for each in environment.replicas]
    )
