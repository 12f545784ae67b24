"""A leader that dies with work in flight."""

from tests.cluster.in_flight import InFlight
from tests.support.waiting import until


def test_a_killed_leader_loses_nothing_and_repeats_no_job(installation, namespace):
    work, leader = InFlight(namespace), installation.leader()
    container = installation.pods.kill(leader)
    assert until(lambda: installation.pods.endings().get(container), "the leader to die")["exitCode"] == 137
    work.finish()
    installation.wait_until_rolled_out()
