"""The faults. Each returns its start time, once that part works again. A long one outlasts the leader's Lease."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import psutil

from stepwell.kube.shard_leases import LEASE_SECONDS
from tests.chaos.environment import Environment

EVICT, API_RESTART = "Pod evicted", "API server restarted"
_SHORT_SECONDS = 3

Fault = Callable[[Environment, bool], int]


@dataclass(frozen=True)
class Injection:
    kind: str
    began: int
    ended: int
    run: str | None = None
    """Whose Pod was evicted."""


def kill_leader(environment: Environment, is_long: bool) -> int:
    """Started again at once, it takes its own Lease back."""
    leader, standby = environment.leader_and_standby()
    began = environment.wait_for_action()
    leader.kill()
    if is_long:
        standby.wait_until_leader()
    leader.start()
    return began


def pause_leader(environment: Environment, is_long: bool) -> int:
    """Always past its Lease. It wakes while its successor takes over, or once that is well ahead."""
    leader, standby = environment.leader_and_standby()
    began = environment.wait_for_action()
    with leader.frozen():
        standby.wait_until_leader()
        time.sleep(_SHORT_SECONDS if is_long else 0)
    leader.wait_for_readiness(200)
    return began


def restart_api_server(environment: Environment, is_long: bool) -> int:
    cluster, began = environment.cluster, environment.wait_for_action()
    cluster.stop_component("kube-apiserver", kill=True)
    time.sleep(LEASE_SECONDS if is_long else 0)
    cluster.start_component("kube-apiserver")
    # Left alone, it would back off for many seconds before it watched again.
    cluster.stop_component("kube-controller-manager", kill=True)
    cluster.start_component("kube-controller-manager")
    return began


def kill_postgres(environment: Environment, is_long: bool) -> int:
    postgres, began = environment.postgres, environment.wait_for_action()
    postgres.freeze()  # So that it starts no process that would be missed.
    postmaster = postgres.daemon.process
    assert postmaster is not None
    for process in (*postmaster.children(recursive=True), postmaster):
        with suppress(psutil.NoSuchProcess):
            process.kill()
    time.sleep(LEASE_SECONDS if is_long else _SHORT_SECONDS)
    postgres.start()
    return began


def freeze_postgres(environment: Environment, is_long: bool) -> int:
    began = environment.wait_for_action()
    environment.postgres.freeze()
    time.sleep(LEASE_SECONDS if is_long else _SHORT_SECONDS)
    environment.postgres.thaw()
    return began


CONTROL: dict[str, Fault] = {
    "Leader killed": kill_leader,
    "Leader paused": pause_leader,
    API_RESTART: restart_api_server,
}
DATABASE: dict[str, Fault] = {"Postgres killed": kill_postgres, "Postgres frozen": freeze_postgres}
KINDS = (*CONTROL, *DATABASE, EVICT)
