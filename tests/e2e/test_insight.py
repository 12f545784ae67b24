"""`explain`, `graph`, `diff` and `export` on a cluster. The commands that an explanation gives are run as they are."""

import json
import shlex
from functools import partial

import pytest

from tests.support.command_line import invoke
from tests.support.steps import action, chain, constant, gate, wait_for


@pytest.fixture
def shop(module_namespace):
    return module_namespace


@pytest.fixture
def stepwell(shop, cluster):
    return partial(invoke, "--kubeconfig", cluster.kubeconfig, "-n", shop.name)


def do(told, verb):
    """Run the first command of an explanation that has this verb."""
    command = next(each["command"] for each in told["commands"] if each["argv"][1] == verb)
    done = invoke(*shlex.split(command)[1:])
    assert done.code == 0, done.err
    return done.out


def said(told, code):
    return " ".join(finding["text"] for finding in told["findings"] if finding["code"] == code)


def test_the_commands_lead_from_a_queued_run_to_its_holder_and_move_that_on(shop, stepwell):
    shop.define("keyed", *chain(gate() | {"forEach": [1]}, wait_for("pay")), concurrency={"key": "it's one"})
    first = shop.start("keyed", "first")
    first.step("review[0]", phase="Waiting")
    second = shop.start("keyed", "second")
    second.until(lambda status: status.get("reason") == "Queued", "its place in line")
    assert "run second is Pending (Queued)" in stepwell("explain", "second").out
    assert [node["phase"] for node in stepwell("graph", "second", "-o", "json").data["nodes"]] == ["Pending"] * 2
    assert "- review[0]: waits for approval" in do(stepwell("explain", "second", "-o", "json").data, "explain")
    do(stepwell("explain", "first", "-o", "json").data, "approve")
    first.step("pay", phase="Waiting")
    do(stepwell("explain", "first", "-o", "json").data, "signal")
    first.succeeded()
    assert "n_review ==> n_pay" in stepwell("graph", "first").out
    do(stepwell("explain", "second", "-o", "json").data, "cancel")
    assert second.finished()["phase"] == "Cancelled"


def test_a_steps_holder_is_read_from_its_lease_or_else_from_the_message(shop, stepwell, tmp_path):
    shop.define("locked", wait_for("load", concurrency={"key": "db"}))
    shop.start("locked", "holder").step("load", phase="Waiting")
    shop.start("locked", "waiter").until(lambda status: "held by" in status.get("message", ""), "its wait")
    told = stepwell("explain", "waiter", "-o", "json").data
    assert "(limit 1), held by step 'load' of run 'holder'" in said(told, "AwaitsSlot")

    shop.create("ServiceAccount", "viewer")
    rights = {"workflowruns.stepwell.dev": "get", "workflowblobs.stepwell.dev": "get"}
    shop.as_user(f"system:serviceaccount:{shop.name}:viewer", rights)
    config = json.loads(shop.kubectl("config", "view", "--minify", "--flatten", "-o", "json").stdout)
    config["users"][0]["user"] = {"token": shop.kubectl("create", "token", "viewer").stdout.strip()}
    (tmp_path / "config").write_text(json.dumps(config))
    told = invoke("explain", "waiter", "--kubeconfig", tmp_path / "config", "-n", shop.name, "-o", "json").data
    assert said(told, "AwaitsSlot") == "waiting for the concurrency key 'db', held by step 'load' of run 'holder'"


def test_a_childs_irreversible_step_blocks_the_replay_that_the_operator_would_refuse(shop, stepwell):
    shop.define("charge", constant() | {"irreversible": True})
    run = shop.run(*chain({"name": "pay", "workflow": {"name": "charge"}}, action("ship", "fail")), name="order")
    run.failed()
    told = stepwell("explain", "order", "-o", "json").data
    assert run.replay("Start").failed()["message"] in said(told, "ReplayBlocked")
    assert said(told, "Replayable") == "it can be replayed from Failure"
    assert "created" in do(told, "replay")


def test_definitions_are_read_from_a_workflow_a_version_a_run_and_a_saved_copy(shop, stepwell, tmp_path):
    shop.run(constant(n=1), name="edited", version="v1").succeeded()
    shop.checked("edited")
    shop.patch("Workflow", "edited", {"spec": {"version": "v2", "steps": [constant(n=2)]}})
    shop.checked("edited")
    changed = 'changed version: "v1" -> "v2"\nchanged steps.note.with.n: 1 -> 2\n'
    assert stepwell("diff", "workflow/edited@v1", "workflow/edited")[:2] == (1, changed)
    (tmp_path / "old.json").write_text(stepwell("export", "workflow/edited@v1").out)
    assert stepwell("diff", "run/edited", tmp_path / "old.json")[:2] == (0, "")
    (tmp_path / "saved.json").write_text(json.dumps(shop.get("Workflow", "edited")))
    assert stepwell("diff", "workflow/edited", tmp_path / "saved.json")[:2] == (0, "")
    missing = stepwell("diff", "workflow/edited@v3", "workflow/edited")
    assert (missing.code, "has no version 'v3'" in missing.err) == (2, True)
