"""A control plane, Postgres and two replicas of the operator, as the chart installs it."""

from contextlib import ExitStack, closing
from pathlib import Path

from hack import binaries
from hack.cluster import PROGRAMS, Cluster
from hack.commands import Commands
from hack.daemon import wait_until
from hack.postgres import Postgres
from hack.release import Release
from tests.chaos.service import Service, now
from tests.chaos.workflows import APPROVERS, workflows
from tests.support.api import Api
from tests.support.cluster import ClusterUnderTest
from tests.support.namespace import Namespace
from tests.support.operator_process import Operator, Replica
from tests.support.tables import Tables
from tests.support.waiting import until

_ACTION_WAIT_SECONDS = 10
_VALUES = {
    "operator": {"allowAddresses": ["loopback"]},
    "postgres": {"mode": "external", "external": {"secretName": "database"}},
    "actions": {"files": {"program.py": Path(__file__).with_name("program.py").read_text()}},
}


class Environment:
    def __init__(self, root: Path, stack: ExitStack) -> None:
        binaries.ensure(*PROGRAMS, "helm")
        self.service = stack.enter_context(closing(Service()))
        self.cluster, self.postgres = Cluster(root / "cluster"), Postgres(root / "postgres")
        for server in (self.cluster, self.postgres):
            server.start()
            stack.callback(server.stop)
        self.tables = Tables(self.postgres.create_database())
        (root / "cache").mkdir()
        release = Release(Commands(self.cluster.kubeconfig, root / "cache", self.cluster.kubectl), self.cluster)
        release.write_secret("database", {"url": self.tables.url})
        first = Operator(release, _VALUES, root / "operator")
        self.replicas: list[Replica] = [first]
        stack.callback(self._kill_replicas)
        first.serve()
        self.replicas.append(first.add_replica())
        access = ClusterUnderTest(self.cluster.kubeconfig, self.cluster.kubectl, self.cluster)
        self.namespace = Namespace(stack.enter_context(closing(Api(access, root / "cache"))))
        self.approvers = {name: self.namespace.as_approver(name) for name in APPROVERS}
        for name, spec in workflows(self.service.url).items():
            self.namespace.create("Workflow", name, spec=spec)

    def leader_and_standby(self) -> tuple[Replica, Replica]:
        def find() -> list[Replica]:
            return [replica for replica in self.replicas if replica.is_leader]

        leader = until(find, "a leader")[0]
        return leader, next(replica for replica in self.replicas if replica is not leader)

    def wait_for_action(self) -> int:
        """Wait for an action to be in flight, and return the time."""
        wait_until(self.service.has_action_in_flight, _ACTION_WAIT_SECONDS)
        return now()

    def _kill_replicas(self) -> None:
        with ExitStack() as stack:
            for replica in self.replicas:
                if replica.is_running:
                    stack.callback(replica.kill)
