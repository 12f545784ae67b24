"""Virtual time, and what a test can do to a run."""

import asyncio
from datetime import UTC, datetime, timedelta

import pytest

import stepwell
from stepwell.testing import InTurn, SetupError, Simulation, StuckError, Takes

WAIT = {"name": "paid", "signal": {}}
GATE = {"name": "review", "approval": {"approvers": {"users": ["ada"], "groups": ["finance"]}, "quorum": 3}}
WORK = {"name": "work", "action": "log", "with": {"message": "hi"}}
JOB = {"name": "job", "job": {"image": "busybox", "script": "true"}}
TEXT = """
    apiVersion: stepwell.dev/v1alpha1
    kind: Workflow
    metadata: {name: main}
    spec:
      steps: [{name: a, action: set}]
      output: {today: "{{ today }}", by: "{{ run.startedBy }}"}
"""


def simulate(*steps, spec=None, **options):
    return Simulation({"steps": list(steps), **(spec or {})}, **options)


def test_text_and_a_start_time():
    with Simulation(TEXT, start="2040-02-29T23:00:00-02:00") as simulation:
        assert simulation.start(by="ada").output == {"today": "2040-03-01", "by": "ada"}


@pytest.mark.parametrize("days", [30, 3650, 36000])
def test_a_long_sleep_is_exact_and_triggers_do_not_fire(days):
    steps = {"name": "long", "sleep": f"{days}d"}, {"name": "short", "after": ["long"], "sleep": "1ms"}
    with simulate(*steps, spec={"triggers": [{"name": "often", "schedule": "* * * * *"}]}) as simulation:
        assert simulation.start().finish().elapsed == timedelta(days=days, milliseconds=1)


def test_a_scripted_signal_waits_for_its_time():
    with simulate(WAIT) as simulation:
        run = simulation.start()
        delivery = run.signal("paid", {"id": 1}, at=datetime(2030, 1, 3, tzinfo=UTC))
        assert (run.advance("1d").phase, delivery.phase) == ("Waiting", "Pending")
        assert (run.advance("1d").steps["paid"].output, delivery.phase) == ({"id": 1}, "Delivered")
        assert run.signal("paid").reason == "RunFinished"


def test_votes_are_judged_and_the_quorum_can_be_made_up():
    with simulate(GATE) as simulation:
        run = simulation.start()
        assert run.approve("review", by="eve").reason == "NotAnApprover"
        assert run.approve("review", by="bob", groups=["finance"]).phase == "Delivered"
        assert (run.phase, run.approve("review").phase) == ("Waiting", "Delivered")
    assert [vote["actor"] for vote in run.steps["review"].output["by"]] == ["bob", "ada", "approver-1"]


def test_suspend_resume_requeue_and_cancel():
    steps = WORK | {"compensate": {"job": JOB["job"]}}, WAIT | {"after": ["work"]}
    fakes = {"work": InTurn(stepwell.Defer("1h"), stepwell.Defer("9d"), 1), "compensate:work": Takes("2h")}
    with simulate(*steps, fakes=fakes) as simulation:
        run = simulation.start().suspend().advance("1d")
        assert (run.phase, len(run.calls)) == ("Suspended", 1)
        assert run.resume().requeue().steps["work"].phase == "Succeeded"
        assert run.cancel("mistake", by="ada", at="2d").until("compensate:work").phase == "Compensating"
        assert (run.finish().message, run.elapsed) == ("cancelled by ada: mistake", timedelta(days=2, hours=2))
    assert [fact["by"] for fact in run.history if fact["type"] == "RunSuspended"] == ["tester"]


def test_a_replay_keeps_results_and_outlasts_retention():
    steps = JOB, WORK | {"after": ["job"]}
    fakes = {"job": 1, "work": InTurn(stepwell.FinalError("no"), 2)}
    with simulate(*steps, spec={"retention": {"failed": "1s"}}, fakes=fakes) as simulation:
        failed = simulation.start().advance("30d")
        replay = failed.replay("Failure").finish()
    assert (failed.phase, replay.phase, replay.status["replayOf"]) == ("Failed", "Succeeded", failed.name)
    assert [(call.step, call.key) for call in replay.calls] == [("work", failed.calls[1].key)]


