"""The operator under test, as a subprocess. There is only ever one, since two must not serve the same namespace."""

import json
import signal
import subprocess
from contextlib import contextmanager
from dataclasses import replace

import urllib3
from prometheus_client.parser import text_string_to_metric_families

from hack.ports import LOOPBACK
from tests.e2e.launch import command_and_environment
from tests.e2e.waiting import LIMIT_SECONDS, until


class Operator:
    def __init__(self, usual, directory):
        self.usual = self._installation = usual
        self._directory = directory
        self._log = directory / "operator.log"
        self._log.touch()
        self._checked_bytes = 0
        self._process = None

    def serve(self, **changes):
        """Have it running as the usual Installation with these changes. It restarts only if it must."""
        if (wanted := replace(self.usual, **changes)) != self._installation:
            self.stop()
            self._installation = wanted
        self.start()

    def start(self):
        """Start it as it last ran, and return when it is ready."""
        if self._process is None:
            command, environment = command_and_environment(self._installation, self._directory)
            with self._log.open("ab") as log:
                self._process = subprocess.Popen(
                    command, env=environment, cwd=self._directory, stdin=subprocess.DEVNULL, stdout=log, stderr=log
                )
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
            return urllib3.request("GET", f"http://{LOOPBACK}:{self._installation.port}{path}", retries=False)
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
