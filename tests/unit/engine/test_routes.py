import pytest

from tests.support.engine import Run, route, step


def test_the_first_match_wins_and_the_branches_merge():
    run = Run(
        step("a", next=[route("auto", when="output < 30"), route("manual", when="output < 90"), route("end")]),
        step("auto", next=[route("notify")]),
        step("manual", next=[route("audit")]),
        step("audit", next=[route("notify")]),
        step("notify"),
    )
    assert run.ok("a", 12)[2:] == ["AttemptStarted auto", "StepSkipped manual", "StepSkipped audit"]
    assert run.ok("auto") == ["StepSucceeded auto", "RouteChosen auto", "AttemptStarted notify"]
    assert run["audit"] == "Skipped NotSelected"


def test_a_join_waits_for_every_step_that_could_route_to_it():
    run = Run(
        step("a", next=[route("left", "right")]),
        step("left", next=[route("join")]),
        step("right", next=[route("join", when="output"), route("end")]),
        step("join"),
    )
    run.ok("a")
    assert run.ok("left") == ["StepSucceeded left", "RouteChosen left"]
    assert run.ok("right", False)[-1] == "AttemptStarted join"


@pytest.mark.parametrize(("chosen", "b_succeeds"), [(True, True), (True, False), (False, True)])
def test_with_after_and_routes_both_must_hold(chosen, b_succeeds):
    run = Run(
        step("a", next=[route("c", when="output"), route("end")]),
        step("b", next=[route("end", event="error")]),
        step("c", after=["b"]),
        start=["a", "b"],
    )
    run.ok("a", chosen)
    assert run["c"] == "Pending"
    (run.ok if b_succeeds else run.fail)("b")
    assert run["c"] == ("Running" if chosen and b_succeeds else "Skipped NotSelected")


def test_a_declared_event_takes_its_own_route_and_counts_as_success():
    run = Run(
        step("a", events=["paid"], next=[route("b"), route("c", event="paid")]),
        *(step("b"), step("c"), step("d", after=["a"])),
    )
    run.ok("a", event="paid")
    assert list(run.running) == ["c", "d"]


@pytest.mark.parametrize("event", ["paid", "error"])
def test_an_undeclared_event_fails_the_step(event):
    run = Run(step("a"))
    run.ok("a", event=event)
    assert run["a"] == "Failed UndeclaredEvent"


@pytest.mark.parametrize("routes", [[route("end", when="false")], []])
def test_success_that_no_route_matches_fails_the_run(routes):
    run = Run(step("a", events=["paid"], next=[*routes, route("end", event="paid")]))
    run.ok("a")
    assert (run["a"], run.outcome) == ("Succeeded", "Failed NoRouteMatched")


def test_error_routes_alone_do_not_ask_for_a_success_route():
    run = Run(step("a", next=[route("b", event="error")]), step("b"))
    run.ok("a")
    assert (run["b"], run.outcome) == ("Skipped NotSelected", "Succeeded")


@pytest.mark.parametrize(("status", "outcome"), [(400, "Running"), (500, "Failed StepFailed")])
def test_an_error_route_reads_the_error(status, outcome):
    run = Run(step("a", next=[route("b", event="error", when="error.status == 400")]), step("b"))
    run.fail("a", status=status)
    assert run.outcome == outcome


def test_recovery_labels_the_route_in_the_history():
    run = Run(step("a", next=[route("end", event="error", recovery="Undo")]))
    run.fail("a")
    assert [fact.recovery for fact in run.facts if fact.type == "RouteChosen"] == ["Undo"]


def test_an_error_in_a_routes_condition_fails_the_run():
    run = Run(step("a", continueOnError=True, next=[route("end", when="output.nope"), route("end")]))
    run.ok("a", {})
    assert run.outcome == "Failed ExpressionError"
    assert "next[0].when: output.nope does not exist" in run.status["message"]


@pytest.mark.parametrize("fields", [{"when": "false"}, {"continueOnError": True, "with_": {"v": "{{ 1 / 0 }}"}}])
class TestCarryingOn:
    def test_takes_the_first_route_that_does_not_read_the_output(self, fields):
        routes = [route("b", when="output == null"), route("b", when="steps.a.output == null"), route("c")]
        assert list(Run(step("a", next=routes, **fields), step("b"), step("c")).running) == ["c"]

    def test_ends_the_path_if_none_matches(self, fields):
        run = Run(step("a", next=[route("b", when="output.go")], **fields), step("b"))
        assert (run["b"], run.outcome) == ("Skipped NotSelected", "Succeeded")
