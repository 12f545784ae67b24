import json
import os
import signal
import subprocess
import sys

import pytest

from tests.support.installed_command import EXAMPLES, STEPWELL, status_of
from tests.support.waiting import has_ended, until

AWKWARD = 'a $(STEPWELL_RUN) $$ `id` {{ 1 + 1 }} "é" \'=\nnext'


def job(name, script=None, step=None, **fields):
    return {
        "name": name,
        "job": {"image": "busybox:1.37", **({"script": script} if script else {}), **fields},
        **(step or {}),
    }


@pytest.mark.parametrize(
    ("example", "output"),
    [
        ("hello", {"greeting": "HELLO KUBERNETES"}),
        ("triage", {"queue": "on-call", "words": 7}),
        ("retries", {"source": "cache", "attempts": 3}),
    ],
)
def test_the_examples_run(stepwell, example, output):
    done = stepwell("run", EXAMPLES / f"{example}.yaml", "--jobs", "local")
    assert (done.returncode, json.loads(done.stdout)) == (0, output)
    assert "Job steps run as local processes" in done.stderr
    assert "run succeeded" in done.stderr


def test_inputs_take_their_types_from_the_schema(stepwell, workflow_file, tmp_path):
    types = {
        "id": "string",
        "count": "integer",
        "price": "number",
        "rush": "boolean",
        "tags": "array",
        "note": "string",
    }
    schemas = {name: {"type": kind} for name, kind in types.items()}
    output = {"input": "{{ input }}", "half": "{{ input.price / 2 }}"}
    file = workflow_file([{"name": "a", "action": "set"}], input=schemas, output=output)
    (tmp_path / "input.yaml").write_text("note: from the file\nid: overridden\n", encoding="utf-16")
    pairs = ["id=007", "count=010", "price=5", "rush=true", "tags=[a, 2]"]
    done = stepwell("run", file, "--input-file", "input.yaml", *(f"--input={pair}" for pair in pairs), "-o", "json")
    given = {"id": "007", "count": 10, "price": 5, "rush": True, "tags": ["a", 2], "note": "from the file"}
    assert status_of(done)["output"] == {"input": given, "half": 2.5}
    assert json.loads(done.stdout)["kind"] == "WorkflowRun"


def test_bad_input_fails_the_run_and_names_each_field(stepwell, workflow_file):
    file = workflow_file([{"name": "a", "action": "set"}], input={"count": {"type": "integer"}, "who": {}})
    done = stepwell("run", file, "-i", "count=many", "-i", "woh=me", "-o", "json")
    assert (done.returncode, status_of(done)["reason"]) == (1, "InvalidInput")
    assert all(text in done.stderr for text in ("input.count", "did you mean 'who'?", "input.who is required"))


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["-i", "count"], "is not NAME=VALUE"),
        (["-i", "count=99999999999999999999"], "beyond signed 64 bits"),
        (["--workflow", "mian"], "did you mean 'main'?"),
        (["--input-file", "absent.json"], "there is no such file"),
        (["--deny-address", "http://x"], "--deny-address: "),
    ],
)
def test_a_bad_flag_is_explained(stepwell, workflow_file, arguments, said):
    done = stepwell("run", workflow_file([{"name": "a", "action": "set"}], input={"count": {}}), *arguments)
    assert (done.returncode, said in done.stderr) == (2, True)


def test_jobs_get_text_as_text_and_their_secrets(stepwell, workflow_file):
    secret = {"apiVersion": "v1", "kind": "Secret", "metadata": {"name": "db"}, "stringData": {"password": "p$$w"}}
    env = [
        {"name": "TEXT", "value": "{{ input.text }}"},
        {"name": "PASSWORD", "valueFrom": {"secretKeyRef": {"name": "db", "key": "password"}}},
        {"name": "DSN", "value": "pg://me:$(PASSWORD)@db"},
    ]
    python = f"#!{sys.executable}\nimport os\nprint('::output::' + os.environ['STEPWELL_INPUT'])"
    steps = [
        job("env", 'printf "%s|%s|%s" "$TEXT" "$DSN" "${LEAK-}" > "$STEPWELL_OUTPUT"', env=env),
        job("args", command=["sh", "-c", 'printf %s "$1" > "$STEPWELL_OUTPUT"', "sh"], args=["{{ input.text }}"]),
        job("shebang", python, {"with": {"text": "{{ input.text }}"}}, outputFrom="Log"),
    ]
    file = workflow_file(steps, secret, input={"text": {"type": "string"}})
    done = stepwell("run", file, "--jobs", "local", "-i", f"text={AWKWARD}", "-o", "json", LEAK="inherited")
    outputs = {name: step.get("output") for name, step in status_of(done)["steps"].items()}
    assert outputs == {"env": f"{AWKWARD}|pg://me:p$$w@db|", "args": AWKWARD, "shebang": {"text": AWKWARD}}


