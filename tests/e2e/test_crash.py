"""The operator is killed with SIGKILL while runs are in every kind of step."""

import base64
import random
import time
from types import SimpleNamespace

import pytest

from tests.support.steps import FOR_EVER, call, chain, constant, container, gated_job, job, retry
from tests.support.waiting import until

# What ends by itself must outlast the wait for the other runs to get under way.
LONG_ENOUGH = 8
KINDS = ["job", "unstarted-job", "action", "sleep", "backoff"]
BIG = [base64.b64encode(random.Random(seed).randbytes(780_000)).decode() for seed in range(2)]


@pytest.fixture(scope="module")
def crash(operator, new_namespace, service):
    operator.serve(operator={"jobPendingGrace": "10m"})
    namespace = new_namespace()
    jobs, runs = namespace.watch("Job"), {}
    earlier = {kind: service.endpoint() for kind in KINDS}
    held, flaky = service.endpoint(held=True), service.endpoint(statuses=[503, 200])

    def start(kind, step):
        runs[kind] = namespace.run(*chain(call("earlier", earlier[kind]), job("true", "first"), step), name=kind)

    big = [service.endpoint(text) for text in BIG]
    sink = service.endpoint(held=True)
    forward = {"name": "work", "action": "http", "with": {"url": sink.url, "json": "{{ steps.a.output.json }}"}}
    runs["big"] = namespace.run(*chain(call("a", big[0]), call("b", big[1]), forward), name="big")
    namespace.define("created", constant())
    start("action", call("work", held))
    start("unstarted-job", gated_job("true"))
    runs["deleted-job"] = namespace.run(job(FOR_EVER), name="deleted-job")
    runs["deleted-run"] = namespace.run(job(FOR_EVER), name="deleted-run")
    sidecar = {"spec": {"containers": [container("proxy", FOR_EVER)]}}
    runs["sidecar"] = namespace.run(job("true", podTemplate=sidecar), name="sidecar")
    sink.called()
    held.called()
    runs["unstarted-job"].step("work", reason="Unschedulable")
    runs["deleted-job"].until(lambda status: "job" in status.get("steps", {}).get("work", {}), "its Job")
    sidecar_job = jobs.wait("DELETED", runs["sidecar"].succeeded()["steps"]["work"]["job"])

    start("job", job(f"sleep {LONG_ENOUGH}"))
    start("sleep", {"name": "work", "sleep": f"{LONG_ENOUGH}s"})
    start("backoff", call("work", flaky, retry=retry(2, f"{LONG_ENOUGH}s")))
    runs["job"].pod("Running", step="work")
    runs["sleep"].step("work", phase="Waiting")
    runs["backoff"].step("work", phase="Retrying")
    operator.kill()
    at_death = {name: run.state for name, run in runs.items()}

    runs["deleted-run"].delete()
    namespace.delete("Job", at_death["deleted-job"].step("work").job)
    runs["created"] = namespace.start("created", "created")
    put_back(namespace, sidecar_job)
    runs["sidecar"].pod("Running", restored="yes")
    operator.start()
    held.called(2)
    held.release()
    sink.release()
    runs["unstarted-job"].ungate()
    return SimpleNamespace(
        runs=runs, at_death=at_death, jobs=jobs, earlier=earlier, held=held, flaky=flaky, big=big, sink=sink
    )


def put_back(namespace, deleted):
    """As if the operator had died after storing the step's result, and before deleting its Job."""
    template = deleted["spec"]["template"]
    own = {key: value for key, value in template["metadata"]["labels"].items() if key.startswith("stepwell.dev/")}
    template["metadata"]["labels"] = own | {"stepwell.dev/restored": "yes"}
    metadata = {key: deleted["metadata"][key] for key in ("name", "labels", "ownerReferences")}
    namespace.create("Job", metadata["name"], metadata=metadata, spec={"template": template})


