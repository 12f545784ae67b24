"""The faults. Each returns when it struck, once that part works again. A long one outlasts the leader's Lease."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import psutil

from stepwell.kube.shard_leases import LEASE_SECONDS
from tests.chaos.environment import Stage

EVICT, API_RESTART = "Pod evicted", "API server restarted"
_SHORT_SECONDS = 3

Fault = Callable[[Stage, bool], int]


@dataclass(frozen=True)
class Strike:
    kind: str
    began: int
    ended: int
    run: str | None = None
    """Whose Pod was evicted."""


def kill_leader(stage: Stage, is_long: bool) -> int:
    """Started again at once, it takes its own Lease back."""
    leader, standby = stage.leader_and_standby()
    began = stage.aim()
    leader.kill()
    if is_long:
        standby.wait_until_leader()
    leader.start()
    return began


def pause_leader(stage: Stage, is_long: bool) -> int:
    """Always past its Lease. It wakes while its successor takes over, or once that is well ahead."""
    leader, standby = stage.leader_and_standby()
    began = stage.aim()
    with leader.frozen():
        standby.wait_until_leader()
        time.sleep(_SHORT_SECONDS if is_long else 0)
    leader.wait_for_readiness(200)
    return began


def restart_api_server(stage: Stage, is_long: bool) -> int:
    cluster, began = stage.cluster, stage.aim()
    cluster.stop_component("kube-apiserver", kill=True)
    time.sleep(LEASE_SECONDS if is_long else 0)
    cluster.start_component("kube-apiserver")
    # Left alone, it would back off for many seconds before it watched again.
    cluster.stop_component("kube-controller-manager", kill=True)
    cluster.start_component("kube-controller-manager")
    return began


def kill_postgres(stage: Stage, is_long: bool) -> int:
    postgres, began = stage.postgres, stage.aim()
    postgres.freeze()  # So that it starts no process that would be missed.
    postmaster = postgres.daemon.process
    assert postmaster is not None
    for process in (*postmaster.children(recursive=True), postmaster):
        with suppress(psutil.NoSuchProcess):
            process.kill()
    time.sleep(LEASE_SECONDS if is_long else _SHORT_SECONDS)
    postgres.start()
    return began


def freeze_postgres(stage: Stage, is_long: bool) -> int:
    began = stage.aim()
    stage.postgres.freeze()
    time.sleep(LEASE_SECONDS if is_long else _SHORT_SECONDS)
    stage.postgres.thaw()
    return began


CONTROL: dict[str, Fault] = {
    "Leader killed": kill_leader,
    "Leader paused": pause_leader,
    API_RESTART: restart_api_server,
}
DATABASE: dict[str, Fault] = {"Postgres killed": kill_postgres, "Postgres frozen": freeze_postgres}
KINDS = (*CONTROL, *DATABASE, EVICT)
