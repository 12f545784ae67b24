"""The commands that start, show and steer runs, and the Python client under them."""

import codecs
import json
import os
import pty
import re
import signal
import subprocess
from functools import partial

import pytest
import yaml

from hack.files import CHECKOUT
from stepwell.cli.commands import waiting
from stepwell.runtime.storage.ledger import open_envelope
from tests.support import tally
from tests.support.api import typed
from tests.support.command_line import invoke
from tests.support.installed_command import STEPWELL
from tests.support.steps import action, chain, constant, gate, retry, wait_for
from tests.support.waiting import until

ECHO = {
    "input": {"id": {"type": "string"}, "count": {"type": "integer", "default": 1}},
    "steps": [constant(id="{{ input.id }}")],
    "output": {"id": "{{ input.id }}", "count": "{{ input.count }}"},
}


@pytest.fixture(scope="module")
def shop(operator, new_namespace):
    namespace = tally.serve(operator, new_namespace)
    trigger = {"name": "yearly", "schedule": "0 0 1 1 *", "suspend": True, "input": {"id": "by trigger"}}
    namespace.create("Workflow", "echo", spec=ECHO | {"triggers": [trigger]})
    namespace.define("paid", wait_for("pay"), output={"got": "{{ steps.pay.output }}"})
    return namespace


@pytest.fixture
def stepwell(shop, cluster):
    return partial(invoke, "--kubeconfig", cluster.kubeconfig, "-n", shop.name)


@pytest.fixture
def environment(cluster, tmp_path):
    path = os.pathsep.join((str(STEPWELL.parent), os.environ["PATH"]))
    return {"PATH": path, "HOME": str(tmp_path), "KUBECONFIG": str(cluster.kubeconfig), "TERM": "xterm"}


def waiting_run(shop, name):
    run = shop.start("paid", name)
    run.step("pay", phase="Waiting")
    return run


def test_start_types_input_by_the_schema_and_prints_the_output(stepwell):
    assert stepwell("start", "echo", "-i", "id=007", "-i", "count=007", "--wait").data == {"id": "007", "count": 7}
    assert stepwell("start", "echo", "--trigger=yearly", "--wait").data["id"] == "by trigger"
    assert stepwell("start", "echo", "-i", "id=1", "--name=once").out == "workflowrun/once created\n"
    assert stepwell("start", "echo", "-i", "id=1", "--name=once").out == "workflowrun/once exists\n"


@pytest.mark.parametrize(
    ("arguments", "code", "said"),
    [
        (["start", "absent"], 3, "there is no Workflow 'absent'"),
        (["start", "echo", "-i", "idd=1"], 2, "did you mean 'id'"),
        (["start", "echo", "--version=9"], 3, "has no version '9'"),
        (["start", "echo", "--trigger=yarly"], 2, "did you mean 'yearly'"),
        (["start", "echo", "--key=1", "--name=a"], 2, "either the name or the key"),
        (["get", "absent"], 3, "there is no run 'absent'"),
        (["get", "Not A Name"], 2, "give its name, or WORKFLOW/KEY"),
        (["cancel", "echo/absent"], 3, "there is no run 'echo/absent'"),
        (["list", "--phase=faild"], 2, "did you mean 'Failed'"),
        (["list", "-l", "a b"], 2, "'a b' is not part of a selector"),
        (["list", "--cursor=junk"], 2, "copy it whole"),
        (["list", "--archived", "--cursor=junk"], 2, "copy it whole"),
        (["get", "absent", "step", "--children"], 2, "leave out the step"),
    ],
)
def test_a_mistake_has_its_cause_and_its_exit_code(stepwell, arguments, code, said):
    done = stepwell(*arguments)
    assert (done.code, done.out, said in done.err) == (code, "", True), done.err


def test_start_takes_manifests_and_replaces_a_workflow_only_if_asked(stepwell, shop, tmp_path):
    def save(spec):
        run = {"metadata": {"labels": {"team": "a"}, "generateName": "own-"}}
        run["spec"] = {"workflow": "filed", "input": {"id": "Zoë", "count": 2}}
        documents = [typed("Workflow", {"metadata": {"name": "filed"}, "spec": spec}), typed("WorkflowRun", run)]
        text = yaml.safe_dump_all(documents, allow_unicode=True).replace("\n", "\r\n")
        (tmp_path / "all.yaml").write_bytes(text.encode("utf-16"))
        return ["start", "-f", tmp_path / "all.yaml", "--wait"]

    (tmp_path / "input.json").write_bytes(codecs.BOM_UTF8 + b'{\r\n\t"count": 3\r\n}')
    first = stepwell(*save(ECHO), "-o", "json").data
    assert (first["output"], first["labels"]["team"]) == ({"id": "Zoë", "count": 2}, "a")
    assert re.fullmatch(r"own-\w+", first["name"])
    assert stepwell(*save(ECHO), "-f", tmp_path / "input.json").data == {"id": "Zoë", "count": 3}
    edited = save(ECHO | {"output": {"new": True}})
    assert "add --apply" in stepwell(*edited).err
    assert shop.get("Workflow", "filed")["spec"] == ECHO
    assert stepwell(*edited, "--apply").data == {"new": True}


