"""Two shards on the real API server."""

from collections import Counter

import pytest
import urllib3

from stepwell.runtime.shard import Shard
from tests.support.api import RefusedError
from tests.support.launch import Launch
from tests.support.operator_process import Replica
from tests.support.steps import call, chain, job, wait_for
from tests.support.waiting import until

SHARDS = Shard(0, 2), Shard(1, 2)


def on_each_shard(namespace, workflow, each=1):
    """Runs, started until both shards have that many."""
    runs = [], []
    while min(map(len, runs)) < each:
        run = namespace.start(workflow)
        runs[SHARDS[1].owns(run.resource)].append(run)
    return runs


@pytest.fixture
def second(tmp_path):
    """Unlike the operator's own replicas, it goes on running through an upgrade."""
    replica = Replica(None, tmp_path)
    yield replica
    replica.stop()
    replica.check()


def test_runs_divide_and_outlast_changes_of_shards(namespace, operator, service, tables, second, tmp_path):
    begun = service.endpoint()
    namespace.define("long", *chain(call("begin", begun), wait_for("one"), wait_for("two")))
    in_flight = [run for runs in on_each_shard(namespace, "long", 2) for run in runs]
    for run in in_flight:
        run.step("one", phase="Waiting")

    operator.serve(shards=2)
    second.launch = Launch.of(operator.release, tmp_path, "stepwell-shard-1")
    second.start()
    second.wait_until_leader()
    leaders = operator, second
    for run in in_flight:
        assert run.send("one").verdict() == "Delivered"

    namespace.define("short", call("only", service.endpoint()))
    runs = [namespace.start("short") for _ in range(40)]
    for run in runs:
        run.succeeded()
    split = [sum(shard.owns(run.resource) for run in runs) for shard in SHARDS]
    started = [leader.metric("stepwell_runs_started_total", workflow="short") for leader in leaders]
    assert started == split
    print(f"40 runs divided as {split}")

    check_limits(namespace, service)
    check_jobs_and_children(namespace)
    check_workers(namespace, leaders)
    with pytest.raises(RefusedError, match="says which shard"):
        namespace.patch("WorkflowRun", in_flight[0].name, {"metadata": {"labels": {"stepwell.dev/bucket": "x"}}})

    operator.serve()
    assert not second.is_leader
    assert second.logged(message="stepping down")
    for run in in_flight:
        run.send("two")
    for run in in_flight:
        run.succeeded()
    assert len(begun.calls) == len(in_flight)
    assert [tables.row(run)["deleted_at"] for run in runs] == [None] * len(runs)


def check_limits(namespace, service):
    order = []

    def note(change):
        return service.endpoint(lambda _: order.append(change))

    # The webhook cannot know the UID, so about half of these are born on a shard that is not their key's.
    key = {"key": "{{ run.uid == '' ? run.name : 'one' }}"}
    namespace.define("keyed", *chain(call("enter", note(1)), call("leave", note(-1))), concurrency=key)
    for run in [namespace.start("keyed") for _ in range(8)]:
        run.succeeded()
    assert order == [1, -1] * 8

    held = service.endpoint(held=True)
    namespace.define("stepped", call("use", held, concurrency={"key": "db", "limit": 2}))
    runs = [run for runs in on_each_shard(namespace, "stepped", 3) for run in runs]
    held.called(2)

    def waiting():
        messages = (run.status.get("steps", {}).get("use", {}).get("message", "") for run in runs)
        return sum("waiting for the concurrency key" in message for message in messages)

    until(lambda: waiting() == len(runs) - 2, "all but two to wait")
    assert len(held.calls) == 2
    held.release()
    for run in runs:
        run.succeeded()


def check_jobs_and_children(namespace):
    namespace.define("kid", job("true"), concurrency={"key": "kid", "limit": 10})
    namespace.define("parent", {"name": "kid", "workflow": {"name": "kid"}})
    namespace.define("job", job("true"))
    for run in [run for name in ("parent", "job") for runs in on_each_shard(namespace, name) for run in runs]:
        run.succeeded()


def check_workers(namespace, leaders):
    namespace.define("outside", {"name": "work", "external": {"queue": "q"}})
    runs = [run for runs in on_each_shard(namespace, "outside") for run in runs]
    namespace.as_user(f"system:serviceaccount:{namespace.name}:default", {"queues.stepwell.dev": "claim get"})
    headers = {"Authorization": f"Bearer {namespace.kubectl('create', 'token', 'default').stdout.strip()}"}

    def ask(replica, path="", body=None):
        url = f"http://{replica.addresses.workers}/v1/namespaces/{namespace.name}/queues/q{path}"
        reply = urllib3.request("POST" if body else "GET", url, json=body, headers=headers, retries=False)
        assert reply.status in (200, 204), reply.data
        return reply.json() if reply.data else None

    until(lambda: ask(leaders[1])["waiting"] == len(runs), "the work of both shards to be listed")
    claims = [ask(leaders[0], "/claim", {"waitSeconds": 5}) for _ in runs]
    assert Counter(claim["run"] for claim in claims) == Counter(run.name for run in runs)
    assert ask(leaders[0], "/claim", {"waitSeconds": 0}) is None
    for claim in claims:
        ask(leaders[1], "/complete", {"token": claim["token"]})
    for run in runs:
        run.succeeded()
