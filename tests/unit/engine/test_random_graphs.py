"""The engine against a model that knows nothing of time or order: it settles steps one by one, front to back."""

from collections import Counter

from hypothesis import given, settings
from hypothesis import strategies as st

from stepwell.engine.state.reports import Deferral, Fault, Success
from tests.support.engine import Run, route, step


@st.composite
def workflows(draw):
    """Steps that lead only to later ones, each with the number of times that it will fail."""
    names = [f"s{n}" for n in range(draw(st.integers(1, 7)))]
    steps, failures = [], {}
    for n, name in enumerate(names):
        targets = st.lists(st.sampled_from([*names[n + 1 :], "end"]), min_size=1, max_size=3, unique=True)
        events = draw(st.lists(st.sampled_from(["ok", "ok", "error"]), max_size=3))
        conditions = st.sampled_from([None, None, None, "true", "false", "output == 1"])
        steps.append(
            step(
                name,
                after=draw(st.lists(st.sampled_from(names[:n]), max_size=2, unique=True)) if n else [],
                next=[route(*draw(targets), event=event, when=draw(conditions)) for event in events],
                when=draw(st.sampled_from([None, None, None, "false"])),
                continueOnError=draw(st.booleans()),
                retry={"maxAttempts": draw(st.integers(1, 2))},
            )
        )
        failures[name] = draw(st.sampled_from([0, 0, 1, 2]))
    return steps, failures


def routed_to(steps):
    return {name for each in steps for way in each["next"] for name in way["to"]}


def model(steps, failures):
    """Each step's phase, or None if the run fails."""
    phases, passed, chosen = {}, set(), set()
    for each in steps:
        name = each["name"]
        if name in routed_to(steps) - chosen or not passed.issuperset(each["after"]):
            phases[name] = "Skipped NotSelected"
            continue
        ok = [way for way in each["next"] if way["event"] == "ok"]
        blind = [way for way in each["next"] if way["when"] in (None, "true")]
        ways = [way for way in blind if way["event"] == "ok"]
        if each["when"] == "false":
            phases[name] = "Skipped ConditionFalse"
        elif failures[name] < each["retry"]["maxAttempts"]:
            phases[name], ways = "Succeeded", [way for way in ok if way["when"] != "false"]
            if ok and not ways:
                return None
        else:
            phases[name] = "Failed Broken"
            if handlers := [way for way in blind if way["event"] == "error"]:
                chosen.update(handlers[0]["to"])
                continue
            if not each["continueOnError"]:
                return None
        passed.add(name)
        chosen.update(ways[0]["to"] if ways else ())
    return phases


@settings(max_examples=200, derandomize=True, database=None, deadline=None)
@given(workflows(), st.data())
def test_any_order_of_results_ends_as_the_model_says(workflow, data):
    steps, failures = workflow
    roots = [each["name"] for each in steps if not each["after"] and each["name"] not in routed_to(steps)]
    run = Run(*steps, start=roots)
    for _ in range(4 * len(steps)):
        if run.state.end:
            break
        if not run.running:
            run.wake()
            continue
        names = data.draw(st.lists(st.sampled_from(sorted(run.running)), min_size=1, max_size=3))
        fails = {name for name in names if run.running[name].number <= failures[name]}
        run.skip(data.draw(st.sampled_from(["0s", "2s"])))
        run.decide(*(run.report(name, Fault("Broken", "", True) if name in fails else Success(1)) for name in names))

    expected = model(steps, failures)
    assert run.status["phase"] == ("Failed" if expected is None else "Succeeded")
    assert all(run.state.step(name).has_ended for name in failures)
    if expected is not None:
        assert {name: run[name] for name in failures} == expected
    starts = Counter((fact.step, fact.attempt) for fact in run.facts if fact.type == "AttemptStarted")
    assert all(count == 1 and attempt <= failures[name] + 1 for (name, attempt), count in starts.items())


@st.composite
def sagas(draw):
    """The same graphs, with compensations, waits, deadlines, `finally` and perhaps a timeout."""
    steps, _ = draw(workflows())
    retry = {"maxAttempts": 2}
    kinds = [{"action": "work"}] * 4 + [{"sleep": "3s"}, {"signal": {}, "timeout": "4s"}]
    kinds.append({"approval": {"notify": {"action": "work", "retry": retry}}, "timeout": "4s"})
    extras = {"compensate": st.just({"action": "work", "retry": retry}), "deadline": st.just({"within": "5s"})}
    for each in steps:
        del each["action"]
        each |= draw(st.sampled_from(kinds)) | draw(st.fixed_dictionaries({}, optional=extras))
    roots = [each["name"] for each in steps if not each["after"] and each["name"] not in routed_to(steps)]
    last = [step("f0", retry=retry), step("f1")][: draw(st.integers(0, 2))]
    return steps, {"start": roots, "finally": last, "timeout": draw(st.sampled_from([None, None, "9s"]))}


def play(run, data):
    """One thing that could happen next."""
    waiting = [name for name in run.state.open if run.state.step(name).awaits]
    run.skip(data.draw(st.sampled_from(["0s", "0s", "2s", "7s"])))
    move = data.draw(st.sampled_from(["report"] * 5 + ["signal", "signal", "time", "suspend"]))
    if move == "report" and run.running:
        news = [Success(1)] * 4 + [Fault("Broken", "", True), Deferral(1000)]
        run.tell(data.draw(st.sampled_from(sorted(run.running))), data.draw(st.sampled_from(news)))
    elif move == "signal" and waiting:
        run.approve(waiting[0]) if run.plan.steps[waiting[0]].spec.approval else run.send(waiting[0], 1)
    elif move == "suspend":
        run.edit(suspend=not run.state.is_suspended)
    else:
        run.decide()


@settings(max_examples=150, derandomize=True, database=None, deadline=None)
@given(sagas(), st.integers(0, 12), st.data())
def test_whatever_happens_a_run_ends_and_cleans_up_once_and_in_order(saga, cancel_at, data):
    steps, spec = saga
    run = Run(*steps, **spec)
    for moment in range(10):
        run.edit(cancel=True) if moment == cancel_at else play(run, data)
    run.edit(suspend=False)
    for _ in range(60):
        if not run.state.end:
            run.ok(next(iter(run.running))) if run.running else run.wake()

    assert (run.state.end is not None, run.state.open) == (True, ())
    can_be_undone = {each["name"] for each in steps if "compensate" in each}
    done = [fact.step for fact in run.facts if fact.type == "StepSucceeded" and fact.step in can_be_undone]
    undone = [f"compensate:{name}" for name in reversed(done)] if run.state.halt else []
    cleanup = undone + [each["name"] for each in spec["finally"]]
    begun = [fact.step for fact in run.facts if fact.type == "AttemptStarted" and fact.attempt == 1]
    of_graph = [name for name in begun if name.removeprefix("notify:") in run.plan.graph.after]
    assert begun == of_graph + cleanup
    # Each thing of the cleanup has the run to itself.
    touched = [fact.step for fact in run.facts if fact.type != "RunHalted" and hasattr(fact, "step")]
    tail = touched[touched.index(cleanup[0]) :] if cleanup else []
    assert tail == sorted(tail, key=cleanup.index)
    if any(run.state.step(name).phase == "Failed" for name in undone):
        assert run.outcome == "Failed CompensationFailed"