def test_a_job_that_prints_its_secret_does_not_store_or_show_it(stepwell, workflow_file):
    secret = {"apiVersion": "v1", "kind": "Secret", "metadata": {"name": "db"}, "stringData": {"T": "open-sesame"}}
    given = {"envFrom": [{"secretRef": {"name": "db"}}]}
    steps = [
        job("gives", 'echo "got $T" > "$STEPWELL_OUTPUT"', **given),
        job("fails", 'echo "refused $T"; exit 1', {"after": ["gives"]}, **given),
    ]
    done = stepwell("run", workflow_file(steps, secret), "--jobs", "local", "-o", "json")
    ended = status_of(done)["steps"]
    assert (ended["gives"]["output"], ended["fails"]["message"][-18:]) == ("got [redacted]", "refused [redacted]")
    assert "sesame" not in done.stdout + done.stderr


def test_failed_jobs_say_why(stepwell, workflow_file):
    steps = [
        job("exits", r"printf 'out of \033[2Jpaper' >&2; false; echo unreachable", resources={"limits": {"cpu": 1}}),
        job("absent", command=["no-such-program"]),
        job("slow", "sleep 600", {"timeout": "200ms"}),
        job("secretless", "true", envFrom=[{"secretRef": {"name": "db"}}]),
    ]
    done = stepwell("run", workflow_file(steps), "--jobs", "local", "-o", "json")
    found = {name: (step["reason"], step["message"]) for name, step in status_of(done)["steps"].items()}
    assert done.returncode == 1
    assert found["exits"] == ("JobFailed", "the container ended with exit code 1; its log ends: out of \033[2Jpaper")
    assert "could not start" in found["absent"][1]
    assert found["slow"][0] == "Timeout"
    assert "there is no Secret 'db'" in found["secretless"][1]
    assert "only a cluster applies resources" in done.stderr
    assert "\033" not in done.stderr


@pytest.mark.parametrize(("number", "said"), [(signal.SIGINT, "run cancelled"), (signal.SIGTERM, "interrupted")])
def test_progress_is_live_and_an_interrupt_ends_the_processes(workflow_file, tmp_path, number, said):
    file = workflow_file([job("slow", "sleep 600 & echo pid $!; wait")])
    command = [STEPWELL, "run", file, "--jobs", "local"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        sleeper = int(next(line for line in process.stderr if "| pid" in line).split()[-1])
        process.send_signal(number)
        assert (said in process.stderr.read(), process.wait()) == (True, 130)
    until(lambda: has_ended(sleeper), "the Job's background process to end")


def test_without_docker_jobs_run_locally_only_when_asked(stepwell, tmp_path):
    done = stepwell("run", EXAMPLES / "hello.yaml", PATH=str(tmp_path))
    assert (done.returncode, done.stdout) == (2, "")
    assert "Docker is not installed; pass --jobs local" in done.stderr


FAKE_DOCKER = f"""#!{sys.executable}
import json, pathlib, sys
if sys.argv[1] == "run":
    options = dict(word.partition("=")[::2] for word in sys.argv[2 : sys.argv.index("--")])
    folder = pathlib.Path(options["--volume"].split(":")[0])
    seen = {{"options": options, "rest": sys.argv[sys.argv.index("--") + 1 :]}}
    seen["script"] = (folder / "script").read_text()
    seen["env"] = pathlib.Path(options["--env-file"]).read_text().splitlines()
    (folder / "output").write_text(json.dumps(seen))
"""


def test_the_command_line_that_docker_is_given(stepwell, workflow_file, tmp_path):
    (tmp_path / "docker").write_text(FAKE_DOCKER)
    (tmp_path / "docker").chmod(0o755)
    env = [{"name": "ONE", "value": "a b"}, {"name": "TWO", "value": "a\nb"}]
    file = workflow_file([job("step", "echo hi", env=env, args=["--x"], workingDir="/srv")])
    done = stepwell("run", file, "-o", "json", PATH=f"{tmp_path}{os.pathsep}{os.defpath}")
    seen = status_of(done)["steps"]["step"]["output"]
    assert "Job steps run with Docker" in done.stderr
    assert (seen["rest"], seen["script"]) == (["busybox:1.37", "-e", "/stepwell/script", "--x"], "echo hi")
    assert [seen["options"][name] for name in ("--entrypoint", "--workdir", "--env")] == ["sh", "/srv", "TWO=a\nb"]
    assert {"ONE=a b", "STEPWELL_OUTPUT=/stepwell/output"} <= set(seen["env"])
