"""The servers: a control plane with the chart installed, Postgres, and the service that the steps call."""

import sys
from contextlib import ExitStack, contextmanager

from hack import binaries
from hack.cluster import PROGRAMS, Cluster
from hack.commands import Commands
from hack.daemon import Daemon
from hack.files import locked, write_private
from hack.ports import LOOPBACK, free_port
from hack.postgres import Postgres
from hack.probe import http_status
from hack.release import Release, outside_values
from tests.support.launch import Addresses, Launch

WORK = "work"
"""The namespace of the runs that are timed."""
BACKGROUND = "background"
"""That of the waiting and finished runs. The operator serves it only in the cases that need them."""
FLOOR = "floor"
"""That of the floor's objects, which the operator, its webhooks and its policies never see."""


class Servers:
    def __init__(self, directory):
        self.directory = directory
        self.cluster, self.postgres = Cluster(directory / "cluster"), Postgres(directory / "postgres")
        self.service, self._service_port = Daemon("service", directory), free_port()
        self.service_url = f"http://{LOOPBACK}:{self._service_port}"
        self.addresses = Addresses(webhook=f"{LOOPBACK}:{free_port()}")
        self.launch = None

    @contextmanager
    def running(self):
        binaries.ensure(*PROGRAMS, "helm")
        self.directory.mkdir(mode=0o700, parents=True, exist_ok=True)
        with locked(self.directory, "Waiting for another benchmark in this directory."), ExitStack() as stack:
            for server in (self.cluster, self.postgres):
                stack.callback(server.stop)
                server.start()
            stack.callback(self.service.stop)
            self.service.stop()
            self.service.start([sys.executable, "-m", "tests.benchmarks.service", str(self._service_port)])
            self._install()
            self.service.wait_until_ready(lambda: http_status(f"{self.service_url}/calls") == 200)
            yield self

    def database(self, owner):
        """The URL of a database that lasts as long as the directory."""
        note = self.directory / f"{owner}.database"
        if not note.exists():
            write_private(note, self.postgres.create_database().rpartition("/")[2])
        return f"{self.postgres.url.rpartition('/')[0]}/{note.read_text()}"

    def _install(self):
        commands = Commands(self.cluster.kubeconfig, self.directory / "cache", self.cluster.kubectl)
        names = (WORK, BACKGROUND, FLOOR)
        commands.apply(*({"apiVersion": "v1", "kind": "Namespace", "metadata": {"name": name}} for name in names))
        release = Release(commands, self.cluster)
        release.write_secret("database", {"url": self.database("mirror")})
        values = {
            "namespaces": [WORK, BACKGROUND],
            "operator": {"allowAddresses": ["loopback"]},
            "postgres": {"mode": "external", "external": {"secretName": "database"}},
        }
        release.install(outside_values(self.addresses.webhook) | values)
        self.launch = Launch.of(release, self.directory)
