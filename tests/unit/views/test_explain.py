"""Each reason why a run can be where it is."""

import json

import pytest

from stepwell import Reply, Stop
from stepwell.api.names import KEY_LABEL
from stepwell.api.nodes import Node
from stepwell.engine import decide
from stepwell.engine.rules import concurrency
from stepwell.engine.rules.replay_history import Source
from stepwell.engine.state.reports import Batch, Deferral, Progress, Queued, Success
from stepwell.engine.state.run import RunState
from tests.support.engine import Run, job, route, step, undoable
from tests.support.for_each import each, over
from tests.support.programs import Program
from tests.unit.views.records import Told


def held(reason=None, message=""):
    run = Run(step("a"))
    run.state = decide.hold(RunState(), run.now, reason, message).state if reason else RunState()
    run.resource["metadata"]["labels"] = {KEY_LABEL: "abc"}
    return run


def test_a_join_names_what_it_waits_for_and_later_steps_are_left_out():
    run = Run(step("a"), step("b", sleep="1h"), step("c", after=["a", "b"]), step("d", after=["c"]), timeout="2h")
    run.ok("a")
    told = Told(run)
    assert told["AwaitsSteps"] == "c: waits for b (Waiting); done with a (Succeeded)"
    assert told["Sleeping"] == "b: sleeps until 2030-01-02T04:04:05Z (in 1h)"
    assert told["RunTimeout"] == "the run times out at 2030-01-02T05:04:05Z (in 2h)"
    assert told.data["summary"] == "run order-1 is Waiting: b sleeps until 2030-01-02T04:04:05Z"
    assert told.commands == ["cancel order-1"]


def test_a_run_that_waits_for_its_pods_to_stop_says_where_to_look():
    run = Run(job("a"), timeout="1m")
    run.now += 3_600_000
    run.state = decide.decide(run._context, run.state, run.resource, [], run.now, may_end=False).state
    told = Told(run)
    assert told.codes[:2] == ["AwaitsStop", "Stopping"]
    assert f"kubectl get pods -l stepwell.dev/run={run.ref.name}" in told.commands


def test_the_heading_has_the_message_only_if_no_finding_does():
    failing, cancelled = Run(step("a")), Run(step("a"))
    assert Told(failing).data["heading"] == "run order-1 is Running"
    failing.fail("a")
    assert Told(failing).data["heading"] == "run order-1 is Failed (StepFailed)"
    cancelled.edit(cancel=True, note="twice")
    assert Told(cancelled).data["heading"].endswith("twice")


def test_a_step_waits_for_the_nodes_that_an_action_added():
    run = Run(step("a"), step("b", after=["a"]))
    nodes = (Node(name="x", action="work"), Node(name="y", action="work", after=["x"]))
    run.tell("a", Success(batches=(Batch("k", nodes, True),)))
    assert Told(run)["AwaitsSteps"] == "b: waits for a (2 of its nodes are unfinished)\nk/y: waits for k/x (Running)"


@pytest.mark.parametrize(
    ("output", "why"),
    [
        (500, "chose big by next[0]: it ended with 'ok', and `output > 100` was true"),
        (50, "chose mid by next[1]: it ended with 'ok', and `output > 100` was false, and `output > 10` was true"),
        (1, "chose end by next[2]: it ended with 'ok', and `output > 100`, `output > 10` were false"),
    ],
)
def test_a_route_is_told_with_the_conditions_that_decided_it(output, why):
    routes = [route("big", when="output > 100"), route("mid", when="output > 10"), route("end")]
    run = Run(step("a", next=routes), step("big"), step("mid"))
    assert "big: waits for a (Running); it starts only if a route chooses it" in Told(run)["AwaitsSteps"]
    run.ok("a", output)
    assert Told(run)["Route"] == f"a: {why}"
    assert "was skipped: no route from a chose it" in Told(run)["NotSelected"]


def test_of_two_routes_to_one_step_neither_is_claimed():
    run = Run(step("a", next=[route("b", when="output == 1"), route("b", when="output == 2")]), step("b"))
    run.ok("a", 2)
    assert (
        "by next[0] or next[1]: it ended with 'ok', and `output == 1` or `output == 2` was true" in Told(run)["Route"]
    )


def test_no_route_matched():
    run = Run(step("a", next=[route("b", when="output > 1")]), step("b"))
    run.ok("a", 0)
    assert Told(run)["Route"] == "a: took no route: it ended with 'ok', and `output > 1` was false"
    assert Told(run)["NotReached"] == "the run stopped before b"


