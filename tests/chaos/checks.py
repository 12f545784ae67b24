"""What must hold after the faults. Each check yields one line for each violation."""

from collections import Counter
from collections.abc import Callable, Iterator
from itertools import accumulate

from stepwell.engine.state.run import RunState
from stepwell.engine.state.step import IllegalFactError
from stepwell.engine.status import project
from tests.chaos.cases import Case
from tests.chaos.faults import API_RESTART, CONTROL, DATABASE, KINDS, Injection
from tests.chaos.service import Call
from tests.chaos.snapshot import Run, Snapshot
from tests.chaos.workflows import LIMIT
from tests.support.tables import fold

_OUTCOMES = ("StepSucceeded", "StepFailed", "StepCancelled")
_POD_START_MILLISECONDS = 5000
_ENTRIES = ("AttemptStarted", "AttemptReentered")
KEYED = {"run-key": "RunFinished", "step-key": "StepSucceeded"}
"""The Workflows that have a concurrency key, each with the fact that frees its slot."""


def endings(snapshot: Snapshot) -> Iterator[str]:
    parents = Counter(run.status.get("parent") for run in snapshot.runs.values())
    for case in snapshot.cases:
        if (run := snapshot.runs.get(case.name)) is None:
            yield f"{case.name}: the run does not exist"
            continue
        if (found := (run.status.get("phase"), run.status.get("output"))) != (wanted := (case.phase, case.output)):
            yield f"{case.name}: ended as {found}, not {wanted}: {run.status.get('message')}"
        if parents[case.name] != case.children:
            yield f"{case.name}: has {parents[case.name]} child runs, not {case.children}"
        yield from _path(case, snapshot.calls_by_run[case.name])


def _path(case: Case, calls: dict[str, list[Call]]) -> Iterator[str]:
    arrange = list if case.is_ordered else sorted
    if arrange(calls) != arrange(case.calls):
        yield f"{case.name}: called {list(calls)}, not {case.calls}"
    elif (
        case.least_seconds
        and calls[case.calls[-1]][0].began - calls[case.calls[0]][0].began < case.least_seconds * 1000
    ):
        yield f"{case.name}: slept for less than {case.least_seconds} s"


def second_pods(snapshot: Snapshot) -> Iterator[Call]:
    """The Job controller makes a Pod again if the API server died before it answered. No engine can prevent that."""
    restarts = [injection for injection in snapshot.injections if injection.kind == API_RESTART]
    seen = set()
    for call in snapshot.calls:
        if call.job in seen and any(s.began <= call.began <= s.ended + _POD_START_MILLISECONDS for s in restarts):
            yield call
        elif call.job:
            seen.add(call.job)


def repeats(snapshot: Snapshot) -> Iterator[str]:
    owners: dict[str, tuple[str, str]] = {}
    excused = list(second_pods(snapshot))
    for name, by_label in snapshot.calls_by_run.items():
        for label, calls in by_label.items():
            if len({call.key for call in calls}) > 1:
                yield f"{name}, {label}: its idempotency key changed"
            if owners.setdefault(calls[0].key, (name, label)) != (name, label):
                yield f"{name}, {label}: shares its idempotency key with {owners[calls[0].key]}"
            run = snapshot.runs.get(name)
            if run is None or len(steps := run.steps_labelled(label)) != 1:
                yield f"{name}, {label}: the history does not have exactly one step for this call"
            else:
                ours = [call for call in calls if call not in excused]
                yield from (f"{name}, {label}: {fault}" for fault in _unexplained_calls(run, steps.pop(), ours))


def _unexplained_calls(run: Run, step: str, calls: list[Call]) -> Iterator[str]:
    """A fact's time is that of its decision, which is before it was stored. So this errs on the strict side."""
    entries, outcomes = run.facts(*_ENTRIES, step=step), run.facts(*_OUTCOMES, step=step)
    if len(outcomes) > 1:
        yield f"has {len(outcomes)} outcomes"
    for number, call in enumerate(calls, 1):
        if number > 1 and outcomes and call.began > outcomes[0]["time"]:
            yield f"call {number} began {call.began - outcomes[0]['time']} ms after {outcomes[0]['type']}"
        if sum(entry["time"] <= call.began for entry in entries) < number:
            yield f"call {number} began before the history had an attempt for it"
    for attempt, count in Counter(call.attempt for call in calls if call.attempt).items():
        if count > 1:
            yield f"the Job of attempt {attempt} ran {count} times"


