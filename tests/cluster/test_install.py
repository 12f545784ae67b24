"""The install with no values, and its webhooks through their Service."""

import os
import subprocess

import pytest

from hack.release import NAME
from tests.cluster.queries import ask
from tests.support.api import RefusedError
from tests.support.steps import action, constant, wait_for


def test_the_notes_can_be_pasted_straight_after_the_install(installation, new_namespace, cluster, tmp_path):
    notes = installation.release.helm("get", "notes", NAME)
    waiting = next(line for line in notes.splitlines() if "rollout status" in line)
    first = notes[notes.index("kubectl --namespace default apply") :]
    script = f"{waiting}\n{first}".replace("--namespace default", f"--namespace {new_namespace().name}")
    shell = os.environ | {"PATH": f"{cluster.kubectl.parent}:{os.environ['PATH']}", "KUBECACHEDIR": str(tmp_path)}
    pasted = subprocess.run(["sh", "-ec", script], env=shell, capture_output=True, text=True, check=False)
    assert (pasted.returncode, pasted.stderr) == (0, "")
    assert pasted.stdout.endswith("hello world\n")


def test_a_bad_workflow_and_a_bad_run_are_refused(module_namespace):
    with pytest.raises(RefusedError, match=r"(?s)the Workflow is refused:.*no-such-action"):
        module_namespace.define("bad", action("first", "no-such-action"))
    module_namespace.define("typed", constant(), input={"count": {"type": "integer"}})
    with pytest.raises(RefusedError, match=r"(?s)the WorkflowRun is refused:.*count"):
        module_namespace.start("typed", input={"count": "many"})


def test_a_run_and_a_signal_are_stamped_with_their_author(module_namespace):
    module_namespace.define("waiting", wait_for("go"))
    rights = {"workflowruns.stepwell.dev": "create get", "workflowsignals.stepwell.dev": "create get"}
    run = module_namespace.as_user("ada", rights).start("waiting")
    assert run.send("go").resource["metadata"]["annotations"]["stepwell.dev/sent-by"] == "1:ada"
    assert run.succeeded()["startedBy"] == "ada"


def test_a_query_is_answered(module_namespace):
    assert ask(module_namespace, "ListRuns")["reason"] == "NoMirror"


def test_an_expression_gets_its_own_process_in_the_pod(module_namespace):
    run = module_namespace.run(constant(doubled="{{ [1, 2].map(each, each * 2) }}"))
    assert run.succeeded()["steps"]["note"]["output"] == {"doubled": [2, 4]}


def test_with_no_operator_a_workflow_is_refused_and_a_run_waits(installation, module_namespace):
    module_namespace.define("patient", constant())
    with installation.stopped():
        with pytest.raises(RefusedError, match="failed calling webhook"):
            module_namespace.define("unchecked", constant())
        run = module_namespace.start("patient")
        assert "startedAt" not in run.status
    assert run.succeeded()["startedBy"] == "unknown"
