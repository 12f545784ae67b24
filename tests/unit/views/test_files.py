"""The schema, the round trip through JSON, and the commands that need only files."""

import copy
import json

import jsonschema_rs
import pytest
from typer.testing import CliRunner

from hack.files import CHECKOUT
from stepwell.actions.builtin import SIGNATURES
from stepwell.cli.errors import UsageError
from stepwell.cli.main import app
from stepwell.engine.definition.problems import Code
from stepwell.local.bundle import read_files
from stepwell.manifests import load_documents

EXAMPLES = sorted(CHECKOUT.glob("examples/**/*.yaml"))
HEAD = {"apiVersion": "stepwell.dev/v1alpha1", "metadata": {"name": "main"}}
WORKFLOW = HEAD | {"kind": "Workflow", "spec": {"steps": [{"name": "a", "action": "log", "with": {"message": "é"}}]}}
RUN = HEAD | {"kind": "WorkflowRun", "spec": {"workflow": "main"}}


def stepwell(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def edited(resource, path, value):
    *parents, last = (int(key) if key.isdigit() else key for key in path.split())
    resource = place = copy.deepcopy(resource)
    for key in parents:
        place = place[key]
    place[last] = value
    return resource


@pytest.fixture(scope="module")
def schema():
    printed = json.loads(stepwell("schema").stdout)
    jsonschema_rs.meta.validate(printed)
    return jsonschema_rs.validator_for(printed)


@pytest.fixture
def saved(tmp_path):
    def save(*resources, name="main.yaml"):
        (tmp_path / name).write_text("\n---\n".join(map(json.dumps, resources)))
        return str(tmp_path / name)

    return save


def test_the_schema_accepts_every_example_and_other_groups(schema):
    documents = [document.value for path in EXAMPLES for document in load_documents(str(path))]
    assert len(documents) > 20
    for value in (*documents, WORKFLOW, RUN, {"apiVersion": "v1", "kind": "Secret", "data": {}}):
        schema.validate(value)


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("kind", "Worklow"),
        ("apiVersion", "stepwell.dev/v1"),
        ("metadata lables", {}),
        ("spec step", []),
        ("spec program", "both"),
        ("spec timeout", "5 minutes"),
        ("spec steps 0 retry", {"maxAtempts": 2}),
        ("spec steps 0 sleep", "1s"),
        ("spec steps 0 with levle", "info"),
        ("spec steps 0 compensate", {}),
    ],
)
def test_the_schema_refuses_typos(schema, path, value):
    assert not schema.is_valid(edited(WORKFLOW, path, value))


@pytest.mark.parametrize(
    ("resource", "path", "value"),
    [
        (WORKFLOW, "status", {"fingerprint": "abc"}),
        (RUN, "status", {"phase": "Succeeded"}),
        (RUN, "spec parent", {"run": "p", "uid": "u", "step": "s", "depth": 1}),
        (RUN, "metadata annotations", {"stepwell.dev/started-by": "1:ada"}),
    ],
)
def test_what_the_runtime_owns_is_refused_except_in_a_saved_copy(schema, saved, resource, path, value):
    written = edited(resource, path, value)
    (finding,) = read_files([saved(written)], SIGNATURES).findings
    assert finding.path.startswith(path.replace(" ", ".")) and "remove it" in finding.message
    assert not schema.is_valid(written)
    for accepted in (edited(written, "metadata uid", "1234"), resource | {"status": {}}):
        assert read_files([saved(accepted)], SIGNATURES).findings == []
        schema.validate(accepted)


def test_every_example_keeps_its_fingerprint_through_json(tmp_path):
    def workflows(path):
        return read_files([str(path)], SIGNATURES, (Code.UNKNOWN_ACTION, Code.UNKNOWN_PROGRAM)).workflows

    found = [(path, *each) for path in EXAMPLES for each in workflows(path).items()]
    assert len(found) > 15
    for path, name, original in found:
        (tmp_path / "copy.json").write_text(stepwell("export", path, "--workflow", name).stdout)
        assert workflows(tmp_path / "copy.json")[name].plan.fingerprint == original.plan.fingerprint


def test_export_drops_what_the_cluster_added(saved):
    copied = edited(WORKFLOW, "metadata uid", "1234") | {"status": {"fingerprint": "abc"}}
    assert json.loads(stepwell("export", saved(copied)).stdout) == WORKFLOW


def test_diff_exits_as_diff_does(saved):
    old, new = saved(WORKFLOW), saved(edited(WORKFLOW, "spec timeout", "1h"), name="new.yaml")
    same, other = stepwell("diff", old, old), stepwell("diff", old, new)
    assert (same.exit_code, same.stdout, other.exit_code, other.stdout) == (0, "", 1, 'added   timeout: "1h"\n')
    with pytest.raises(UsageError, match="there is no such file"):
        stepwell("diff", old, "missing.yaml")


def test_graph_needs_no_custom_code_and_asks_which_workflow(saved):
    other = edited(edited(WORKFLOW, "metadata name", "other"), "spec steps 0 action", "custom")
    with pytest.raises(UsageError, match="--workflow with one of: main, other"):
        stepwell("graph", saved(WORKFLOW, other))
    drawn = stepwell("graph", saved(WORKFLOW, other), "--workflow=other")
    assert drawn.stdout == 'flowchart TD\n  n_a["a<br>action custom"]\n'
    with pytest.raises(UsageError, match="UnknownStep"):
        stepwell("graph", saved(edited(WORKFLOW, "spec steps 0 after", ["b"])))


def test_a_missing_file_is_not_said_to_have_mistakes(tmp_path):
    with pytest.raises(UsageError, match="there is no such file") as raised:
        stepwell("graph", tmp_path / "absent.yaml")
    assert "mistakes" not in str(raised.value)
