"""What kubectl shows of Workflows and runs."""

import pytest

from tests.support.steps import action, constant


@pytest.fixture(scope="module")
def kubectl(module_namespace):
    good = module_namespace.run(constant(), name="good", version="v1")
    bad = module_namespace.run(action("pay", "fail", {"message": "no\nfunds"}), name="bad")
    slow = module_namespace.run({"name": "nap", "sleep": "1h"}, name="slow")
    good.succeeded()
    bad.failed()
    slow.step("nap", phase="Waiting")
    module_namespace.checked("good")
    return module_namespace.kubectl


def test_the_columns_of_runs(kubectl):
    header, bad, good, slow = kubectl("get", "swr").stdout.splitlines()
    assert header.split() == ["NAME", "WORKFLOW", "PHASE", "PROGRESS", "DURATION", "AGE", "MESSAGE"]
    assert good.split()[:4] == ["good", "good", "Succeeded", "1/1"]
    assert good.split()[4].endswith("s")
    assert bad.split()[2] == "Failed"
    assert "pay" in bad
    assert "no funds" in bad
    assert slow.split()[2:4] == ["Waiting", "0/1"]
    assert "nap sleeps until" in slow


def test_the_columns_of_workflows(kubectl):
    header, row = kubectl("get", "swf", "good").stdout.splitlines()
    assert header.split() == ["NAME", "VERSION", "READY", "NEXT", "AGE", "MESSAGE"]
    assert row.split()[:3] == ["good", "v1", "True"]


@pytest.mark.parametrize(
    ("subject", "condition", "is_met"),
    [
        ("swr/good", "Finished", True),
        ("swr/good", "Succeeded", True),
        ("swr/bad", "Finished", True),
        ("swr/bad", "Succeeded", False),
        ("swr/bad", "Succeeded=False", True),
        ("swr/slow", "Finished", False),
        ("swr/slow", "Succeeded=False", False),
        ("swf/good", "Ready", True),
    ],
)
def test_wait(kubectl, subject, condition, is_met):
    result = kubectl("wait", subject, f"--for=condition={condition}", "--timeout=0", check=False)
    assert (result.returncode == 0) == is_met, result.stderr


@pytest.mark.parametrize(
    ("field", "words"),
    [("workflow.spec.steps.job.script", "shebang"), ("workflowrun.spec.version", "Immutable")],
)
def test_explain(kubectl, field, words):
    assert words in kubectl("explain", field).stdout


def test_the_category_lists_workflows_and_runs(kubectl):
    listed = kubectl("get", "stepwell", "--output=name").stdout.split()
    assert {"workflow.stepwell.dev/good", "workflowrun.stepwell.dev/good"} <= set(listed)


@pytest.mark.parametrize(("selector", "name"), [("spec.workflow=slow", "slow"), ("status.phase=Failed", "bad")])
def test_field_selectors(kubectl, selector, name):
    listed = kubectl("get", "swr", f"--field-selector={selector}", "--output=name").stdout.split()
    assert listed == [f"workflowrun.stepwell.dev/{name}"]
