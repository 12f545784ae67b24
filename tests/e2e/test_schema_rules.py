"""What the API server refuses by the CRDs alone."""

import pytest

from tests.support.api import RefusedError
from tests.support.steps import constant, job

INPUT = {"order": {"id": 1, "lines": [{"sku": "a"}], "note": None}, "rush": True}


@pytest.fixture(scope="module")
def runs(module_namespace):
    module_namespace.start("absent", "full", version="v1", input=INPUT)
    module_namespace.start("absent", "bare")
    return module_namespace


@pytest.mark.parametrize(
    ("run", "operation", "path", "value"),
    [
        ("full", "replace", "workflow", "other"),
        ("full", "replace", "version", "v2"),
        ("full", "remove", "version", None),
        ("bare", "add", "version", "v1"),
        ("bare", "add", "input", {"a": 1}),
        ("full", "remove", "input", None),
        ("full", "replace", "input/rush", False),
        ("full", "add", "input/extra", 1),
        ("full", "remove", "input/rush", None),
        ("full", "replace", "input/order/id", 2),
        ("full", "add", "input/order/extra", 1),
        ("full", "remove", "input/order/id", None),
        ("full", "replace", "input/order/note", "now"),
        ("full", "replace", "input/order/lines/0/sku", "b"),
        ("full", "add", "input/order/lines/-", {"sku": "b"}),
    ],
)
def test_a_runs_spec_is_immutable(runs, run, operation, path, value):
    with pytest.raises(RefusedError, match=f"{path.partition('/')[0]} is immutable"):
        runs.patch("WorkflowRun", run, [{"op": operation, "path": f"/spec/{path}", "value": value}])


def test_a_runs_metadata_can_change(runs):
    changed = runs.patch("WorkflowRun", "full", {"metadata": {"annotations": {"ticket": "7"}}})
    assert changed["spec"]["input"] == INPUT


def test_a_blob_is_immutable(runs):
    runs.define("pinned", constant())
    name = f"definition-{runs.checked('pinned')['fingerprint']}"
    with pytest.raises(RefusedError, match="immutable"):
        runs.patch("WorkflowBlob", name, {"spec": {"data": "v1:"}})


def test_names_are_limited_to_63_characters(runs):
    with pytest.raises(RefusedError, match="limited to 63 characters"):
        runs.define("w" * 64, constant())
    with pytest.raises(RefusedError, match="limited to 63 characters"):
        runs.start("absent", "r" * 64)


def test_the_longest_names_work(runs):
    run = runs.run(job("true", "S" * 63), name="a." + "r" * 61)
    assert run.succeeded()["progress"] == "1/1"