def test_a_key_gives_the_same_run_even_after_retention_has_deleted_it(stepwell, shop):
    shop.create("Workflow", "brief", spec=ECHO | {"retention": {"succeeded": "1ms"}})
    start = ["start", "brief", "--key", "order 7/é", "--wait", "-o", "json"]
    first = stepwell(*start, "-i", "id=first").data
    shop.wait_until_gone("WorkflowRun", first["name"])
    again = stepwell(*start, "-i", "id=second").data
    assert (again["uid"], again["created"], again["output"]["id"]) == (first["uid"], False, "first")
    for name in ("brief/order 7/é", f"swr/{first['name']}"):
        assert "(deleted; from the mirror)" in stepwell("get", name).out
    assert "has been deleted" in stepwell("cancel", first["name"]).err
    listed = ["list", "--archived", "--workflow=brief", "-o", "name"]
    until(lambda: stepwell(*listed).out == f"workflowrun/{first['name']}\n", "the mirror to list it")
    assert stepwell("history", first["name"], "-o", "json").data["items"][-1]["type"] == "RunFinished"
    assert stepwell("replay", first["name"], "--wait").data["id"] == "first"


def test_a_concurrency_key_names_a_run_before_and_after_its_end(stepwell, shop):
    shop.define("single", wait_for("go"), concurrency={"key": "42", "policy": "Skip"})
    run = shop.start("single", "holder")
    until(lambda: "stepwell.dev/key" in run.resource["metadata"].get("labels", {}), "its key")
    assert stepwell("start", "single", "--key=42").out == "workflowrun/holder exists\n"
    assert stepwell("signal", "single/42", "go").code == 0
    run.succeeded()
    assert stepwell("start", "single", "--key=42").out == "workflowrun/holder exists\n"


def test_list_filters_and_pages(stepwell, shop):
    for name in "abc":
        stepwell("start", "echo", "-i", "id=secret", f"--name=page-{name}", "-l", f"page={shop.name}", "--wait")
    listing = ["list", "-l", f"page={shop.name}", "--workflow=echo", "--phase=succeeded"]
    first = stepwell(*listing, "--limit=2", "-o", "json").data
    assert ([run["name"] for run in first["items"]], "secret" in json.dumps(first)) == (["page-a", "page-b"], False)
    assert stepwell(*listing, "--cursor", first["cursor"], "-o", "name").out == "workflowrun/page-c\n"
    assert yaml.safe_load(stepwell(*listing, "-o", "yaml", "--payloads").out)["items"][0]["input"] == {"id": "secret"}
    head, row, *_ = map(str.split, stepwell(*listing, "-A", "-o", "wide").out.splitlines())
    assert (head[0], "STARTED-BY" in head, row[:4]) == ("NAMESPACE", True, [shop.name, "page-a", "echo", "Succeeded"])
    assert stepwell("list", "-l", "page=none")[:2] == (0, "")


def test_get_shows_a_tree_a_step_and_its_items(stepwell, shop):
    each = action("each", "set", {"half": "{{ 6 / item }}"}, forEach=[3, 2, 0], parallelism=1)
    run = shop.run(*chain(action("hello", "log", {"message": "hi \x1b[2J"}), each, constant("last")))
    run.failed()
    tree = stepwell("get", f"workflowrun.stepwell.dev/{run.name}").out
    assert re.findall(r"^(.*─ \S+) .* (Succeeded|Failed) ", tree, re.MULTILINE) == [
        ("├─ hello", "Succeeded"),
        ("├─ each", "Failed"),
        ("│  └─ each[2]", "Failed"),
    ]
    assert re.search(r'Output: +{"half": 3}', stepwell("get", run.name, "each[1]").out)
    assert stepwell("get", run.name, "each", "--phase=Failed", "-o", "json").data["page"]["total"] == 1
    assert "2 more items: add --offset=1" in stepwell("get", run.name, "each", "--limit=1").err
    assert "did you mean 'hello'" in stepwell("history", run.name, "helo").err
    assert "[hello] hi \\x1b[2J\n" in stepwell("logs", run.name, "-f").out
    assert stepwell("watch", run.name).code == 1


