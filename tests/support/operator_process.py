"""The operator under test: the chart's release, and subprocesses that stand in for its Deployment's Pods."""

import itertools
import json
import signal
import subprocess
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import urllib3
from prometheus_client.parser import text_string_to_metric_families

from hack.admission import without_checks
from hack.release import outside_values
from tests.support.launch import Addresses, Launch
from tests.support.waiting import LIMIT_SECONDS, until


class Replica:
    def __init__(self, launch, directory):
        self.launch, self.addresses = launch, Addresses()
        self._directory = directory
        self._log = directory / "operator.log"
        directory.mkdir(exist_ok=True)
        self._log.touch()
        self._checked_bytes = 0
        self._process = None

    @property
    def is_running(self):
        return self._process is not None

    def start(self):
        """Start it as it last ran, and return when it is ready, as the leader or as a standby."""
        if self._process is None:
            with self._log.open("ab") as log:
                self._process = subprocess.Popen(
                    self.launch.command(self.addresses),
                    env=self.launch.environment(),
                    cwd=self._directory,
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                )
        self.wait_for_readiness(200)

    @property
    def is_leader(self):
        return self.metric("stepwell_leader") == 1

    def wait_until_leader(self):
        """Return when it holds the Lease and its watches are connected."""
        until(lambda: self._require_running() and self.is_leader, "it to lead")
        self.wait_for_readiness(200)

    def ask_to_stop(self):
        self._require_running().terminate()

    def wait_for_clean_exit(self):
        process, self._process = self._process, None
        try:
            assert process.wait(LIMIT_SECONDS) == 0, f"the operator exited with {process.returncode} after SIGTERM"
        finally:
            process.kill()

    def stop(self):
        if self._process is not None:
            self.ask_to_stop()
            self.wait_for_clean_exit()

    def kill(self):
        self._require_running().kill()
        self._process.wait()
        self._process = None

    @contextmanager
    def frozen(self):
        process = self._require_running()
        process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            process.send_signal(signal.SIGCONT)

    def get(self, path):
        """None if nothing answers."""
        try:
            return urllib3.request("GET", f"http://{self.addresses.listen}{path}", retries=False)
        except urllib3.exceptions.HTTPError:
            return None

    def wait_for_readiness(self, status):
        def answers():
            self._require_running()
            return (response := self.get("/readyz")) is not None and response.status == status

        until(answers, f"/readyz to give {status}")

    def metric(self, name, **labels):
        """The sum of the samples that have these labels, or None if there are none."""
        families = text_string_to_metric_families(self.get("/metrics").data.decode())
        samples = [sample for family in families for sample in family.samples if sample.name == name]
        values = [sample.value for sample in samples if labels.items() <= sample.labels.items()]
        return sum(values) if values else None

    @property
    def log(self):
        return self._log.read_text()

    def logged(self, **fields):
        records = map(json.loads, self.log.split("\n")[:-1])
        return [record for record in records if fields.items() <= record.items()]

    def check(self):
        """Fail on an exit that no test caused, and on any new log line that is not JSON or has a traceback."""
        fresh = self._log.read_bytes()[self._checked_bytes :]
        fresh = fresh[: fresh.rfind(b"\n") + 1]
        self._checked_bytes += len(fresh)
        if self._process is not None:
            self._require_running()
        for line in fresh.decode().splitlines():
            assert line.startswith("{"), f"the operator logged a line that is not JSON: {line}"
            assert "exception" not in json.loads(line), f"the operator logged an exception: {line}"
            assert "Traceback" not in line, f"the operator logged a traceback: {line}"

    def _require_running(self):
        if (code := self._process.poll()) is not None:
            self._process = None
            raise AssertionError(f"the operator exited by itself, with {code}")
        return self._process


class Operator(Replica):
    """The first replica, which is the one whose webhooks the API server calls."""

    def __init__(self, release, usual_values, directory):
        super().__init__(None, directory)
        self.release = release
        self._usual_values = merged(outside_values(self.addresses.webhook), usual_values)
        self._installed_values = None
        self._others = []
        self._numbers = itertools.count(2)

    def install(self, **changes):
        """Have the release at the usual values with these changes. If that takes an upgrade, every replica stops."""
        if (wanted := merged(self._usual_values, changes)) != self._installed_values:
            self.dismiss_replicas()
            self.stop()
            self._installed_values = None
            self.release.install(wanted)
            self.launch = Launch.of(self.release, self._directory)
            self._installed_values = wanted

    def serve(self, **changes):
        """Have it running with these changes to the chart's values. It restarts only if it must."""
        self.install(**changes)
        self.start()

    def start(self):
        """With no other replica running, it also leads on return."""
        super().start()
        if not any(other.is_running for other in self._others):
            self.wait_until_leader()

    def without_checks(self, namespace):
        """A context in which the validating webhooks skip a namespace."""
        return without_checks(self.release.commands, namespace.name)

    def add_replica(self, **changes):
        """Start another, on its own ports, until the test ends. `changes` replace fields of its Launch."""
        replica = Replica(replace(self.launch, **changes), self._directory / f"replica-{next(self._numbers)}")
        self._others.append(replica)
        replica.start()
        return replica

    def dismiss_replicas(self):
        others, self._others = self._others, []
        with ExitStack() as endings:
            for replica in others:
                endings.callback(replica.check)
                endings.callback(replica.stop)


def merged(values, changes):
    """Maps are merged key by key, and None takes a key back to the chart's default."""
    result = dict(values)
    for key, change in changes.items():
        if change is None:
            result.pop(key, None)
        else:
            result[key] = merged(result.get(key, {}), change) if isinstance(change, dict) else change
    return result
