import json

import pytest

from stepwell.api.limits import KIB
from stepwell.api.run import RunStatus
from stepwell.engine import decide
from stepwell.engine.narration import narrate
from stepwell.engine.state.reports import Fault, Progress, Success
from stepwell.engine.state.run import RunState
from stepwell.engine.status import project
from tests.support.engine import START, Run, job, step


def conditions(status):
    return {each["type"]: (each["status"], each["reason"]) for each in status["conditions"]}


def test_a_held_run_is_pending_and_is_written_once():
    held = decide.hold(RunState(), START, "WorkflowNotFound", "apply it").state
    status = project(held, None, {"metadata": {"creationTimestamp": "2030-01-02T03:04:05Z"}})
    assert (status["phase"], status["reason"], status["message"]) == ("Pending", "WorkflowNotFound", "apply it")
    assert decide.hold(held, START + 1, "WorkflowNotFound", "apply it").facts == []
    refused = decide.refuse(held, START + 2, "WorkflowNotFound", "gave up").state
    assert conditions(project(refused, None, {"metadata": {"creationTimestamp": "2030-01-02T03:04:05Z"}}))[
        "Succeeded"
    ] == ("False", "WorkflowNotFound")


def test_a_run_from_start_to_end():
    run = Run(step("a"), step("nap", sleep="1m"), step("c", after=["nap"], when="false"))
    assert (run.outcome, run.status["progress"]) == ("Running", "0/3")
    assert run.status["steps"]["c"] == {"phase": "Pending", "attempts": 0}
    assert conditions(run.status) == {"Finished": ("False", "Running"), "Succeeded": ("Unknown", "Running")}
    run.skip("1500ms")
    run.ok("a", {"n": 5})
    assert (run.outcome, run.status["progress"]) == ("Waiting", "1/3")
    assert run.status["message"] == "nap sleeps until 2030-01-02T03:05:05Z"
    run.wake()
    assert (run.outcome, run.status["progress"], run.status["duration"]) == ("Succeeded", "3/3", "1m")
    assert conditions(run.status) == {"Finished": ("True", "Succeeded"), "Succeeded": ("True", "Succeeded")}
    assert run.status["steps"]["a"] == {
        "phase": "Succeeded",
        "event": "ok",
        "attempts": 1,
        "output": {"n": 5},
        "startedAt": "2030-01-02T03:04:05.000Z",
        "finishedAt": "2030-01-02T03:04:06.500Z",
    }
    assert RunStatus.model_validate(run.status).finished_at == "2030-01-02T03:05:05.000Z"


def test_a_failed_run_says_why_on_one_line():
    run = Run(step("a"))
    run.fail("a", message="out of\npaper\0")
    assert run.status["message"] == "step 'a' failed (Broken): out of paper\ufffd"
    assert conditions(run.status) == {"Finished": ("True", "StepFailed"), "Succeeded": ("False", "StepFailed")}


def test_the_message_shows_the_step_in_trouble():
    run = Run(step("a"), job("b"))
    run.decide(run.report("b", Progress("job-1", "ErrImagePull", "no such tag")))
    assert run.status["message"] == "b (and 1 more) is stuck (ErrImagePull): no such tag"


def test_a_large_output_is_left_out_but_can_still_be_read():
    run = Run(step("a"), output={"size": "{{ size(steps.a.output) }}"})
    run.ok("a", "x" * 9000)
    assert run.status["steps"]["a"]["outputOmitted"] is True
    assert run.status["output"] == {"size": 9000}


def test_a_hundred_steps_are_all_listed():
    assert len(Run(*(step(f"s{n}", action="set") for n in range(100))).status["steps"]) == 100


def test_past_a_hundred_only_the_active_the_failed_and_the_latest_are():
    run = Run(*(step(f"s{n}", continueOnError=True) for n in range(101)))
    run.fail("s0")
    run.decide(*(run.report(f"s{n}", Success()) for n in range(2, 101)))
    assert set(run.status["steps"]) == {"s0", "s1", *(f"s{n}" for n in range(91, 101))}
    assert run.status["progress"] == "100/101"


@pytest.mark.parametrize("character", ["x", "😀", "\x1b"])
def test_a_thousand_failures_with_long_messages_fit(character):
    names = [f"s{n:062}" for n in range(1000)]
    run = Run(*(step(name) for name in names))
    run.decide(*(run.report(name, Fault("Broken", character * 3000)) for name in names))
    assert len(run.status["steps"]) == 1000
    assert len(json.dumps(run.status, ensure_ascii=False, separators=(",", ":")).encode()) < 450 * KIB


def test_the_history_reads_as_a_story():
    run = Run(step("a", retry={"maxAttempts": 2, "backoff": {"jitter": 0}}))
    run.fail("a")
    run.wake()
    run.ok("a")
    assert [narrate(fact) for fact in run.facts] == [
        *("run started", "started", "will be retried in 1s (Broken): it broke"),
        *("started attempt 2", "succeeded", "run succeeded"),
    ]