@pytest.mark.parametrize(
    ("kind", "phase"), list(zip(KINDS, ["Running", "Running", "Running", "Waiting", "Retrying"], strict=True))
)
def test_the_run_finishes_and_nothing_recorded_runs_again(crash, tables, kind, phase):
    run = crash.runs[kind]
    assert crash.at_death[kind].step("work").phase == phase
    steps = run.succeeded()["steps"]
    assert steps["work"]["attempts"] == (2 if kind == "backoff" else 1)
    assert len(crash.earlier[kind].calls) == 1
    for step in ["first", "work"] if "job" in kind else ["first"]:
        crash.jobs.wait("ADDED", steps[step]["job"])
    made = {each["metadata"]["uid"] for each in crash.jobs.seen("ADDED") if owner_of(each) == run.uid}
    assert len(made) == len(run.owned("Pod")) == (2 if "job" in kind else 1)
    tables.assert_whole(run)


def owner_of(resource):
    return resource["metadata"]["ownerReferences"][0]["uid"]


def test_the_cut_off_action_is_called_again_with_the_same_key(crash):
    crash.runs["action"].succeeded()
    first, second = crash.held.calls
    assert first.headers["Idempotency-Key"] == second.headers["Idempotency-Key"] is not None
    assert "crash" in crash.runs["action"].event("StepRecovered")["message"]


def test_timers_keep_their_times(crash, tables):
    for kind, fact in (("sleep", "StepSucceeded"), ("backoff", "AttemptStarted")):
        run = crash.runs[kind]
        tables.assert_whole(run)
        events = [event for event in tables.events(run) if event["step"] == "work"]
        due = crash.at_death[kind].step("work").wake_at
        assert [event["data"]["wakeAt"] for event in events if "wakeAt" in event["data"]] == [due]
        assert round([event for event in events if event["type"] == fact][-1]["at"].timestamp() * 1000) >= due
    assert len(crash.flaky.calls) == 2


def test_outputs_near_the_limit_survive(crash, tables):
    run = crash.runs["big"]
    status = run.succeeded()
    assert crash.sink.called(2).body.decode() == f'"{BIG[0]}"'
    assert run.state.step("b").output["json"] == BIG[1]
    assert [len(endpoint.calls) for endpoint in crash.big] == [1, 1]
    assert status["steps"]["a"]["outputOmitted"]
    assert len(str(status)) < 64 * 1024
    tables.assert_whole(run)


def test_a_job_that_was_deleted_meanwhile_is_not_made_again(crash):
    run = crash.runs["deleted-job"]
    assert run.step("work", phase="Failed")["reason"] == "JobDeleted"
    assert [owner_of(each) for each in crash.jobs.seen("ADDED")].count(run.uid) == 1


def test_a_run_that_was_created_meanwhile_starts(crash):
    assert crash.runs["created"].succeeded()["progress"] == "1/1"


def test_a_run_that_was_deleted_meanwhile_is_marked(crash, tables):
    assert tables.row(crash.runs["deleted-run"], "deleted_at")["phase"] == "Running"
    assert tables.row(crash.runs["created"])["deleted_at"] is None
    assert tables.row(crash.runs["sidecar"])["deleted_at"] is None


def test_a_sidecar_that_was_left_running_is_stopped(crash):
    crash.runs["sidecar"].wait_until_no_pods()


def test_a_job_that_ended_in_time_is_not_timed_out_by_a_late_operator(crash, operator):
    namespace = crash.runs["job"].namespace
    timeout = {"timeout": f"{LONG_ENOUGH}s"}
    punctual = namespace.run(gated_job('echo done > "$STEPWELL_OUTPUT"') | timeout)
    late = namespace.run(job(FOR_EVER) | timeout)
    punctual.pod()
    late.pod()
    operator.kill()
    punctual.ungate()
    punctual.pod("Succeeded")
    deadline = late.state.step("work").deadline
    until(lambda: time.time() * 1000 > deadline, "the timeout to pass")
    operator.start()
    assert punctual.step("work", phase="Succeeded")["output"] == "done"
    assert late.step("work", phase="Failed")["reason"] == "Timeout"
    late.wait_until_no_pods()
    assert punctual.owned("Job")