def test_handled_failures_and_skips():
    run = Run(
        step("a", next=[route("fix", event="error")], retry={"maxAttempts": 3}),
        step("fix", when="1 > 2"),
        step("b", after=["a"]),
        step("c", continueOnError=True),
    )
    run.fail("a", retryable=False)
    run.fail("c")
    told = Told(run)
    assert "a: failed (Broken): it broke; it had attempts left, but this failure is not retryable" in told["StepFailed"]
    assert "c: failed (Broken): it broke; the run carried on" in told["StepFailed"]
    assert told["Route"] == "a: chose fix by next[0]: it ended with 'error'"
    assert told["ConditionFalse"] == "fix: was skipped: `1 > 2` was false"
    assert told["NotSelected"] == "b: was skipped: it comes after a (Failed)"


def test_a_retry_and_a_deferral_can_be_requeued_unless_the_run_is_suspended():
    run = Run(step("a", retry={"maxAttempts": 3, "backoff": {"initial": "1m", "jitter": 0}}), step("b"))
    run.fail("a")
    run.tell("b", Deferral(5000, "the export is not ready"))
    told = Told(run)
    assert told["Retrying"].endswith(
        "1 of 3 failed (Broken): it broke; the next retry is at 2030-01-02T03:05:05Z (in 1m)"
    )
    assert told["Deferred"].endswith("the export is not ready; it looks again at 2030-01-02T03:04:10Z (in 5s)")
    assert told.commands == ["requeue order-1", "cancel order-1"]
    run.edit(suspend=True, note="incident")
    assert Told(run)["Suspended"].startswith("suspended by ada: incident")
    assert Told(run).commands == ["resume order-1", "cancel order-1"]


def test_a_gate_says_who_can_still_approve():
    approvers = {"users": ["ada", "bob"], "groups": ["finance"]}
    run = Run(step("gate", approval={"approvers": approvers, "quorum": 2}, timeout="1d"))
    run.approve("gate", "ada")
    told = Told(run)
    assert "it needs 1 more approval from bob or members of finance; ada approved already; it" in told["AwaitsApproval"]
    assert told.commands[:2] == ["approve order-1 gate", "reject order-1 gate"]


def test_items_are_quoted_for_the_shell_and_told_once():
    told = Told(over([1, 2, 3], each("gate", approval={}), each("wait", signal={"name": "go"})))
    assert "anyone who may create a WorkflowSignal here; the same goes for 2 more" in told["AwaitsApproval"]
    assert {"approve order-1 'gate[0]'", "signal order-1 go --index 0"} < set(told.commands)


def test_a_misspelled_signal_is_shown_without_its_payload():
    run = Run(step("paid", signal={}, events=["refund"], next=[route("end"), route("end", event="refund")]))
    run.send("payed", "4111-secret")
    run.send("payed", "4111-secret")
    told = Told(run)
    assert told["AwaitsSignal"] == "paid: waits for the signal 'paid'"
    assert "'payed' (2 times)" in told["UnusedSignals"]
    assert told.commands[:2] == ["signal order-1 paid", "signal order-1 paid --event refund"]
    assert "secret" not in json.dumps(told.data)


def test_work_that_is_elsewhere():
    run = Run(
        job("pod"), step("far", external={"queue": "gpu"}), step("kid", workflow={"name": "w"}), step("a"), job("b")
    )
    run.tell("pod", Progress("pod-1", "ImagePullBackOff", "no such image"))
    run.tell("kid", Progress(child="kid-1"))
    run.tell("a", Queued())
    run.tell("b", Progress("b-1"))
    told = Told(run)
    assert told.codes == ["Stuck", "AwaitsWorker", "AwaitsCapacity", "AwaitsChild", "Running"]
    assert told["Stuck"] == "pod: is stuck (ImagePullBackOff): no such image"
    assert "stepwell worker --queue gpu" in told["AwaitsWorker"]
    assert {"kubectl describe job pod-1", "explain kid-1", "logs order-1 b -f"} < set(told.commands)


def test_a_steps_slot_names_its_holders_if_they_are_known():
    run = Run(step("a", concurrency={"key": "db"}))
    run.tell("a", Progress(message="waiting for the concurrency key 'db', in line behind step 'x' of run 'r'"))
    assert "in line behind" in Told(run)["AwaitsSlot"]
    told = Told(run, holders={"db": [("first", "load")]})
    assert told["AwaitsSlot"] == "a: waits for the concurrency key 'db' (limit 1), held by step 'load' of run 'first'"
    assert told.commands[0] == "explain first"


def test_a_late_step_and_its_escalation():
    run = Run(step("a", signal={}, deadline={"within": "1h", "dueSoon": "10m", "escalate": "page"}), step("page"))
    run.wait("55m")
    assert Told(run)["Late"] == "a: is DueSoon: its deadline is 2030-01-02T04:04:05Z (in 5m)"
    assert Told(run)["AwaitsSteps"] == "page: starts only if a passes its deadline"


