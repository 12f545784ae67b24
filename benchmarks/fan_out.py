"""Measures one forEach of `http` items at two sizes, on a local control plane with the mirror on.

Run it from the repository's root: python -m benchmarks.fan_out
"""

import argparse
import sys
import tempfile
import time
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

import psutil

from benchmarks.service import Service
from hack import binaries
from hack.cluster import PROGRAMS, Cluster
from hack.commands import Commands
from hack.files import remove_tree
from hack.postgres import Postgres
from hack.release import Release
from stepwell.api.limits import KIB, MIB
from stepwell.api.values import to_json
from tests.conftest import ClusterUnderTest
from tests.e2e.api import Api
from tests.e2e.namespace import Namespace
from tests.e2e.operator_process import Operator
from tests.e2e.tables import Tables

STATUS_BYTES = 256 * KIB
TOLERANCE = 1.5
"""How much dearer an item may be in the large run than in the small one."""
WARM_UP_ITEMS = 100
PATIENCE_SECONDS = 1800
VALUES = {
    "operator": {"allowAddresses": ["loopback"]},
    "postgres": {"mode": "external", "external": {"secretName": "database"}},
}


@dataclass(frozen=True)
class Figures:
    items: int
    seconds: float
    cpu_seconds: float
    idle_bytes: int
    peak_bytes: int
    status_bytes: int
    writes: int
    blobs: int
    log_lines: int

    @property
    def added_bytes(self):
        return self.peak_bytes - self.idle_bytes


class Meter:
    """The operator's process, with the children that evaluate its expressions."""

    def __init__(self, operator):
        listen = f"--listen={operator.addresses.listen}"
        (self._process,) = (child for child in psutil.Process().children() if listen in child.cmdline())

    def cpu_seconds(self):
        return sum(sum(each.cpu_times()[:4]) for each in (self._process, *self._process.children()))

    def memory(self):
        return self._process.memory_info().rss


class Bench:
    def __init__(self, endings):
        binaries.ensure(*PROGRAMS, "helm")
        root = Path(tempfile.mkdtemp(prefix="stepwell-benchmark-"))
        endings.callback(remove_tree, root)
        for name in ("cluster", "postgres", "cache", "operator"):
            (root / name).mkdir()
        cluster, postgres = Cluster(root / "cluster"), Postgres(root / "postgres")
        for server in (cluster, postgres):
            server.start()
            endings.callback(server.stop)
        self.tables = Tables(postgres.create_database())
        release = Release(Commands(cluster.kubeconfig, root / "cache", cluster.kubectl), cluster)
        release.write_secret("database", {"url": self.tables.url})
        self.operator = Operator(release, VALUES, root / "operator")
        self.operator.install()
        endings.callback(self.operator.stop)
        self.api = Api(ClusterUnderTest(cluster.kubeconfig, cluster.kubectl, cluster), root / "cache")
        endings.callback(self.api.close)

    def measure(self, items):
        """Each size gets a new operator process, so that neither inherits the other's memory."""
        self.operator.stop()
        self.operator.start()
        self._fan_out(WARM_UP_ITEMS)
        return self._fan_out(items)

    def _fan_out(self, items):
        with closing(Service()) as service, closing(Namespace(self.api)) as namespace:
            call = {"name": "call", "forEach": "{{ input.ids }}", "action": "http"}
            call["with"] = {"url": service.url + "/items/{{ item }}"}
            namespace.define("fan", call, input={"ids": {"type": "array"}})
            namespace.checked("fan")
            watch, meter = namespace.watch("WorkflowRun"), Meter(self.operator)
            lines, idle = self.operator.log.count("\n"), meter.memory()
            began, cpu, peak = time.monotonic(), meter.cpu_seconds(), idle
            run = namespace.start("fan", input={"ids": list(range(items))})
            while not _has_finished(watch.seen("MODIFIED")):
                if time.monotonic() - began > PATIENCE_SECONDS:
                    sys.exit(f"The run did not finish: {namespace.describe()}")
                peak = max(peak, meter.memory())
                time.sleep(0.05)
            run.succeeded()
            self.tables.row(run)
            seconds, cpu, peak = time.monotonic() - began, meter.cpu_seconds() - cpu, max(peak, meter.memory())
            self._verify(run, service, items)
            statuses = [len(to_json(each.get("status")).encode()) for each in watch.seen("MODIFIED")]
            blobs = len(namespace.list("WorkflowBlob", f"stepwell.dev/run={run.name}"))
            lines = self.operator.log.count("\n") - lines
            return Figures(items, seconds, cpu, idle, peak, max(statuses), len(statuses), blobs, lines)

    def _verify(self, run, service, items):
        self.operator.check()
        self.tables.assert_whole(run)
        assert sorted(service.seen) == list(range(items)), "each item must be called once"
        assert [output["json"]["id"] for output in run.state.step("call").output] == list(range(items))
        (row,) = self.tables.select("SELECT count(*) FROM stepwell.steps WHERE run_uid = $1", run.uid)
        assert row["count"] == items + 1, "the mirror must have a row for each item, and one for the step"


def _has_finished(versions):
    return bool(versions) and "finishedAt" in versions[-1].get("status", {})


def report(small, large):
    """Print the figures, and return what is wrong with them."""
    rows = {
        "Items": (lambda run: run.items, 0),
        "Time (s)": (lambda run: run.seconds, 1),
        "Operator CPU time (s)": (lambda run: run.cpu_seconds, 1),
        "Peak memory (MiB)": (lambda run: run.peak_bytes / MIB, 0),
        "Memory above idle (MiB)": (lambda run: run.added_bytes / MIB, 1),
        "Largest status (KiB)": (lambda run: run.status_bytes / KIB, 1),
        "Versions of the run": (lambda run: run.writes, 0),
        "WorkflowBlobs at the end": (lambda run: run.blobs, 0),
        "Log lines": (lambda run: run.log_lines, 0),
    }
    faults = []
    print("| | Small | Large | Ratio |\n|---|---|---|---|")
    for name, (read, digits) in rows.items():
        ratio = read(large) / read(small) if read(small) else float("nan")
        print(f"| {name} | {read(small):,.{digits}f} | {read(large):,.{digits}f} | {ratio:.1f} |")
        if ratio > TOLERANCE * large.items / small.items:
            faults.append(f"{name} grows faster than the items do.")
    if max(small.status_bytes, large.status_bytes) >= STATUS_BYTES:
        faults.append("A status reached 256 KiB.")
    return faults


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--items", type=int, nargs=2, default=(1000, 10_000), metavar=("SMALL", "LARGE"))
    small_size, large_size = parser.parse_args().items
    with ExitStack() as endings:
        bench = Bench(endings)
        # A short run feels every change in the machine's load, so it is taken on both sides of the long one.
        before, large, *after = map(bench.measure, (small_size, large_size, small_size, small_size))
        faults = report(sorted([before, *after], key=lambda run: run.seconds)[1], large)
    sys.exit("\n".join(faults) or None)


if __name__ == "__main__":
    main()
