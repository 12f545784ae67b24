"""What a node does to a Job's log, memory, disk and user. Also run on a real node."""

import pytest

from tests.e2e.test_workspace import workspace
from tests.support.steps import FOR_EVER, chain, container, job

PYTHON, NON_ROOT, NO_SHELL = "python:3.11-slim", "stepwell-test-nonroot:1", "stepwell-test-noshell:1"
LONG = "x" * 100_000
CUT = """#!/usr/bin/env python3
import sys, time
print("::output::" + "x" * 50_000, end="", flush=True)
time.sleep(0.2)
print("half way", file=sys.stderr, flush=True)
time.sleep(0.2)
print("x" * 50_000)
"""
# The log's file stays open for as long as the kubelet may take to look at its size.
ROTATED = f"echo ::output::42; yes {'0' * 999} | head -c 12000000; sleep 13; echo; echo the end"
GREEDY = "import time; print(1, flush=True); x = b'a' * (300 << 20); time.sleep(30)"
KILLED = f'python3 -c "{GREEDY}" | cat > "$STEPWELL_OUTPUT"; sleep 1'
NEVER_READY = container("proxy", "sleep 600") | {
    "restartPolicy": "Always",
    "startupProbe": {"exec": {"command": ["false"]}},
}

# The step, its reason, and words of its message.
FAILURES = {
    "log-unmarked": (job("echo plain", outputFrom="Log"), "OutputLost", "no line that starts with ::output::"),
    "log-cut": (job(CUT, image=PYTHON, outputFrom="Log"), "OutputLost", "print that line last"),
    "no-interpreter": (job("#!/usr/bin/absent -x\ntrue"), "JobFailed", "interpreter '/usr/bin/absent' is missing"),
    "no-env-interpreter": (job("#!/usr/bin/env absent\ntrue", image=PYTHON), "JobFailed", "interpreter 'absent'"),
    "no-shell": (job("true", image=NO_SHELL), "JobFailed", "interpreter 'sh' is missing"),
    "oom-with-0": (job(KILLED, image=PYTHON, resources={"limits": {"memory": "64Mi"}}), "OOMKilled", "exit code was 0"),
    "sidecar": (
        job("true", podTemplate={"spec": {"initContainers": [NEVER_READY]}}),
        "PodNotStarted",
        "sidecar 'proxy' has not passed its startup probe",
    ),
    "log-rotated": (job(ROTATED, outputFrom="Log"), "OutputLost", "only the end of a long log"),
}
OUTPUTS = {
    "shell-less": (job(image=NO_SHELL, command=["/echo"], args=["::output::{{ 6 * 7 }}"], outputFrom="Log"), "42"),
    "non-root": (job('echo mine > "$STEPWELL_OUTPUT"', image=NON_ROOT), "mine"),
    "long-json": (job(f"echo '::output::[\"{LONG}\"]'; echo done", outputFrom="Log"), [LONG]),
}
EVICTED = {"evicted": "sleep 600", "evicted-with-0": FOR_EVER}


def fills_its_disk(then):
    return job(
        f'if [ "$STEPWELL_ATTEMPT" = 1 ]; then (sleep 1; head -c 3000000 /dev/zero > "$SCRATCH/big") & {then}; fi',
        env=[{"name": "SCRATCH", "value": "/scratch"}],
        volumeMounts=[{"name": "scratch", "mountPath": "/scratch"}],
        podTemplate={"spec": {"volumes": [{"name": "scratch", "emptyDir": {"sizeLimit": "1Mi"}}]}},
    )


@pytest.fixture(scope="module")
def runs(module_namespace):
    steps = {name: fills_its_disk(then) for name, then in EVICTED.items()}
    steps |= {name: case[0] for name, case in (FAILURES | OUTPUTS).items()}
    return {name: module_namespace.run(step, name=name) for name, step in steps.items()}


@pytest.mark.parametrize("case", OUTPUTS)
def test_the_output_is_right(runs, case):
    runs[case].succeeded()
    assert runs[case].state.step("work").output == OUTPUTS[case][1]


@pytest.mark.parametrize("case", FAILURES)
def test_the_step_fails_with_its_cause(runs, case):
    _, reason, words = FAILURES[case]
    step = runs[case].failed()["steps"]["work"]
    assert (step["reason"], words in step["message"]) == (reason, True), step["message"]


def test_a_pod_that_the_kubelet_rejects_gets_free_attempts(module_namespace, runs):
    spec = {"nodeName": runs["non-root"].pod("Succeeded")["spec"]["nodeName"]}
    run = module_namespace.run(job("true", resources={"requests": {"cpu": 4000}}, podTemplate={"spec": spec}))
    step = run.failed()["steps"]["work"]
    assert (step["reason"], step["attempts"], "OutOfcpu" in step["message"]) == ("Evicted", 4, True)


def test_images_with_any_user_share_the_workspace(module_namespace):
    def append(name, **fields):
        script = f'echo {name} > "$WORK/{name}"; cat "$WORK"/* > "$STEPWELL_OUTPUT"'
        return job(script, name, env=[{"name": "WORK", "value": "/shared-work"}], **fields)

    other = {"spec": {"securityContext": {"runAsUser": 4321, "runAsGroup": 4321}}}
    steps = chain(append("a", image=NON_ROOT), append("b"), append("c", podTemplate=other))
    assert module_namespace.run(*steps, workspace=workspace()).succeeded()["steps"]["c"]["output"] == "a\nb\nc"


@pytest.mark.parametrize("case", EVICTED)
def test_a_pod_that_is_evicted_for_its_disk_gets_a_free_attempt(runs, case):
    # The kubelet measures a volume every minute or two.
    status = runs[case].until(lambda status: "finishedAt" in status, "the end", seconds=170)
    assert (status["phase"], status["steps"]["work"]["attempts"]) == ("Succeeded", 2)
    assert "Evicted" in runs[case].event("StepRetrying")["message"]
