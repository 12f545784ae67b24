"""Each check passes a sound record, and objects once that record is corrupted."""

from dataclasses import replace
from datetime import UTC, datetime
from random import Random

import pytest

from stepwell.engine.status import project
from tests.chaos import checks
from tests.chaos.cases import Case, Send, mix
from tests.chaos.faults import API_RESTART, CONTROL, DATABASE, EVICT, Injection
from tests.chaos.service import Call
from tests.chaos.snapshot import Run, Snapshot
from tests.chaos.workflows import workflows
from tests.support.tables import fold

HISTORY = [
    (0, "RunStarted", None, {"by": "me", "workflow": "run-key", "fingerprint": "f", "input": {}, "stepCount": 3}),
    (0, "AttemptStarted", "a", {"attempt": 1, "input": {"json": {"label": "a"}}}),
    (20, "AttemptReentered", "a", {"afterCrash": True}),
    (30, "StepSucceeded", "a", {"event": "ok"}),
    (30, "AttemptStarted", "work", {"attempt": 1, "input": {"label": "work"}}),
    (40, "RetryScheduled", "work", {"error": {"reason": "Evicted", "message": ""}, "wakeAt": 0}),
    (40, "AttemptStarted", "work", {"attempt": 2}),
    (50, "StepSucceeded", "work", {"event": "ok"}),
    (50, "AttemptStarted", "wait", {"attempt": 1, "awaits": "go"}),
    (60, "SignalReceived", None, {"by": "me", "signal": "uid", "name": "go", "event": "ok", "sentAt": 0}),
    (60, "SignalConsumed", "wait", {"received": 10}),
    (60, "StepSucceeded", "wait", {"event": "ok"}),
    (60, "RunFinished", None, {"phase": "Succeeded", "output": {"n": 1}}),
]


def add_run(snapshot, name, start):
    events = [
        {"seq": seq, "time": start + at, "at": datetime.fromtimestamp((start + at) / 1000, UTC)}
        | {"type": kind, "step": step, "data": data}
        for seq, (at, kind, step, data) in enumerate(HISTORY, 1)
    ]
    resource, state = {"metadata": {"creationTimestamp": "1970-01-01T00:00:00Z"}}, fold(events)
    resource["status"] = project(state, None, resource)
    snapshot.runs[name] = Run(resource, state, {"phase": "Succeeded", "output": {"n": 1}}, events)
    case = Case(name=name, workflow="run-key", input={}, calls=["a", "work"], output={"n": 1}, moves=[Send({})])
    snapshot.cases.append(case)
    snapshot.signals[f"{name}-99"] = {"metadata": {"uid": "uid"}, "status": {"phase": "Delivered"}}
    for label, attempt, at in [("a", None, 1), ("a", None, 21), ("work", 1, 31), ("work", 2, 41)]:
        snapshot.calls.append(Call(name, label, name + label, attempt, start + at, start + at + 5))


@pytest.fixture
def snapshot():
    injections = [*(Injection(kind, 1002, 1025) for kind in (*CONTROL, *DATABASE)), Injection(EVICT, 1032, 1033, "one")]
    snapshot = Snapshot([], {}, {}, [], injections, ['{"level": "error", "message": "cannot store"}\n'])
    for name, start in [("one", 1000), ("beside", 1010), ("later", 2000)]:
        add_run(snapshot, name, start)
    return snapshot


def test_a_sound_record_passes_with_its_allowed_repeats(snapshot):
    assert [line for check in checks.CHECKS.values() for line in check(snapshot)] == []


@pytest.mark.parametrize(
    ("job", "restart_at", "is_excused"), [("first", 1030, True), ("other", 1030, False), ("first", 1040, False)]
)
def test_only_a_second_pod_of_one_job_in_a_restart_is_excused(snapshot, job, restart_at, is_excused):
    snapshot.injections[:] = [Injection(API_RESTART, restart_at, restart_at + 10)]
    snapshot.calls[2].job = "first"
    snapshot.calls.insert(3, replace(snapshot.calls[2], job=job, began=1033))
    assert any("ran 2 times" in line for line in checks.repeats(snapshot)) != is_excused


