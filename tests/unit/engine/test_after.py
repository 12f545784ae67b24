from tests.support.engine import Run, route, step


def test_a_diamond_runs_side_by_side_and_joins_once():
    run = Run(step("a"), step("b", after=["a"]), step("c", after=["a"]), step("d", after=["b", "c"]))
    assert run.began == ["RunStarted", "AttemptStarted a"]
    assert run.ok("a") == ["StepSucceeded a", "AttemptStarted b", "AttemptStarted c"]
    assert run.ok("c") == ["StepSucceeded c"]
    assert run.ok("b") == ["StepSucceeded b", "AttemptStarted d"]
    assert run.ok("d") == ["StepSucceeded d", "RunFinished"]
    assert run.outcome == "Succeeded"


def test_every_step_that_nothing_leads_to_starts():
    run = Run(step("c", after=["a"]), step("a", next=[route("d", event="error")]), step("b"), step("d"))
    assert list(run.running) == ["a", "b"]


def test_start_chooses_the_first_steps():
    run = Run(step("c"), step("a", next=[route("c")]), step("b", next=[route("c")]), start=["b", "a"])
    assert list(run.running) == ["b", "a"]


def test_pure_actions_need_no_decision_of_their_own():
    run = Run(step("a", action="set", with_={"n": 1}), step("b", after=["a"], with_={"n": "{{ steps.a.output.n }}"}))
    assert run.running["b"].input == {"n": 1}


def test_a_false_condition_skips_only_its_own_step():
    run = Run(step("a", when="1 > 2"), step("b", after=["a"], with_={"v": "{{ steps.a.output }}"}))
    assert run["a"] == "Skipped ConditionFalse"
    assert run.running["b"].input == {"v": None}


def test_a_condition_must_give_true_or_false():
    run = Run(step("a", when="run.name", retry={"maxAttempts": 3}))
    assert run["a"] == "Failed ExpressionError"
    assert 'when: `run.name` gave "order-1"' in run.message("a")


def test_a_step_is_not_selected_after_a_failure_even_one_that_a_route_handled():
    run = Run(step("a", next=[route("end", event="error")]), step("b", after=["a"]), step("c", after=["b"]))
    run.fail("a")
    assert (run["b"], run["c"], run.outcome) == ("Skipped NotSelected", "Skipped NotSelected", "Succeeded")


def test_a_failure_does_not_pass_for_a_skip_whatever_its_reason():
    run = Run(step("a", next=[route("end", event="error")]), step("b", after=["a"]))
    run.fail("a", "ConditionFalse")
    assert run["b"] == "Skipped NotSelected"
