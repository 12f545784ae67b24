"""The seeded properties of test_random_graphs, for steps that have items."""

from collections import Counter

from hypothesis import given, settings
from hypothesis import strategies as st

from stepwell.engine.plan.step_path import parse_step
from stepwell.engine.state.reports import Cached, Deferral, Fault, PreflightPassed, Success
from tests.support.engine import Run, step
from tests.support.for_each import finish
from tests.unit.engine.test_random_graphs import model, routed_to, sagas, workflows

FANS = st.fixed_dictionaries({"forEach": st.lists(st.integers(0, 2), max_size=4), "parallelism": st.integers(1, 3)})


def check_windows(run):
    """The counts are those of the items themselves, which start in order and stay within their window."""
    for name, fan in run.state.fans.items():
        started = [run.state.step(f"{name}[{n}]") for n in range(fan.started)]
        phases = Counter(item.phase for item in started)
        assert (phases["Succeeded"], phases["Failed"], phases["Pending"]) == (fan.succeeded, fan.failed, 0)
        assert sum(not item.has_ended for item in started) == fan.running <= run.plan.steps[name].spec.parallelism
        assert not (run.state.step(name).has_ended and fan.running)


@settings(max_examples=100, derandomize=True, database=None, deadline=None)
@given(workflows(), st.data())
def test_a_step_with_items_ends_as_its_worst_item_would_alone(workflow, data):
    """Each item is the number of times that it will fail."""
    steps, _ = workflow
    for each in steps:
        each |= data.draw(FANS)
        for way in (way for way in each["next"] if way["when"] == "output == 1"):
            way["when"] = None
    lists = {each["name"]: each["forEach"] for each in steps}
    run = Run(
        *steps, start=[each["name"] for each in steps if not each["after"] and each["name"] not in routed_to(steps)]
    )
    while not run.state.end:
        check_windows(run)
        if not run.running:
            run.wake()
            continue
        reports = []
        for name in data.draw(st.lists(st.sampled_from(sorted(run.running)), min_size=1, max_size=3)):
            declared, index = parse_step(name)
            fails = run.running[name].number <= lists[declared][index]
            reports.append(run.report(name, Fault("Broken", "", True) if fails else Success(index)))
        run.decide(*reports)

    expected = model(steps, {name: max(failures, default=0) for name, failures in lists.items()})
    assert run.status["phase"] == ("Failed" if expected is None else "Succeeded")
    if expected is not None:
        assert {name: run[name] for name in lists} == expected
        for each in steps:
            if expected[each["name"]] == "Succeeded" or run.state.step(each["name"]).tolerated:
                tries = each["retry"]["maxAttempts"]
                assert run.output(each["name"]) == [n if f < tries else None for n, f in enumerate(each["forEach"])]


def play(run, data):
    waiting = [name for name in run.state.open if run.state.step(name).awaits]
    run.skip(data.draw(st.sampled_from(["0s", "0s", "0s", "2s", "7s"])))
    move = data.draw(st.sampled_from(["report"] * 7 + ["signal", "signal", "time", "suspend"]))
    if move == "report" and run.running:
        name = data.draw(st.sampled_from(sorted(run.running)))
        news = [Success(1)] * 4 + [Fault("Broken", "", True), Fault("Broken", ""), Deferral(1000)]
        run.tell(name, data.draw(st.sampled_from(news if run.running[name].number else [PreflightPassed(), Cached(1)])))
    elif move == "signal" and waiting:
        name, index = parse_step(data.draw(st.sampled_from(waiting)))
        run.approve(name, index=index) if run.plan.steps[name].spec.approval else run.send(name, 1, index=index)
    elif move == "suspend":
        run.edit(suspend=not run.state.is_suspended)
    else:
        run.decide()
    check_windows(run)


def play_out(run):
    for _ in range(400):
        if run.state.end:
            return
        name, attempt = next(iter(run.running.items()), (None, None))
        run.tell(name, Success(1) if attempt.number else PreflightPassed()) if name else run.wake()
    raise AssertionError("the run does not end")


@settings(max_examples=120, derandomize=True, database=None, deadline=None)
@given(sagas(), st.integers(0, 20), st.data())
def test_whatever_happens_each_item_that_succeeded_is_undone_once_and_in_order(saga, cancel_at, data):
    steps, spec = saga
    for each in [*steps, *spec["finally"]]:
        each |= data.draw(st.one_of(FANS, FANS, st.just({})))
        if "action" in each:
            each |= data.draw(
                st.sampled_from([{}, {}, {"cache": {"key": "k{{ index }}" if "forEach" in each else "k"}}])
            )
    run = Run(*steps, **spec)
    for moment in range(16):
        run.edit(cancel=True) if moment == cancel_at else play(run, data)
    run.edit(suspend=False)
    play_out(run)

    check_windows(run)
    assert run.state.open == ()
    undoable = {each["name"] for each in steps if "compensate" in each}
    done = [fact.step for fact in run.facts if fact.type == "StepSucceeded" and not fact.cached]
    done = [name for name in done if parse_step(name).base in undoable and name not in run.state.fans]
    begun = [fact.step for fact in run.facts if fact.type == "AttemptStarted" and fact.attempt == 1]
    assert len(begun) == len(set(begun))
    undone = [name.removeprefix("compensate:") for name in begun if name.startswith("compensate:")]
    assert undone == (done[::-1] if run.state.halt else [])


@settings(max_examples=60, derandomize=True, database=None, deadline=None)
@given(st.integers(1, 6), st.integers(1, 3), st.booleans(), st.data())
def test_a_chain_of_replays_leaves_each_item_done_exactly_once(count, window, can_undo, data):
    undo = {"compensate": {"action": "work"}} if can_undo else {}
    run, effects = Run(step("a", forEach=list(range(count)), parallelism=window, **undo)), Counter()
    for _ in range(3):
        while not run.state.end:
            name = data.draw(st.sampled_from(sorted(run.running)))
            if data.draw(st.booleans()):
                run.fail(name)
            else:
                run.ok(name, name)
                effects[name.removeprefix("compensate:")] += -1 if name.startswith("compensate:") else 1
        can_retry_undoing = run.outcome == "Failed CompensationFailed" and data.draw(st.booleans())
        run = run.replay("Compensation" if can_retry_undoing else "Failure")
    for name in finish(run):
        effects[name.removeprefix("compensate:")] += -1 if name.startswith("compensate:") else 1
    effects.update(finish(run := run.replay("Failure")))
    assert dict(effects) == dict.fromkeys(run.output("a"), 1)
    assert run.output("a") == [f"a[{n}]" for n in range(count)]