def expect(**fields):
    def corrupt(snapshot):
        snapshot.cases[0] = replace(snapshot.cases[0], **fields)

    return corrupt


def change_call(place, **fields):
    return lambda snapshot: vars(snapshot.calls[place]).update(fields)


def repeat_event(place):
    return lambda snapshot: snapshot.runs["one"].events.append(snapshot.runs["one"].events[place])


def change_event(place, **fields):
    return lambda snapshot: snapshot.runs["one"].events[place].update(fields)


def miss(kind):
    def corrupt(snapshot):
        snapshot.injections = [
            Injection(kind, 5000, 6000) if each.kind == kind else each for each in snapshot.injections
        ]

    return corrupt


CORRUPTIONS = [
    (checks.endings, "does not exist", lambda e: e.runs.pop("one")),
    (checks.endings, "not ('Failed'", expect(phase="Failed")),
    (checks.endings, "{'n': 2}", expect(output={"n": 2})),
    (checks.endings, "0 child runs", expect(children=1)),
    (checks.endings, "called ['a', 'work']", expect(calls=["work", "a"])),
    (checks.endings, "slept for less", expect(least_seconds=1)),
    (checks.repeats, "1 ms after StepSucceeded", change_call(1, began=1031)),
    (checks.repeats, "before the history had an attempt", change_call(1, began=1019)),
    (checks.repeats, "ran 2 times", change_call(3, attempt=1)),
    (checks.repeats, "key changed", change_call(1, key="other")),
    (checks.repeats, "shares its idempotency key", change_call(4, key="onea")),
    (checks.repeats, "exactly one step", change_call(1, label="stranger")),
    (checks.repeats, "2 outcomes", repeat_event(3)),
    (checks.signals, "does not exist", lambda e: e.signals.clear()),
    (checks.signals, "is ('Pending'", lambda e: e.signals["one-99"]["status"].update(phase="Pending")),
    (checks.signals, "None, 7)", expect(moves=[Send({}, reply=7)])),
    (checks.signals, "took it 0 times", lambda e: e.runs["one"].events.pop(10)),
    (checks.signals, "took it 2 times", repeat_event(9)),
    (checks.signals, "took it 2 times", repeat_event(10)),
    (checks.limits, "3 held the key", lambda e: add_run(e, "third", 1020)),
    (checks.histories, "are not the facts 1 to 13", lambda e: e.runs["one"].events.pop(2)),
    (checks.histories, "are not the facts 1 to 13", lambda e: e.runs["one"].events.pop()),
    (checks.histories, "do not fold", change_event(10, data={"received": 3})),
    (checks.histories, "another state", change_event(3, data={"event": "ok", "output": 1})),
    (checks.histories, "status has 'Failed'", lambda e: e.runs["one"].status.update(phase="Failed")),
    (checks.histories, "its row", lambda e: e.runs["one"].row.update(phase="Running")),
    (checks.logs, "replica 2", lambda e: e.logs.append("Traceback (most recent call last):\n")),
    (checks.logs, "replica 2", lambda e: e.logs.append('{"exception": "KeyError"}\n')),
    *((checks.faults, kind, miss(kind)) for kind in (*CONTROL, *DATABASE, EVICT)),
]


@pytest.mark.parametrize(
    ("check", "words", "corrupt"), CORRUPTIONS, ids=[f"{c.__name__}: {w}" for c, w, _ in CORRUPTIONS]
)
def test_a_corrupted_record_fails(snapshot, check, words, corrupt):
    corrupt(snapshot)
    assert words in "\n".join(check(snapshot))


def test_a_seed_decides_the_mix_which_has_every_workflow():
    cases = mix(100, Random(1))
    assert cases == mix(100, Random(1)) != mix(100, Random(2))
    assert len({case.name for case in cases}) == 100
    assert {case.workflow for case in cases} == set(workflows("http://127.0.0.1"))
