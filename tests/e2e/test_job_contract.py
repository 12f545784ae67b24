"""What goes into a Job's container, and what comes out."""

import json

import pytest

from tests.support.steps import chain, constant, job, retry

AWKWARD = """$(HOME) $(STEPWELL_RUN) $$ $$(X) $ 'single' "double" `tick` \\ é"""


def writes(text):
    return job('printf %s "$TEXT" > "$STEPWELL_OUTPUT"', env=[{"name": "TEXT", "value": text}])


def letters(count):
    return f"head -c {count} /dev/zero | tr '\\0' x"


OUTPUTS = {
    "text": (writes("two\nlines\n"), "two\nlines"),
    "number-is-text": (writes("42"), "42"),
    "object": (writes('{"a": [1, null], "b": null}'), {"a": [1, None], "b": None}),
    "list": (writes("[1, 2]\n"), [1, 2]),
    "nothing": (job("echo only a log"), None),
    "largest-file": (job(f'{letters(4095)} > "$STEPWELL_OUTPUT"'), "x" * 4095),
    "log": (job("echo ::output::first; echo '::output::{\"a\": 1}'; echo after", outputFrom="Log"), {"a": 1}),
    "log-long": (job(f"printf ::output::; {letters(900_000)}; echo", outputFrom="Log"), "x" * 900_000),
    "shebang": (job('#!/bin/sh\nfalse\necho carried on > "$STEPWELL_OUTPUT"'), "carried on"),
    "args": (job('printf "%s|" "$@" > "$STEPWELL_OUTPUT"', args=["a b", "{{ 1 + 1 }}"]), "a b|2|"),
    "command": (job(command=["echo"], args=["::output::{{ 6 * 7 }}"], outputFrom="Log"), "42"),
    "working-dir": (job('pwd > "$STEPWELL_OUTPUT"', workingDir="/etc"), "/etc"),
    "awkward-script": (job(f"cat > \"$STEPWELL_OUTPUT\" <<'END'\n{AWKWARD}\nEND"), AWKWARD),
}

REFUSED_OUTPUTS = {
    "file-too-big": (job(f'{letters(5000)} > "$STEPWELL_OUTPUT"'), "under 4 KiB"),
    "log-too-big": (job(f"printf ::output::; {letters(1_100_000)}; echo", outputFrom="Log"), "1 MiB"),
    "not-json": (writes("{oops"), "must be JSON"),
    "nul": (job("printf 'a\\0b' > \"$STEPWELL_OUTPUT\""), "NUL"),
}


@pytest.fixture(scope="module")
def runs(module_namespace):
    return {name: module_namespace.run(step, name=name) for name, (step, _) in (OUTPUTS | REFUSED_OUTPUTS).items()}


@pytest.mark.parametrize("case", OUTPUTS)
def test_output(runs, case):
    runs[case].succeeded()
    assert runs[case].state.step("work").output == OUTPUTS[case][1]


@pytest.mark.parametrize("case", REFUSED_OUTPUTS)
def test_refused_output(runs, case):
    step = runs[case].step("work", phase="Failed")
    assert step["reason"] == "InvalidOutput"
    assert REFUSED_OUTPUTS[case][1] in step["message"]


def test_data_arrives_unchanged(module_namespace):
    text = "{{ steps.note.output.text }}"
    script = 'printf "%s\\n" "$TEXT" "$1" "$STEPWELL_INPUT" > "$STEPWELL_OUTPUT"'
    step = job(script, args=[text], env=[{"name": "TEXT", "value": text}]) | {"with": {"text": text}}
    run = module_namespace.run(*chain(constant(text=AWKWARD), step))
    variable, argument, given = run.step("work", phase="Succeeded")["output"].split("\n")
    assert variable == argument == json.loads(given)["text"] == AWKWARD


def test_each_attempt_is_told_who_it_is(module_namespace):
    script = (
        'echo "$STEPWELL_RUN $STEPWELL_STEP $STEPWELL_ATTEMPT $STEPWELL_IDEMPOTENCY_KEY" | tee "$STEPWELL_OUTPUT"\n'
        'test "$STEPWELL_ATTEMPT" = 2'
    )
    run = module_namespace.run(job(script) | {"retry": retry(2)})
    name, step, attempt, key = run.step("work", phase="Succeeded")["output"].split()
    assert (name, step, attempt) == (run.name, "work", "2")
    first_log = module_namespace.kubectl("logs", run.pod(attempt=1)["metadata"]["name"]).stdout
    assert first_log.split() == [run.name, "work", "1", key]


def test_secrets_and_config_maps_become_variables(module_namespace):
    module_namespace.create("Secret", "login", stringData={"password": "open sesame"})
    module_namespace.create("ConfigMap", "place", data={"REGION": "north"})
    step = job(
        'echo "${#PASSWORD} $MY_REGION" > "$STEPWELL_OUTPUT"',
        env=[{"name": "PASSWORD", "valueFrom": {"secretKeyRef": {"name": "login", "key": "password"}}}],
        envFrom=[{"prefix": "MY_", "configMapRef": {"name": "place"}}],
    )
    run = module_namespace.run(step)
    assert run.step("work", phase="Succeeded")["output"] == "11 north"
    assert "open sesame" not in json.dumps(run.owned("Job"))


def test_a_secret_that_a_failing_job_prints_is_not_stored(module_namespace):
    module_namespace.create("Secret", "chat", stringData={"TOKEN": "a8Kq02mZx7Lp"})
    run = module_namespace.run(job('echo "refused $TOKEN"; exit 1', envFrom=[{"secretRef": {"name": "chat"}}]))
    assert run.step("work", phase="Failed")["message"].endswith("its log ends: refused [redacted]")


def test_the_pod_template_and_the_service_account_reach_the_pod(module_namespace):
    module_namespace.create("ServiceAccount", "builder")
    module_namespace.create("ConfigMap", "files", data={"motto": "onward"})
    template = {
        "metadata": {"labels": {"cost": "books"}, "annotations": {"note": "kept"}},
        "spec": {
            "volumes": [{"name": "files", "configMap": {"name": "files"}}],
            "containers": [{"name": "step", "imagePullPolicy": "IfNotPresent"}],
        },
    }
    step = job(
        'cat "$FOLDER/motto" > "$STEPWELL_OUTPUT"',
        env=[{"name": "FOLDER", "value": "/files"}],
        volumeMounts=[{"name": "files", "mountPath": "/files"}],
        resources={"limits": {"cpu": 1, "memory": "64Mi"}},
        podTemplate=template,
    )
    run = module_namespace.run(step, serviceAccountName="builder")
    assert run.step("work", phase="Succeeded")["output"] == "onward"
    pod = run.pod()
    assert (pod["metadata"]["labels"]["cost"], pod["metadata"]["annotations"]["note"]) == ("books", "kept")
    assert pod["spec"]["serviceAccountName"] == "builder"
    assert pod["spec"]["containers"][0]["resources"]["limits"] == {"cpu": "1", "memory": "64Mi"}


def test_a_pod_gets_no_token_and_no_sidecar_by_default(runs):
    spec = runs["nothing"].pod()["spec"]
    assert spec["automountServiceAccountToken"] is False
    assert [container["name"] for container in spec["containers"]] == ["step"]