def test_a_replay_takes_a_step_and_another_input():
    steps = JOB, WORK | {"after": ["job"], "with": {"message": "n={{ input.n }}"}}
    with simulate(*steps, spec={"input": {"n": {"default": 1}}}, fakes={"job": 1, "work": 2}) as simulation:
        first = simulation.start().finish()
        assert [call.step for call in first.replay(step="job").finish().calls] == ["job", "work"]
        assert [call.input for call in first.replay("Failure", given={"n": 2}).finish().calls] == [{"message": "n=2"}]
        with pytest.raises(SetupError, match="go together"):
            first.replay("Failure", step="job")


def test_a_restart_repeats_an_action_but_not_a_job_and_keeps_a_signal():
    fakes = {"work": Takes("1m"), "job": Takes("1m")}
    with simulate(WORK, JOB | {"timeout": "90s"}, WAIT | {"timeout": "90s"}, fakes=fakes) as simulation:
        run = simulation.start().advance("30s")
        simulation.restart_operator(down_for="2m")
        assert run.signal("paid").phase == "Pending"
        run.finish()
    assert (run.phase, run.elapsed) == ("Succeeded", timedelta(seconds=210))
    assert (len(run.calls_to("work")), len(run.calls_to("job"))) == (2, 1)


def test_a_run_that_can_never_end_says_what_it_waits_for():
    with simulate(WAIT, GATE) as simulation:
        run = simulation.start()
        run.signal("payed")
        run.approve("review", by="eve")
        with pytest.raises(StuckError) as caught:
            run.finish()
    for text in ("call signal('paid')", "call approve('review')", "taken the signal 'payed'", "NotAnApprover"):
        assert text in str(caught.value)


async def spin(given):
    while True:  # noqa: ASYNC110
        await asyncio.sleep(0)


@pytest.mark.parametrize(
    ("fake", "said"),
    [
        (stepwell.Defer("1s", "not yet"), r"50 timers have fired, .* step 'work' is Deferred \(not yet\)"),
        (stepwell.Defer("9000d"), "waited 36500d for the run to end"),
        (spin, "spins"),
    ],
)
def test_endless_work_is_stopped(fake, said):
    with simulate(WORK, fakes={"work": fake}, max_wakeups=50) as simulation, pytest.raises(StuckError, match=said):
        simulation.start().finish()


def test_waiting_for_a_phase_that_never_comes():
    with simulate(WORK) as simulation, pytest.raises(StuckError, match=r"to be Failed: it ended as .*Succeeded"):
        simulation.start().until("work", "Failed")


@pytest.mark.parametrize(
    ("mistake", "said"),
    [
        (lambda run: run.advance(5), "has no unit"),
        (lambda run: run.advance("1d").signal("paid", at="1h"), "has passed"),
        (lambda run: run.signal("paid", {"when": timedelta()}), r"signal\.payload\.when is a timedelta"),
        (lambda run: run.signal("no spaces"), r"signal\.name"),
        (lambda run: run.approve("paid"), "is not an approval step"),
        (lambda run: run.replay("Middle"), r"run\.replay\.from"),
        (lambda run: run.until("pay"), "there is no step 'pay'"),
        (lambda _: simulate({"name": "a", "action": "htp"}), r"spec\.steps\[0\]\.action: UnknownAction"),
        (lambda _: Simulation("absent.yaml"), "there is no such file"),
        (lambda _: simulate(WAIT, start="2030-01-01"), "not a time with a zone"),
        (lambda _: simulate(WAIT, secrets={"db": "x"}), "must map keys to text"),
        (lambda _: simulate(WAIT).start(), "inside `with"),
    ],
)
def test_a_mistake_is_explained(mistake, said):
    with simulate(WAIT) as simulation, pytest.raises(SetupError, match=said):
        mistake(simulation.start())


async def test_an_async_test_is_told_what_to_do():
    with pytest.raises(SetupError, match="not `async def`"), simulate(WAIT):
        pass