def signals(snapshot: Snapshot) -> Iterator[str]:
    for case in snapshot.cases:
        for name, sent in case.signals.items():
            signal, run = snapshot.signals.get(name), snapshot.runs.get(case.name)
            if signal is None or run is None:
                yield f"{name}: the signal or its run does not exist"
                continue
            found = tuple(signal["status"].get(field) for field in ("phase", "reason", "reply"))
            if found != (wanted := (sent.phase, sent.reason, sent.reply)):
                yield f"{name}: is {found}, not {wanted}"
            if (count := _times_taken(run, signal["metadata"]["uid"])) != (sent.phase == "Delivered"):
                yield f"{name}: its run took it {count} times"


def _times_taken(run: Run, uid: str) -> int:
    votes = sum(fact["data"]["signal"] == uid for fact in run.facts("Approved"))
    stored = [fact["seq"] for fact in run.facts("SignalReceived") if fact["data"]["signal"] == uid]
    consumed = sum(fact["data"]["received"] in stored for fact in run.facts("SignalConsumed"))
    return votes + (max(consumed, len(stored)) if consumed else 0)


def most_at_once(snapshot: Snapshot, workflow: str) -> int:
    """A holder counts from its first call, as the service saw it, to its end."""
    changes = []
    for case in snapshot.cases:
        calls, run = snapshot.calls_by_run[case.name], snapshot.runs.get(case.name)
        if case.workflow == workflow and calls and run:
            changes.append((min(each[0].began for each in calls.values()), 1))
            changes += [(fact["time"], -1) for fact in run.facts(KEYED[workflow])[:1]]
    return max(accumulate(change for _, change in sorted(changes)), default=0)


def limits(snapshot: Snapshot) -> Iterator[str]:
    for workflow in KEYED:
        if (most := most_at_once(snapshot, workflow)) > LIMIT:
            yield f"{workflow}: {most} held the key at once, and its limit is {LIMIT}"


def histories(snapshot: Snapshot) -> Iterator[str]:
    for name, run in snapshot.runs.items():
        if run.row is None or [event["seq"] for event in run.events] != list(range(1, run.state.seq + 1)):
            yield f"{name}: the mirror's {len(run.events)} events are not the facts 1 to {run.state.seq}"
            continue
        try:
            folded = fold(run.events)
        except (IllegalFactError, KeyError, ValueError) as error:
            yield f"{name}: the events do not fold: {error!r}"
            continue
        yield from (f"{name}: {fault}" for fault in _differences(run, folded))


def _differences(run: Run, folded: RunState) -> Iterator[str]:
    if folded != run.state:
        yield "the events fold to another state than the run's"
    status = project(folded, None, run.resource)
    for field in ("phase", "reason", "message", "output", "startedAt", "finishedAt"):
        if status.get(field) != run.status.get(field):
            yield f"the events give {field} {status.get(field)!r}, and the status has {run.status.get(field)!r}"
    if any((run.row or {})[column] != run.status.get(column) for column in ("phase", "output")):
        yield "its row in the mirror differs from its status"


def logs(snapshot: Snapshot) -> Iterator[str]:
    for number, log in enumerate(snapshot.logs, 1):
        for line in log.splitlines():
            if "Traceback" in line or '"exception":' in line:
                yield f"replica {number} logged: {line[:300]}"


def hits(snapshot: Snapshot, injection: Injection) -> int:
    """The actions in flight, the facts decided while Postgres was away, or the attempts that an eviction ended."""
    if injection.kind in CONTROL:
        actions = (call for call in snapshot.calls if call.attempt is None)
        return sum(call.began <= injection.began < (call.ended or injection.ended) for call in actions)
    if injection.kind in DATABASE:
        times = (event["time"] for run in snapshot.runs.values() for event in run.events)
        return sum(injection.began < time < injection.ended for time in times)
    run = snapshot.runs.get(injection.run or "")
    return sum(fact["data"]["error"]["reason"] == "Evicted" for fact in run.facts("RetryScheduled")) if run else 0


def faults(snapshot: Snapshot) -> Iterator[str]:
    for kind in KINDS:
        if not any(hits(snapshot, injection) for injection in snapshot.injections if injection.kind == kind):
            yield f"{kind}: it never struck anything, so nothing was shown; try more --runs"


CHECKS: dict[str, Callable[[Snapshot], Iterator[str]]] = {
    "Every run ended as it should": endings,
    "No recorded step ran again": repeats,
    "No signal or update was lost or taken twice": signals,
    "No concurrency limit was passed": limits,
    "Every history is whole, and folds to its status": histories,
    "The operators logged no traceback": logs,
    "Every kind of fault struck": faults,
}
