"""What the commands for a cluster settle before they reach one."""

import subprocess
import sys

import pytest
from rich.text import Text

from stepwell.cli.output import tree
from tests.support.command_line import invoke

HEAD = "apiVersion: stepwell.dev/v1alpha1\nkind: Workflow\nmetadata: {name: main, namespace: one}\n"


@pytest.fixture(autouse=True)
def no_cluster(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("KUBECONFIG", str(tmp_path / "absent"))
    (tmp_path / "good.yaml").write_text(HEAD + "spec: {steps: [{name: a, action: of-the-operator}]}")
    (tmp_path / "bad.yaml").write_text(HEAD + "spec: {steps: [{name: a, action: set, aftr: []}]}")
    (tmp_path / "latin.yaml").write_bytes("who: Zoë".encode("cp1252"))


@pytest.mark.parametrize(
    ("line", "code", "said"),
    [
        ("list", 5, "set KUBECONFIG"),
        ("-n list -o=json get run", 5, "set KUBECONFIG"),
        ("-n list get", 2, "stepwell get"),
        ("backfill main --from=2025-01-01 --to=2025-01-02", 2, "set KUBECONFIG"),
        ("start main --timeout=1m", 2, "this does not wait"),
        ("watch run --timeout=soon", 2, "--timeout: 'soon' is not a duration"),
        ("get run --limit=1", 2, "name the step"),
        ("signal run go {a:", 2, "must be JSON or YAML"),
        ("query run total 3", 2, "is not NAME=VALUE"),
        ("start -f good.yaml -n two", 2, "several namespaces (one, two)"),
        ("start -f bad.yaml", 1, "bad.yaml:4:"),
        ("start main -f latin.yaml", 2, "UTF-8"),
    ],
)
def test_a_mistake_is_named(line, code, said):
    done = invoke(*line.split())
    assert (done.code, done.out, said in done.err) == (code, "", True), done.err


def test_help_loads_no_cluster_client():
    code = "import sys, stepwell.cli.main; print({'kubernetes', 'aiohttp', 'stepwell.engine'} & sys.modules.keys())"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


@pytest.mark.parametrize(("no_color", "coloured"), [("", True), ("1", False)])
def test_no_color_is_heeded_on_a_terminal(monkeypatch, capsys, no_color, coloured):
    for name, value in {"TTY_COMPATIBLE": "1", "TERM": "xterm", "NO_COLOR": no_color}.items():
        monkeypatch.setenv(name, value)
    tree.show([Text("Failed", "red")])
    assert ("\x1b[" in capsys.readouterr().out) == coloured


def test_a_tree_too_tall_for_the_screen_keeps_the_steps_at_work():
    steps = [{"name": f"step-{number}", "phase": "Succeeded" if number else "Running"} for number in range(50)]
    run = {"name": "a", "namespace": "b", "workflow": "c", "phase": "Running", "archived": False}
    lines = [line.plain for line in tree.run_lines(run | {"steps": steps, "stepCount": 50}, height=10)]
    assert [line.split()[1] for line in lines[-3:-1]] == ["step-0", "step-49"]
    assert (len(lines), lines[-1]) == (9, "48 more steps are not shown")


def test_help_spells_arguments_and_choices_as_the_docs_do():
    replay = invoke("replay", "--help").out
    assert "[OPTIONS] RUN\n" in replay
    assert "Start|Failure|Step|Compensation" in replay
    assert "[OPTIONS] RUN...\n" in invoke("cancel", "--help").out


def test_a_step_shows_its_event_unless_it_failed():
    assert tree.note_on({"phase": "Succeeded", "event": "refund"}) == "event refund"
    assert tree.note_on({"phase": "Failed", "event": "error", "reason": "JobFailed"}) == "JobFailed"