def test_get_unfolds_child_runs(stepwell, shop, monkeypatch):
    shop.define("middle", {"name": "inner", "workflow": {"name": "echo"}, "with": {"id": "deep"}})
    shop.define("top", {"name": "each", "forEach": "{{ [1, 2] }}", "workflow": {"name": "middle"}})
    assert stepwell("start", "top", "--name=top", "--wait").code == 0
    assert "inner" not in stepwell("get", "top").out
    assert re.search(r"├─ each\[0\] .*\n   │  └─ inner .*\n   │     └─ ", stepwell("get", "top", "--children").out)
    assert "deep" not in stepwell("get", "top", "--children", "-o", "json").out
    monkeypatch.setattr("stepwell.client.children.MOST_CHILDREN", 1)
    _, first, second = stepwell("get", "top", "--children", "-o", "json").data["steps"]
    assert first["child"]["workflow"] == "middle"
    assert "are unfolded" in second["childOmitted"]


def test_approvals_are_listed_and_decided(stepwell, shop):
    run = shop.run(gate("legal", message="Sign\nhere \x1b]0;x\x07"), gate("money", quorum=2))
    run.until(lambda status: status.get("openApprovals") == 2, "both gates")
    assert re.search(r"legal +0/1 .* Sign here \\x1b]0;x\\x07\n", stepwell("approvals").out)
    assert "2 gates are open" in stepwell("approve", run.name).err
    assert stepwell("approve", run.name, "legal").out.endswith("step legal approved; the quorum is met\n")
    run.step("legal", phase="Succeeded")
    assert stepwell("approve", run.name).out.endswith("step money approved; the quorum is not met yet (1 of 2)\n")
    reason = "too dear" + ", and more" * 10
    rejected = stepwell("reject", run.name, "-m", reason, "-o", "json").data
    assert (rejected["step"], rejected["decision"]) == ("money", "rejected")
    run.finished()
    assert reason in stepwell("list", "--phase=Failed").out
    assert "ReceiptsDropped" not in stepwell("history", run.name).out
    assert "too dear" in stepwell("history", run.name, "money", "--payloads").out
    assert stepwell("approve", run.name).code == 1


def test_runs_are_suspended_resumed_requeued_and_cancelled(stepwell, shop):
    run = shop.run(action("call", "http", {"url": "http://127.0.0.1:1"}, retry=retry(5, "1h")))
    run.step("call", phase="Retrying")
    assert stepwell("requeue", run.name).code == 0
    run.step("call", phase="Retrying", attempts=2)
    until(lambda: "Attempt 1:" in stepwell("get", run.name, "call").out, "the mirror to have the first attempt")
    stepwell("suspend", run.name, "--note=lunch")
    assert "lunch" in run.until(lambda status: status["phase"] == "Suspended", "the pause")["message"]
    stepwell("resume", run.name)
    run.until(lambda status: "resumedBy" in status, "the resumption")
    assert stepwell("cancel", "absent", run.name)[:2] == (3, f"workflowrun/{run.name} cancelled\n")
    assert run.finished()["phase"] == "Cancelled"
    assert "has already ended" in stepwell("cancel", run.name).err


def test_a_program_takes_signals_and_answers_queries(stepwell, shop):
    run = shop.start("tally")
    for _ in range(2):
        assert stepwell("signal", run.name, "add", "4", "--id=only-once").out.endswith("signal add delivered\n")
    run.until(lambda status: status.get("published") == {"total": 4}, "the total")
    assert stepwell("query", run.name, "total", "times=3").data == 12


def test_a_program_answers_an_update_or_refuses_it(stepwell, shop):
    shop.create("Workflow", "desk", spec={"program": "desk"})
    run = shop.start("desk")
    run.until(lambda status: status.get("phase") == "Waiting", "its receive")
    assert stepwell("update", run.name, "treble", "21").code == 1
    assert stepwell("update", run.name, "double", "21").data == 42


def test_commands_have_the_callers_rights(shop, tmp_path):
    group = f"system:serviceaccounts:{shop.name}"
    ours, theirs = (shop.run(gate(approvers={"groups": [each]})) for each in (group, "finance"))
    shop.create("ServiceAccount", "clerk")
    shop.as_approver(f"system:serviceaccount:{shop.name}:clerk")
    config = yaml.safe_load(shop.kubectl("config", "view", "--flatten", "--minify").stdout)
    config["users"][0]["user"] = {"token": shop.kubectl("create", "token", "clerk").stdout.strip()}
    config["contexts"][0]["context"]["namespace"] = shop.name
    (tmp_path / "config").write_text(json.dumps(config))
    clerk = partial(invoke, "--kubeconfig", tmp_path / "config")
    for run in (ours, theirs):
        run.step("review", phase="Waiting")
    assert [clerk(*words).code for words in (["cancel", ours.name], ["list", "-A"], ["approve", theirs.name])] == [
        4,
        4,
        1,
    ]
    assert clerk("approve", ours.name).code == 0
    assert ours.succeeded()["steps"]["review"]["output"]["by"][0]["actor"] == f"system:serviceaccount:{shop.name}:clerk"


