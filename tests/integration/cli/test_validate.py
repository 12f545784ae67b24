import json
from pathlib import Path

import pytest

from hack.files import CHECKOUT
from stepwell.cli.commands.backfill import _choose

EXAMPLES = sorted(map(str, (CHECKOUT / "examples").glob("*.yaml")))
HEAD = "apiVersion: stepwell.dev/v1alpha1\nkind: Workflow\nmetadata: {name: main}\n"
BROKEN = f"""{HEAD}spec:
  description: café
  steps:
    - name: a
      action: htp
    - name: b
      after: [ghost]
      action: set
      with: {{v: "{{{{ input.missing }}}}"}}
"""


def places(done):
    return [line.split(": ")[:3] for line in done.stdout.splitlines()]


def test_the_examples_are_valid(stepwell):
    done = stepwell("validate", *EXAMPLES)
    count = sum(Path(example).read_text().count("\nkind: ") for example in EXAMPLES)
    assert (done.returncode, done.stdout) == (0, f"{count} resources are valid\n")


@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")])
def test_every_mistake_has_its_file_line_and_column(stepwell, tmp_path, encoding, newline):
    (tmp_path / "bad.yaml").write_text(BROKEN, encoding=encoding, newline=newline)
    done = stepwell("validate", "bad.yaml")
    assert done.returncode == 1
    assert places(done) == [
        ["bad.yaml:8:15", "spec.steps[0].action", "UnknownAction"],
        ["bad.yaml:10:15", "spec.steps[1].after[0]", "UnknownStep"],
        ["bad.yaml:12:17", "spec.steps[1].with.v", "UnknownInput"],
    ]
    assert "did you mean 'http'?" in done.stdout


def test_a_misspelt_field_is_pointed_at(stepwell):
    done = stepwell(
        "validate", "-", "-o", "json", stdin=f"{HEAD}spec:\n  steps:\n    - {{name: a, sleep: 1s, afer: [b]}}\n"
    )
    (finding,) = json.loads(done.stdout)
    assert (finding["file"], finding["line"], finding["column"], finding["code"]) == ("<stdin>", 6, 28, "InvalidField")
    assert "did you mean 'after'?" in finding["message"]


def test_one_unreadable_file_does_not_hide_the_mistakes_of_another(stepwell, tmp_path):
    (tmp_path / "bad.yaml").write_text(BROKEN)
    done = stepwell("validate", "absent.yaml", "bad.yaml")
    assert [place[0].split(":")[0] for place in places(done)] == ["absent.yaml", *["bad.yaml"] * 3]


def test_a_run_is_checked_against_its_workflow_and_other_kinds_are_passed_over(stepwell, workflow_file):
    run = {
        "apiVersion": "stepwell.dev/v1alpha1",
        "kind": "WorkflowRun",
        "metadata": {"name": "run"},
        "spec": {"workflow": "main", "input": {"count": "three"}},
    }
    account = {"apiVersion": "v1", "kind": "ServiceAccount", "metadata": {"name": "jobs"}}
    file = workflow_file([{"name": "a", "action": "set"}], account, run, input={"count": {"type": "integer"}})
    assert [place[1:] for place in places(stepwell("validate", file))] == [["spec.input.count", "InvalidInput"]]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("", "there is no Workflow"),
        ("just words", "must be a map"),
        ("apiVersion: argoproj.io/v1alpha1\nkind: Workflow\nmetadata: {name: a}\nspec: {}", "stepwell.dev/v1alpha1"),
        (HEAD.replace("main", "My_Flow") + "spec: {}", "is not a name"),
        (HEAD.replace("{name: main}", "{}") + "spec: {}", "metadata.name: InvalidField"),
    ],
)
def test_what_is_not_a_workflow_is_refused(stepwell, text, said):
    done = stepwell("validate", "-", stdin=text)
    assert done.returncode != 0
    assert said in done.stdout + done.stderr


def test_the_api_servers_rules_across_fields_are_applied(stepwell):
    specs = [
        ("WorkflowSignal", {"name": "paid"}),
        ("WorkflowSignal", {"name": "paid", "run": "a", "workflow": "main"}),
        ("WorkflowSignal", {"name": "paid", "run": "a", "key": ""}),
        ("WorkflowRun", {"workflow": "main", "replay": {"run": "a", "from": "Step"}}),
    ]
    head = {"apiVersion": "stepwell.dev/v1alpha1", "metadata": {"name": "it"}}
    text = "\n---\n".join(json.dumps(head | {"kind": kind, "spec": spec}) for kind, spec in specs)
    done = stepwell("validate", "-", stdin=text)
    assert (done.returncode, [place[1:] for place in places(done)]) == (1, [["spec", "InvalidField"]] * 4)
    assert (done.stdout.count("either `run`, or `workflow`"), done.stdout.count("`replay.step` go together")) == (3, 1)


def test_a_warning_is_listed_and_fails_only_on_request(stepwell, tmp_path):
    text = f"{HEAD}spec:\n  steps:\n    - {{name: a, workflow: {{name: child}}, with: {{zip: 0123}}}}\n"
    (tmp_path / "odd.yaml").write_text(text, encoding="utf-16", newline="\r\n")
    done = stepwell("validate", "odd.yaml")
    assert (done.returncode, done.stdout.splitlines()[-1]) == (0, "1 resource is valid, with 2 warnings")
    assert done.stdout.startswith("odd.yaml:6:34: warning: spec.steps[0].workflow.name: UnknownWorkflow: ")
    done = stepwell("validate", "odd.yaml", "--fail-on-warning", "-o", "json")
    found = [(each["severity"], each["code"]) for each in json.loads(done.stdout)]
    assert (done.returncode, found) == (1, [("warning", "UnknownWorkflow"), ("warning", "AmbiguousYaml")])


def test_run_shows_the_warnings_and_goes_on(stepwell, workflow_file):
    done = stepwell("run", workflow_file([{"name": "a", "action": "set", "with": {"owner": None}}], output={"v": 1}))
    assert (done.returncode, json.loads(done.stdout)) == (0, {"v": 1})
    assert "warning: spec.steps[0].with.owner: AmbiguousYaml" in done.stderr


def test_start_lists_a_files_mistakes_even_if_only_the_operator_knows_its_actions(stepwell, workflow_file):
    done = stepwell("start", "-f", workflow_file([{"name": "a", "action": "own", "needs": [], "with": {"v": None}}]))
    assert done.returncode == 1
    assert all(said in done.stderr for said in ("Stepwell's word is `after`", "AmbiguousYaml")), done.stderr
    assert "UnknownAction" not in done.stderr


def test_a_backfill_says_that_its_runs_would_read_today(capsys):
    steps = [{"name": "a", "action": "set", "with": {"day": "{{ today }}"}}]
    _choose({"spec": {"steps": steps, "triggers": [{"name": "t", "schedule": "@daily"}]}}, None)
    assert capsys.readouterr().err.startswith("warning: spec.steps[0].with.day: TodayInSchedule: ")
