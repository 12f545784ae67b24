"""Triggers against the real CronJob controller. Its first tick comes within a minute; other tests fill the wait."""

import json
import os
import subprocess

import pytest

from stepwell.api.durations import parse_time
from stepwell.api.times import parse_zone
from stepwell.engine.plan.cron import Schedule
from stepwell.engine.triggers import run_name
from tests.support.api import RefusedError, path_of, typed
from tests.support.installed_command import STEPWELL
from tests.support.namespace import Run
from tests.support.steps import constant, job
from tests.support.waiting import until

SLOT = "batch.kubernetes.io/cronjob-scheduled-timestamp"
YEARLY = {"name": "yearly", "schedule": "@yearly"}


@pytest.fixture(scope="module", autouse=True)
def ticking(operator, new_namespace):
    operator.serve()
    namespace = new_namespace({"pod-security.kubernetes.io/enforce": "restricted"})
    watches = {kind: namespace.watch(kind) for kind in ("Job", "Pod", "WorkflowRun")}
    triggers = [{"name": "minutely", "schedule": "* * * * *", "timeZone": "Asia/Kolkata"}]
    namespace.define("main", constant(slot="{{ schedule.time }}"), triggers=triggers, retention={"succeeded": "0s"})
    return namespace, watches


@pytest.fixture
def backfill(cluster, namespace):
    def run(*arguments):
        env = os.environ | {"KUBECONFIG": str(cluster.kubeconfig)}
        return subprocess.run(
            [STEPWELL, "backfill", "-n", namespace.name, *arguments], env=env, capture_output=True, text=True
        )

    return run


def cron_jobs(namespace, condition):
    def look():
        found = {
            each["metadata"]["labels"]["stepwell.dev/trigger"]: each
            for each in namespace.list("CronJob", "stepwell.dev/workflow")
        }
        return condition(found) and [found]

    return until(look, "the CronJobs to be in step")[0]


def test_cron_jobs_follow_edits_and_go_with_their_workflow(namespace):
    namespace.define("w" * 63, constant(), labels={"team": "a"}, triggers=[YEARLY, YEARLY | {"name": "other"}])
    assert cron_jobs(namespace, lambda found: len(found) == 2)["yearly"]["metadata"]["labels"]["team"] == "a"
    edited = YEARLY | {"schedule": "0 0 1 2 *", "timeZone": "Europe/Paris", "suspend": True}
    namespace.patch("Workflow", "w" * 63, {"spec": {"triggers": [edited]}})
    spec = cron_jobs(namespace, lambda found: list(found) == ["yearly"])["yearly"]["spec"]
    assert (spec["schedule"], spec["timeZone"], spec["suspend"]) == ("0 0 1 2 *", "Europe/Paris", True)
    assert "nextSlot" not in namespace.checked("w" * 63)["triggers"][0]
    namespace.delete("Workflow", "w" * 63)
    cron_jobs(namespace, lambda found: not found)


def test_a_cron_job_that_is_changed_or_deleted_is_repaired(namespace):
    namespace.define("main", constant(), triggers=[YEARLY])
    name = namespace.checked("main")["triggers"][0]["cronJob"]
    original = namespace.get("CronJob", name)

    def is_repaired(found):
        parts = [(each["spec"], each["metadata"].get("ownerReferences")) for each in (*found.values(), original)]
        return len(parts) == 2 and parts[0] == parts[1]

    for change in (
        {"spec": {"schedule": "@daily", "suspend": True}},
        {"spec": {"startingDeadlineSeconds": 1, "jobTemplate": {"spec": {"managedBy": None}}}},
        {"metadata": {"labels": None, "ownerReferences": None}},
    ):
        namespace.patch("CronJob", name, change)
        cron_jobs(namespace, is_repaired)
    namespace.delete("CronJob", name)
    assert cron_jobs(namespace, is_repaired)["yearly"]["metadata"]["uid"] != original["metadata"]["uid"]


def test_whatever_schedule_stepwell_takes_kubernetes_takes(namespace):
    terms = [
        "*",
        "?",
        "0",
        "7",
        "12",
        "31",
        "*/2",
        "?/3",
        "5/2",
        "1-5",
        "5-1",
        "1-5/2",
        "mon",
        "JAN-jun",
        "sat-sun",
        "L",
        "1,*",
        "",
    ]
    taken = 0
    for position in range(5):
        for term in terms:
            text = " ".join(term if index == position else "*" for index in range(5))
            try:
                Schedule(text, parse_zone("Etc/UTC"))
                is_ours = True
            except ValueError:
                is_ours = False
            pod = {"restartPolicy": "Never", "containers": [{"name": "a", "image": "a"}]}
            spec = {"schedule": text, "jobTemplate": {"spec": {"template": {"spec": pod}}}}
            try:
                resource = typed("CronJob", {"metadata": {"name": "probe"}, "spec": spec})
                is_theirs = bool(namespace.api.call("POST", path_of("CronJob", namespace.name), resource, dryRun="All"))
            except RefusedError:
                is_theirs = False
            assert is_ours == is_theirs, text
            taken += is_ours
    assert 0 < taken < 5 * len(terms)