def test_watch_prints_lines_in_a_pipe_and_ends_quietly(stepwell, shop, environment):
    run = waiting_run(shop, "piped")
    command = [STEPWELL, "watch", "-n", shop.name, run.name]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "env": environment}
    cut, stopped = watchers = [subprocess.Popen(command, **pipes) for _ in range(2)]
    assert [each.stdout.readline().split()[1:3] for each in watchers] == [["pay", "Waiting"]] * 2
    cut.stdout.close()
    stopped.send_signal(signal.SIGINT)
    assert (stopped.communicate()[1], stopped.returncode) == ("", 130)
    run.send("pay")
    assert (cut.communicate()[1], cut.returncode) == ("", 141)
    done = stepwell("watch", run.name)
    assert (done.out.split()[-2:], "\x1b" in done.out, done.code) == (["workflowrun/piped", "Succeeded"], False, 0)


def test_watch_redraws_a_tree_on_a_terminal(shop, environment):
    run, (screen, terminal) = waiting_run(shop, "drawn"), pty.openpty()
    with subprocess.Popen([STEPWELL, "watch", "-n", shop.name, run.name], stdout=terminal, env=environment) as watcher:
        drawn = b""
        while "└─ pay".encode() not in drawn:
            drawn += os.read(screen, 4096)
        run.send("pay", payload="thanks")
        while b"thanks" not in drawn:
            drawn += os.read(screen, 4096)
    os.close(screen)
    os.close(terminal)
    assert (watcher.returncode, b"\x1b[2K" in drawn, b"\x1b[32mSucceeded" in drawn) == (0, True, True)


def test_kubectl_finds_the_plugin_and_its_completion(shop, cluster, environment):
    def kubectl(*arguments):
        return subprocess.run([cluster.kubectl, *arguments], env=environment, capture_output=True, text=True)

    waiting_run(shop, "plugged")
    assert kubectl("stepwell", "-n", shop.name, "get", "plugged", "-o", "name").stdout == "workflowrun/plugged\n"
    assert kubectl("stepwell", "get").stderr.startswith("Usage: kubectl stepwell get")
    assert kubectl("__complete", "stepwell", "-n", shop.name, "get", "plug").stdout.split() == ["plugged", ":4"]


def test_a_shell_completes_workflows(shop, cluster, monkeypatch):
    words = f"stepwell start --kubeconfig {cluster.kubeconfig} -n {shop.name} ec"
    for name, value in {"_STEPWELL_COMPLETE": "complete_bash", "COMP_WORDS": words, "COMP_CWORD": "6"}.items():
        monkeypatch.setenv(name, value)
    assert invoke().out == "echo\n"


def test_the_documented_client_works(shop, environment, monkeypatch, capsys):
    page = (CHECKOUT / "docs/reference/python-api.md").read_text()
    code = re.search(r"```python\n(.*?)```", page, re.DOTALL)[1].replace('"shop"', repr(shop.name))
    shop.define("order", wait_for("paid"), input={"orderId": {"type": "string"}}, output={"ok": True})
    monkeypatch.setenv("KUBECONFIG", environment["KUBECONFIG"])
    exec(code, {})
    assert capsys.readouterr().out == "Succeeded {'ok': True}\n"


def test_waits_end_at_the_timeout_or_when_the_operator_is_down(stepwell, shop, operator, monkeypatch):
    monkeypatch.setattr(waiting, "_CHECK_SECONDS", 0.01)
    run = waiting_run(shop, "patient")
    done = stepwell("watch", run.name, "--timeout=300ms")
    assert (done.code, done.err) == (6, "error: waited 300ms for run 'patient' to end. The run goes on.\n")

    def has_shed_its_first_facts():
        """A run does so with its next write after the mirror has taken them."""
        run.change(suspend=not run.resource["spec"].get("suspend"))
        return all(fact.seq > 1 for fact in open_envelope(run.resource).facts)

    until(has_shed_its_first_facts, "the run to need the mirror for its history")
    run.change(suspend=False)
    operator.stop()
    for arguments in (["watch", run.name], ["signal", run.name, "pay"], ["start", "paid", "--wait"]):
        done = stepwell(*arguments)
        assert (done.code, "the operator does not answer" in done.err) == (5, True), done.err
    done = stepwell("start", "paid", "--key=new")
    assert (done.code, "nothing was started" in done.err) == (5, True)
    assert "outline" in stepwell("history", run.name).err