def test_runs_that_have_not_started():
    assert "has not taken it up" in Told(held())["AwaitsOperator"]
    run = held("WorkflowNotFound", "there is no Workflow 'order'")
    assert Told(run, gives_up_at=run.now + 60_000)["WorkflowNotFound"].endswith("fails at 2030-01-02T03:05:05Z (in 1m)")
    run = held("Queued", "waiting for the concurrency key 'k'")
    assert Told(run).commands[0] == "list -l stepwell.dev/key=abc"
    assert Told(run, holders={None: [("first", "")]}).commands[0] == "explain first"
    run.state = concurrency.skip(RunState(), run.plan, run.now, "the key is held by run 'first'").state
    assert Told(run).codes == ["AlreadyRunning", "ReplayBlocked"]


def test_an_operator_that_does_not_act_is_noticed():
    run = Run(step("a", sleep="1m"))
    run.skip("10m")
    assert "should have acted at 2030-01-02T03:05:05Z (9m ago)" in Told(run)["AwaitsOperator"]
    run.resource["spec"]["cancel"] = True
    assert "has not acted on its cancel" in Told(run)["AwaitsOperator"]


def test_a_failure_through_its_cleanup_to_the_replays():
    run = Run(
        undoable("a"), undoable("b", after=["a"]), step("c", after=["b"]), step("slow"), **{"finally": [step("tidy")]}
    )
    run.ok("a")
    run.ok("b")
    run.fail("c")
    assert "it cleans up once its open steps end" in Told(run)["Stopping"]
    run.ok("slow")
    run.ok("compensate:b")
    assert Told(run)["Compensation"].endswith("a cancel changes nothing now; undone: b")
    assert "cancel order-1" not in Told(run).commands
    run.fail("compensate:a")
    assert "with the outcome Failed" in Told(run)["Finally"]
    run.ok("tidy")
    told = Told(run)
    assert told["Compensation"] == "undone: b; not undone: a"
    replays = [f"replay order-1 --from {mode}" for mode in ("Compensation", "Failure", "Start")]
    assert told.commands == ["logs order-1 c", "logs order-1 compensate:a", *replays]


def test_what_blocks_a_replay_is_what_the_engine_would_say():
    run = Run(step("charge", irreversible=True), step("ship", after=["charge"]))
    run.ok("charge")
    run.fail("ship")
    told = Told(run)
    assert told["ReplayBlocked"] == f"a replay from Start is refused: {run.replay('Start').status['message']}"
    assert told.commands[1:] == ["replay order-1 --from Failure", "replay order-1 --from Start --allow-irreversible"]


def test_a_replay_says_why_steps_ran_again_and_an_edit_is_offered():
    run = Run(step("a"), step("b", after=["a"]), step("c", after=["b"]))
    run.ok("a")
    run.ok("b")
    run.fail("c")
    assert "replay order-1 --from Failure --current" in Told(run, has_edited_workflow=True).commands
    again = run.replay("Step", step="b")
    assert Told(again)["RanAgain"] == "the earlier result of b was not kept: the replay is from there"


def test_a_replay_that_a_later_one_has_overtaken_is_not_offered():
    run = Run(step("a"), step("b", after=["a"]))
    run.ok("a")
    run.fail("b")
    later = run.replay("Failure", steps=[undoable("a"), step("b", after=["a"])])
    later.fail("b")
    later.ok("compensate:a")
    told = Told(run, source=Source(run.ref, run.state, later=(Source(later.ref, later.state),)))
    assert "has since undone step 'a'" in told["ReplayBlocked"]
    assert not any("--from Failure" in command for command in told.commands)


def test_a_program_that_receives_and_then_no_longer_matches():
    async def cart(ctx, given):
        await ctx.receive(0, signals={"pay": lambda n, _: Stop(n)}, updates={"add": lambda n, _: Reply(n, n)})

    async def other(ctx, given):
        await ctx.action("work")

    run = Program(cart)
    assert "waits for the signal 'pay' or the update 'add'" in Told(run)["AwaitsSignal"]
    assert Told(run).commands[:2] == ["signal order-1 pay", "update order-1 add"]
    run.deploy(other)
    assert "check-replay" in Told(run)["MigrationRequired"]
    assert "resume order-1" not in Told(run).commands


def test_it_stays_short_for_the_largest_runs():
    wide = Run(*(step(f"s{n}", signal={}) for n in range(999)), step("join", after=[f"s{n}" for n in range(999)]))
    fan = over(list(range(10_000)))
    assert Told(fan)["Items"].endswith("9,900 have yet to start, as `parallelism` allows 100 at once")
    assert "995 more like this" in Told(wide)["AwaitsSignal"]
    assert max(len(json.dumps(Told(run).data)) for run in (wide, fan)) < 3000