def test_backfill_runs_each_past_slot_once_across_daylight_saving(namespace, backfill):
    trigger = {"name": "nightly", "schedule": "30 2 * * *", "timeZone": "Europe/Berlin", "suspend": True}
    namespace.define("main", job("true"), triggers=[trigger], output={"window": "{{ schedule.windowStart }}"})
    assert backfill("main", "--from=2025-03-29", "--to=2025-03-30", "--dry-run").stdout.count("would be created") == 2
    assert backfill("main", "--from=2025-03-29", "--to=2025-03-30", "--priority=-1").stdout.count(" created") == 2
    assert [(run["spec"]["priority"], run["spec"]["backfill"]) for run in namespace.list("WorkflowRun")] == [
        (-1, True)
    ] * 2
    lines = [
        line.split() for line in backfill("main", "--from=2025-03-30", "--to=2025-03-31T00:30Z").stdout.splitlines()
    ]
    assert [line[::2] for line in lines] == [["2025-03-30T01:30:00Z", "exists"], ["2025-03-31T00:30:00Z", "created"]]
    run = Run(namespace, namespace.get("WorkflowRun", lines[1][1].removeprefix("workflowrun/")))
    assert run.succeeded()["output"] == {"window": "2025-03-30T01:30:00Z"}
    assert run.pod()["metadata"]["labels"]["stepwell.dev/trigger"] == "nightly"
    assert len(namespace.list("WorkflowRun")) == 3


def test_backfill_queues_under_skip_and_runs_a_slot_that_was_skipped(namespace, backfill):
    gate = {"name": "go", "signal": {}}
    namespace.define("main", gate, triggers=[YEARLY], concurrency={"policy": "Skip"})
    holder = namespace.start("main")
    holder.step("go", phase="Waiting")
    skipped = namespace.start("main", run_name("main", "yearly", parse_time("2024-01-01T00:00:00Z")))
    assert skipped.finished()["phase"] == "Skipped"
    with pytest.raises(RefusedError, match=r"spec.backfill.*names no trigger"):
        namespace.start("main", backfill=True)
    lines = [line.split() for line in backfill("main", "--from=2024-01-01", "--to=2025-01-01").stdout.splitlines()]
    assert [line[2] for line in lines] == ["created"] * 2
    runs = [Run(namespace, namespace.get("WorkflowRun", line[1].removeprefix("workflowrun/"))) for line in lines]
    runs[1].until(lambda status: status.get("reason") == "Queued", "its place in the queue")
    for run in (holder, *runs):
        run.send("go")
        run.succeeded()


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["absent", "--from=2025-01-01", "--to=2025-01-02"], "there is no Workflow 'absent'"),
        (["main", "--from=01/02/2025", "--to=2025-01-02"], "--from '01/02/2025' is not a time"),
        (["main", "--from=1980-01-01", "--to=2025-01-02", "--limit=5"], "over 5 slots"),
    ],
)
def test_backfill_explains_a_mistake_and_creates_nothing(namespace, backfill, arguments, said):
    namespace.define("main", constant(), triggers=[YEARLY])
    done = backfill(*arguments)
    assert (done.returncode, said in done.stderr, namespace.list("WorkflowRun")) == (2, True, [])


def test_a_real_tick_gives_one_run_however_often_it_is_delivered(ticking, operator):
    namespace, watches = ticking
    tick = until(lambda: watches["Job"].seen("ADDED"), "a tick")[0]
    deleted = until(lambda: watches["WorkflowRun"].seen("DELETED"), "retention to delete the run")[0]
    slot = deleted["spec"]["schedule"]["time"]
    assert deleted["status"]["steps"]["note"]["output"] == {"slot": slot}
    assert parse_time(tick["metadata"]["annotations"][SLOT]) == parse_time(slot)

    (cron_job,) = namespace.list("CronJob")
    metadata = {key: tick["metadata"][key] for key in ("labels", "annotations", "ownerReferences")}
    again = {"metadata": metadata | {"name": "again"}, "spec": cron_job["spec"]["jobTemplate"]["spec"]}
    namespace.kubectl("create", "-f-", stdin=json.dumps(typed("Job", again)))
    assert watches["Job"].wait("MODIFIED", "again")["status"]["completionTime"]
    namespace.patch("Workflow", "main", {"spec": {"description": "anything that was due is dealt with before this"}})
    status = namespace.checked("main")["triggers"][0]

    assert [run["spec"]["schedule"]["time"] for run in watches["WorkflowRun"].seen("ADDED")].count(slot) == 1
    assert watches["Pod"].seen("ADDED") == []
    assert slot <= status["lastSlot"] < status["nextSlot"]
    assert operator.metric("stepwell_trigger_last_success_timestamp_seconds", namespace=namespace.name)
