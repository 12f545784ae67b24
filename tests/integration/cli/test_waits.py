"""Signals, approvals and interrupts in `stepwell run`."""

import json
import os
import pty
import signal
import subprocess

import pytest

from stepwell.actions.builtin import SIGNATURES
from stepwell.cli.errors import UsageError
from stepwell.cli.local_run.script import read_script
from stepwell.engine.definition.workflow import compile_workflow
from stepwell.local.errors import SetupError
from tests.support.installed_command import EXAMPLES, STEPWELL, read_until, resource, status_of

GATE = {"name": "review", "approval": {"approvers": {"users": ["ada"], "groups": ["finance"]}, "quorum": 2}}
WAIT = {"name": "paid", "signal": {}, "events": ["late"], "next": [{"event": "late", "to": ["end"]}]}
UNDO = {"action": "log", "with": {"message": "undone"}}
BOOK = {"name": "book", "action": "set", "compensate": UNDO}


@pytest.mark.parametrize(
    ("arguments", "output"),
    [
        ([EXAMPLES / "webhook.yaml"], {"answer": "signed"}),
        ([EXAMPLES / "approval/expense.yaml", EXAMPLES / "approval/decision.yaml"], {"paid": True}),
        ([EXAMPLES / "approval/expense.yaml", "--reject=review"], {"paid": False}),
        (
            [EXAMPLES / "payment-recovery/workflow.yaml", "--actions", EXAMPLES / "payment-recovery/payments.py"],
            {"recovered": True},
        ),
    ],
)
def test_the_examples_that_wait_run(stepwell, arguments, output):
    done = stepwell("run", *arguments, stdin="")
    assert (done.returncode, json.loads(done.stdout)) == (0, output)


def test_flags_answer_and_signals_that_go_nowhere_are_shown(stepwell, workflow_file):
    run = resource("WorkflowRun", "mine", workflow="main", note="a trial")
    stray = resource("WorkflowSignal", "stray", run="other", name="paid")
    file = workflow_file([GATE | {"next": [{"to": ["paid"]}]}, WAIT], run, stray)
    flags = ["--approve=review", "--signal=paid:lost", "--signal=paid:late={id: 7}", "--signal=paid"]
    done = stepwell("run", file, *flags, "-o", "json", stdin="")
    steps = status_of(done)["steps"]
    assert [vote["actor"] for vote in steps["review"]["output"]["by"]] == ["ada", "approver-1"]
    assert (done.returncode, steps["paid"]["event"], steps["paid"]["output"]) == (0, "late", {"id": 7})
    for text in ("run started: a trial", "rejected (UndeclaredEvent)", "no step took", "its spec.run is 'other'"):
        assert text in done.stderr


def test_a_wait_that_nothing_can_end_cancels_the_run_once_timers_have_had_their_turn(stepwell, workflow_file):
    brief = {"name": "brief", "signal": {}, "timeout": "50ms", "continueOnError": True}
    done = stepwell("run", workflow_file([BOOK, brief, GATE | {"deadline": {"within": "9d"}}]), "-o", "json", stdin="")
    status = status_of(done)
    assert (done.returncode, status["phase"], status["steps"]["brief"]["reason"]) == (1, "Cancelled", "Timeout")
    assert "pass --approve review or --reject review" in status["message"]
    assert "| undone" in done.stderr


def test_such_a_wait_in_finally_stops_the_command(stepwell, workflow_file):
    done = stepwell("run", workflow_file([BOOK], **{"finally": [{"name": "ack", "signal": {}}]}), stdin="")
    assert (done.returncode, "stopped while cleaning up" in done.stderr, "--signal ack" in done.stderr) == (
        1,
        True,
        True,
    )


def test_a_terminal_is_asked(workflow_file, tmp_path):
    file = workflow_file([GATE | {"next": [{"to": ["paid"]}]}, WAIT])
    ours, theirs = pty.openpty()
    command = [STEPWELL, "run", file, "-o", "json"]
    with subprocess.Popen(command, cwd=tmp_path, stdin=theirs, stderr=theirs, stdout=subprocess.PIPE) as process:
        os.close(theirs)
        with os.fdopen(ours) as screen:
            dialogue = [("approve?", "what"), ("approve?", "y fine"), ("which event?", "late"), ("payload", "{a")]
            for question, answer in [*dialogue, ("payload of", "[1]")]:
                read_until(screen, question)
                os.write(ours, f"{answer}\n".encode())
            steps = json.load(process.stdout)["status"]["steps"]
    assert [vote["comment"] for vote in steps["review"]["output"]["by"]] == ["fine", "fine"]
    assert (process.returncode, steps["paid"]["event"], steps["paid"]["output"]) == (0, "late", [1])


@pytest.mark.parametrize(("cleanup", "last_words"), [("1ms", "run cancelled"), ("1h", "interrupted")])
def test_an_interrupt_cleans_up_and_a_second_stops_at_once(workflow_file, tmp_path, cleanup, last_words):
    file = workflow_file([BOOK, {"name": "nap", "sleep": "1d"}], **{"finally": [{"name": "tidy", "sleep": cleanup}]})
    with subprocess.Popen([STEPWELL, "run", file], cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        read_until(process.stderr, "sleeping for 1d")
        process.send_signal(signal.SIGINT)
        read_until(process.stderr, "| undone")
        read_until(process.stderr, f"sleeping for {cleanup}")
        if cleanup == "1h":
            process.send_signal(signal.SIGINT)
        assert (last_words in process.stderr.readlines()[-1], process.wait()) == (True, 130)


@pytest.mark.parametrize(
    ("spec", "code", "said"),
    [
        ({"cancel": True, "note": "why"}, 1, "cancelled by stepwell run: why"),
        ({"suspend": True}, 2, "spec.suspend: nothing could resume it"),
        ({"replay": {"run": "old"}}, 2, "spec.replay: this command keeps no earlier runs"),
    ],
)
def test_the_rest_of_a_run_is_honoured_or_refused(stepwell, workflow_file, spec, code, said):
    done = stepwell("run", workflow_file([BOOK], resource("WorkflowRun", "mine", workflow="main", **spec)))
    assert (done.returncode, said in done.stderr) == (code, True)


def script(signals=(), approve=(), reject=()):
    plan = compile_workflow({"steps": [GATE, {"name": "paid", "signal": {"name": "bank:paid"}}]}, SIGNATURES).plan
    return read_script(plan, "run", [], signals, approve, reject)


def test_the_forms_of_a_signal():
    found = script(["bank:paid", "bank:paid:late=a=b", "bank:paid=7", 'bank:paid="7"', "bank:paid="]).signals
    assert {each.name for each in found} == {"bank:paid"}
    assert [(each.event, each.payload) for each in found] == [
        (None, None),
        ("late", "a=b"),
        (None, 7),
        (None, "7"),
        (None, ""),
    ]


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ({"signals": ["bank-paid"]}, "did you mean 'bank:paid'"),
        ({"signals": ["review:approved"]}, "pass --approve review"),
        ({"signals": ["bank:paid={a"]}, "must be JSON or YAML"),
        ({"signals": ["bank:paid=NaN"]}, "signal.payload is NaN"),
        ({"approve": ["reveiw"]}, "did you mean 'review'"),
        ({"approve": ["review"], "reject": ["review"]}, "keep one"),
    ],
)
def test_a_bad_answer_is_explained(flags, said):
    with pytest.raises((UsageError, SetupError), match=said):
        script(**flags)
