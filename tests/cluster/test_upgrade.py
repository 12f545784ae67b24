"""Rolling upgrades and rollbacks, with runs in flight and Workflows being written all along."""

import pytest

from hack.release import NAME, NAMESPACE
from stepwell.runtime.shard import Shard
from tests.cluster.history import archive_run, archived_output
from tests.cluster.in_flight import InFlight
from tests.cluster.values import FULL
from tests.cluster.writing import no_write_refused
from tests.support.operator_process import merged
from tests.support.steps import chain, job, wait_for

# Each has several rollouts.
pytestmark = pytest.mark.timeout(600)


def pods_of(installation):
    return {pod["metadata"]["name"] for pod in installation.pods.list()}


def test_an_upgrade_and_its_rollback_lose_nothing_and_refuse_no_write(installation, new_namespace):
    installation.upgrade(FULL)
    namespace = new_namespace()
    archive_run(namespace, "earlier")
    database = installation.release.get("pod", f"{NAME}-postgres-0")["metadata"]["uid"]
    work, first = InFlight(namespace), pods_of(installation)
    with no_write_refused(namespace):
        installation.upgrade(merged(FULL, {"operator": {"retention": "6d"}}))
        second = pods_of(installation)
        assert archived_output(namespace, "earlier") == {"name": "earlier"}
        installation.roll_back()
    assert not (first & second or second & pods_of(installation))
    assert all("--retention=7d" in pod["spec"]["containers"][0]["args"] for pod in installation.pods.list())
    work.finish()
    assert archived_output(namespace, "earlier") == {"name": "earlier"}
    assert installation.release.get("pod", f"{NAME}-postgres-0")["metadata"]["uid"] == database


def test_runs_in_flight_outlast_a_second_shard_and_its_removal(installation, new_namespace):
    installation.upgrade(FULL)
    namespace = new_namespace()
    namespace.define("long", *chain(wait_for("one"), job("true"), wait_for("two")))
    runs = {}
    while len(runs) < 2:
        run = namespace.start("long")
        runs.setdefault(int(Shard(1, 2).owns(run.resource)), run)

    with no_write_refused(namespace):
        installation.upgrade(FULL | {"shards": 2, "replicas": 1})
        for run in runs.values():
            run.send("one")
        for shard, run in runs.items():
            run.step("two", phase="Waiting")
            log = installation.release.commands.kubectl("logs", f"--namespace={NAMESPACE}", installation.leader(shard))
            assert f'"{run.name}"' in log
        installation.upgrade({"replicas": 1})
    for run in runs.values():
        run.send("two")
        assert run.succeeded()["steps"]["work"]["attempts"] == 1
