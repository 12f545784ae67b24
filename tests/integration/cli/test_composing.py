"""Items, child runs, nodes, workers and workspaces in `stepwell run`."""

import json
import os
import pty
import subprocess
from pathlib import Path

import pytest

from stepwell.local.launchers import Container, DockerLauncher
from stepwell.local.workspaces import Mount
from tests.support.installed_command import EXAMPLES, STEPWELL, read_until, resource, status_of

CALL = {"name": "call", "workflow": {"name": "kid"}}
GATES = {"name": "review", "forEach": ["a", "b", "c"], "approval": {}, "continueOnError": True}
MAIL = {"name": "mail", "forEach": [0, 1], "signal": {}}
WORKER = """
import stepwell

@stepwell.action("render")
async def render(context: stepwell.ActionContext, _: dict) -> str:
    return context.step
"""


@pytest.mark.parametrize(
    ("arguments", "output"),
    [
        ([EXAMPLES / "workspace.yaml", "--jobs=local"], {"words": 8}),
        ([EXAMPLES / "regions.yaml"], {"urls": [f"https://{region}.example.com" for region in ("eu", "us", "ap")]}),
        (
            [EXAMPLES / "migration/workflow.yaml", "--actions", EXAMPLES / "migration/planner.py"],
            {"order": ["copy/customers", "copy/orders", "copy/lines"]},
        ),
    ],
)
def test_the_examples_run(stepwell, arguments, output):
    done = stepwell("run", *arguments, stdin="")
    assert (done.returncode, json.loads(done.stdout)) == (0, output)


def test_docker_mounts_the_workspace(tmp_path):
    fields = {"name": "n", "image": "i", "command": [], "args": [], "variables": {}, "working_dir": None}
    container = Container(**fields, folder=tmp_path / "step", workspace=Mount(Path("/here"), "/there"))
    assert "--volume=/here:/there" in DockerLauncher().command(container).argv


def test_many_items_take_few_lines_and_all_are_in_the_result(stepwell, workflow_file):
    numbers = list(range(1000))
    logs = {"name": "logs", "forEach": numbers, "action": "log", "with": {"message": "item {{ item }}"}}
    fails = {"name": "fails", "forEach": numbers, "action": "fail", "with": {"message": "no"}, "continueOnError": True}
    big = {"name": "big", "forEach": numbers, "action": "set", "with": {"text": "x" * 100}}
    done = stepwell("run", workflow_file([logs, fails, big]), "-o", "json")
    steps = status_of(done)["steps"]
    assert len(done.stderr.splitlines()) < 150
    assert "1,000 of 1,000 items succeeded" in done.stderr
    assert (len(steps), len(steps["big"]["output"]), steps["fails"]["items"]["failed"]) == (3003, 1000, 1000)


def test_many_children_take_few_lines(stepwell, workflow_file):
    kid = resource("Workflow", "kid", steps=[{"name": "say", "action": "log", "with": {"message": "hello"}}])
    done = stepwell("run", workflow_file([CALL | {"forEach": list(range(100))}], kid))
    assert (done.returncode, done.stderr.count("| hello"), "call[0] > say" in done.stderr) == (0, 10, True)


def test_flags_answer_items(stepwell, workflow_file):
    flags = ["--approve=review", "--reject=review[1]", "--signal=mail[1]=second", "--signal=mail=first"]
    steps = status_of(stepwell("run", workflow_file([GATES, MAIL]), *flags, "-o", "json", stdin=""))["steps"]
    assert [steps[f"review[{index}]"]["phase"] for index in range(3)] == ["Succeeded", "Failed", "Succeeded"]
    assert steps["mail"]["output"] == ["first", "second"]


def test_index_picks_the_item_and_the_rest_are_explained_once(stepwell, workflow_file):
    done = stepwell("run", workflow_file([GATES]), "--approve=review", "--index=2", "-o", "json", stdin="")
    steps = status_of(done)["steps"]
    assert [steps[f"review[{index}]"]["phase"] for index in range(3)] == ["Cancelled", "Cancelled", "Succeeded"]
    assert (done.returncode, done.stderr.count("nobody is here")) == (1, 1)


def test_a_terminal_is_asked_about_each_item(workflow_file, tmp_path):
    ours, theirs = pty.openpty()
    command = [STEPWELL, "run", workflow_file([GATES]), "-o", "json"]
    with subprocess.Popen(command, cwd=tmp_path, stdin=theirs, stderr=theirs, stdout=subprocess.PIPE) as process:
        os.close(theirs)
        with os.fdopen(ours) as screen:
            for answer in "yny":
                read_until(screen, "approve?")
                os.write(ours, f"{answer}\n".encode())
            steps = json.load(process.stdout)["status"]["steps"]
    assert [output is not None for output in steps["review"]["output"]] == [True, False, True]


@pytest.mark.parametrize(("flags", "code"), [(["--approve=review", "--signal=paid"], 0), (["--approve=review"], 1)])
def test_children_are_answered_or_given_up_on(stepwell, workflow_file, flags, code):
    kid = resource("Workflow", "kid", steps=[GATES, {"name": "paid", "signal": {}}])
    done = stepwell("run", workflow_file([CALL | {"forEach": [1, 2]}], kid), *flags, stdin="")
    assert (done.returncode, "pass --signal paid" in done.stderr) == (code, bool(code))


def test_a_child_that_is_not_waited_for_is_seen_through(stepwell, workflow_file):
    kid = resource("Workflow", "kid", steps=[{"name": "nap", "sleep": "200ms"}])
    done = stepwell("run", workflow_file([{"name": "call", "workflow": {"name": "kid", "wait": False}}], kid))
    assert (done.returncode, done.stderr.count("run succeeded")) == (0, 2)


def test_a_signal_finds_the_run_by_its_key(stepwell, workflow_file):
    signals = [
        resource("WorkflowSignal", f"to-{key}", workflow="main", key=key, name="paid", payload=key) for key in "87"
    ]
    spec = {"input": {"id": {"type": "integer"}}, "concurrency": {"key": "{{ input.id }}"}}
    done = stepwell(
        "run", workflow_file([{"name": "paid", "signal": {}}], *signals, **spec), "-iid=7", "-ojson", stdin=""
    )
    assert (status_of(done)["steps"]["paid"]["output"], "no step took" in done.stderr) == ("7", True)


def test_an_action_named_like_the_queue_is_the_worker(stepwell, workflow_file, tmp_path):
    (tmp_path / "worker.py").write_text(WORKER)
    file = workflow_file([{"name": "draw", "external": {"queue": "render"}}])
    assert status_of(stepwell("run", file, "--actions=worker.py", "-o", "json"))["steps"]["draw"]["output"] == "draw"


@pytest.mark.parametrize(
    ("step", "flags", "said"),
    [
        (CALL, [], "starts the Workflow 'kid', which was not given"),
        ({"name": "draw", "external": {"queue": "render"}}, [], "a module that has an action named 'render'"),
        ({"name": "review", "approval": {}}, ["--approve=review[0]"], "has no forEach"),
        (GATES, ["--index=1"], "pass one of those too"),
    ],
)
def test_what_cannot_work_is_refused_before_the_start(stepwell, workflow_file, step, flags, said):
    done = stepwell("run", workflow_file([step]), *flags)
    assert (done.returncode, said in done.stderr, "run started" in done.stderr) == (2, True, False)
