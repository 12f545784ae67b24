"""Programs in `stepwell validate`, `stepwell run` and `stepwell backfill`."""

import json
import os
import pty
import subprocess

import pytest

from stepwell.cli.commands.backfill import _choose
from tests.support.installed_command import STEPWELL, read_until, resource

CODE = """
import stepwell
from stepwell import Reply, Stop, Update

SECRET = {"name": "TOKEN", "valueFrom": {"secretKeyRef": {"name": "api", "key": "token"}}}
JOB = {"image": "busybox", "command": ["sh", "-c", 'echo "using $TOKEN"'], "env": [SECRET]}


@stepwell.action("double")
async def double(ctx, given):
    return given["n"] * 2


@stepwell.program("counter")
async def counter(ctx, given):
    async def add(total, amount):
        if amount == 100:
            await ctx.wait_for_signal("bank:sure")
        ctx.publish_state(total + amount)
        return Reply(total + amount, total + amount)

    await ctx.sleep("20ms")
    signals = {"stop": lambda total, _: Stop(total), "times": lambda total, factor: total * factor}
    total, _ = await ctx.receive(0, signals=signals, updates={"add": Update(add, lambda _, amount: amount > 0)})
    return {"total": total}


@stepwell.program("everything", jobs={"build": JOB})
async def everything(ctx, given):
    if not given:
        await ctx.job("build")
        ctx.continue_as_new({"n": await ctx.external("double", {"n": 2})})
    [unserved] = await ctx.parallel(ctx.external("gpu"))
    _, timed_out = await ctx.receive(0, signals={"never": lambda *_: 0}, timeout="20ms")
    return {"n": given["n"], "gpu": unserved.reason, "timedOut": timed_out, "child": await ctx.workflow("child")}
"""
RUN = ("run", "main.yaml", "--actions", "code.py")
COUNTER = resource("Workflow", "main", program="counter")


@pytest.fixture
def write(tmp_path):
    (tmp_path / "code.py").write_text(CODE)
    return lambda *documents: (tmp_path / "main.yaml").write_text("\n---\n".join(map(json.dumps, documents)))


def message(name, payload=None, **address):
    spec = {"name": name, "payload": payload, "update": name == "add"}
    return resource("WorkflowSignal", "message", **spec, **(address or {"run": "any"}))


def replies(done):
    return [
        line.partition("update 'add' ")[2]
        for line in done.stderr.splitlines()
        if "'add' re" in line and "received" not in line
    ]


def test_validate_needs_the_program_loaded(stepwell, write):
    write(COUNTER, message("add", 1))
    assert "UnknownProgram: no program is named 'counter'" in stepwell("validate", "main.yaml").stdout
    assert stepwell("validate", "main.yaml", "--actions", "code.py").stdout == "2 resources are valid\n"


def test_backfill_needs_no_program():
    spec = {"program": "counter", "triggers": [{"name": "nightly", "schedule": "0 0 * * *"}]}
    assert _choose({"spec": spec}, None).spec.name == "nightly"


def test_the_files_messages_arrive_in_order_and_replies_are_shown(stepwell, write):
    script = [("add", 2), ("add", -1), ("times", 3), ("add", 100), ("add", 1), ("stop", None), ("add", 5)]
    write(COUNTER, *(message(*each) for each in script))
    done = stepwell(*RUN, "--signal", "bank:sure", "-o", "json")
    status = json.loads(done.stdout)["status"]
    assert (done.returncode, status["output"], status["published"]) == (0, {"total": 107}, 107)
    refusal = "rejected (InvalidUpdate): the validator of 'add' refused it"
    assert replies(done) == ["replied 2", refusal, "replied 106", "replied 107"]
    assert "published 106" in done.stderr
    assert "no step took the update 'add'" in done.stderr


def test_jobs_workers_children_and_continue_as_new(stepwell, write):
    secret = {"apiVersion": "v1", "kind": "Secret", "metadata": {"name": "api"}, "stringData": {"token": "t0"}}
    child = resource("Workflow", "child", program="counter", concurrency={"limit": 1})
    keyed = [message("add", 3, workflow="child")] * 2
    write(resource("Workflow", "main", program="everything"), child, secret, *keyed)
    done = stepwell(*RUN, "--workflow", "main", "--jobs", "local", "--signal", "stop")
    assert json.loads(done.stdout) == {"n": 4, "gpu": "NoWorker", "timedOut": True, "child": {"total": 6}}
    for text in ("as local processes", "| using t0", "continues as new", "child.5 > receive.2", "replied 6"):
        assert text in done.stderr
    assert "no step took" not in done.stderr


def test_a_receive_that_nothing_could_end_is_cancelled(stepwell, write):
    write(COUNTER)
    done = stepwell(*RUN)
    assert done.returncode == 1
    assert "pass --signal stop|times[=PAYLOAD] or --update add[=PAYLOAD]" in done.stderr.splitlines()[-1]


def test_a_terminal_is_asked_for_messages(write, tmp_path):
    write(COUNTER)
    ours, theirs = pty.openpty()
    with subprocess.Popen([STEPWELL, *RUN], cwd=tmp_path, stdin=theirs, stderr=theirs, stdout=subprocess.PIPE) as run:
        os.close(theirs)
        with os.fdopen(ours) as screen:
            dialogue = [("which message?", each) for each in ("what", "add=-1", "add = 100")]
            for question, answer in [*dialogue, ("payload of 'bank:sure'", ""), ("which message?", "stop")]:
                read_until(screen, question)
                os.write(ours, f"{answer}\n".encode())
            assert json.load(run.stdout) == {"total": 100}


def test_signals_and_updates_are_sent_in_the_order_of_their_flags(stepwell, write):
    write(COUNTER)
    done = stepwell(*RUN, "--update", "add=2", "--signal", "times=5", "--update", "add=1", "--signal", "stop")
    assert (json.loads(done.stdout), replies(done)) == ({"total": 11}, ["replied 2", "replied 11"])
