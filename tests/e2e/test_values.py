"""Values mean the same after a trip through the API server."""

import json
import subprocess

import pytest

from tests.support.api import RefusedError
from tests.support.installed_command import STEPWELL
from tests.support.steps import call

FILE = """
apiVersion: stepwell.dev/v1alpha1
kind: Workflow
metadata: {name: odd}
spec:
  steps:
    - name: note
      action: set
      with: {nothing: null, whole: 5.0, half: 0.5, nested: {nothing: null, list: [null, 5.0, {nothing: null}]}}
  output:
    all: "{{ steps.note.output }}"
---
apiVersion: stepwell.dev/v1alpha1
kind: WorkflowRun
metadata: {name: odd}
spec: {workflow: odd}
"""


def test_the_operator_and_the_command_agree_on_fingerprint_and_output(namespace, tmp_path):
    (file := tmp_path / "odd.yaml").write_text(FILE)
    namespace.kubectl("apply", f"--filename={file}")
    printed = subprocess.run([STEPWELL, "run", file, "-o", "json"], capture_output=True, text=True, check=True).stdout
    namespace.kubectl("wait", "swr/odd", "--for=condition=Succeeded")
    local, remote = json.loads(printed)["status"], namespace.get("WorkflowRun", "odd")["status"]
    assert local["fingerprint"] == remote["fingerprint"] == namespace.checked("odd")["fingerprint"]
    assert local["output"] == remote["output"]


def test_nulls_and_big_integers_are_kept_in_outputs(namespace, service):
    value = {"nothing": None, "deep": {"nothing": None, "list": [None]}, "big": 2**63 - 1, "text": "é<&>\u2028😀"}
    output = {"all": "{{ steps.fetch.output.json }}", "nothing": "{{ null }}"}
    status = namespace.run(call("fetch", service.endpoint(value)), output=output).succeeded()
    assert status["steps"]["fetch"]["output"]["json"] == value
    assert status["output"] == {"all": value, "nothing": None}


def test_a_jobs_typed_output_is_polled_and_metadata_reaches_a_child(namespace):
    namespace.define("child", {"name": "a", "action": "set"}, output={"order": "{{ run.metadata.order }}"})
    count = {
        "name": "count",
        "job": {"image": "busybox:1.37", "script": "echo $STEPWELL_ATTEMPT > $STEPWELL_OUTPUT"},
        "outputSchema": {"type": "integer"},
        "retry": {"when": "output < 2", "within": "10m", "backoff": {"initial": "1ms"}},
    }
    output = {"count": "{{ steps.count.output }}", "order": "{{ steps.call.output.order }}"}
    namespace.define("parent", count, {"name": "call", "workflow": {"name": "child"}}, output=output)
    run = namespace.start("parent", metadata={"order": "A-17"})
    assert run.succeeded()["output"] == {"count": 2, "order": "A-17"}
    with pytest.raises(RefusedError, match="metadata is immutable"):
        run.change(metadata={"order": "B-1"})
