"""A real Prometheus on loopback, with the chart's rules, that scrapes one address as the ServiceMonitor would."""

import subprocess

import urllib3
import yaml

from hack.ports import LOOPBACK, free_port
from hack.probe import http_status
from tests.support.system_packages import require_program
from tests.support.waiting import until


class Prometheus:
    def __init__(self, monitoring, target, directory):
        scrape = {
            "job_name": monitoring.job,
            "honor_labels": monitoring.endpoint["honorLabels"],
            # The Prometheus Operator labels each target with its Pod's namespace.
            "static_configs": [{"targets": [target], "labels": {"namespace": "stepwell"}}],
        }
        config = {
            "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
            "rule_files": [str(monitoring.write_rules(directory))],
            "scrape_configs": [scrape],
        }
        (directory / "prometheus.yaml").write_text(yaml.safe_dump(config))
        self._address, self._log = f"{LOOPBACK}:{free_port()}", directory / "prometheus.log"
        flags = ["--config.file=prometheus.yaml", "--storage.tsdb.path=data", f"--web.listen-address={self._address}"]
        with self._log.open("w") as log:
            self._process = subprocess.Popen([require_program("prometheus"), *flags], cwd=directory, stderr=log)

    def wait_until_ready(self):
        def is_ready():
            assert self._process.poll() is None, self._log.read_text()
            return http_status(f"http://{self._address}/-/ready") == 200

        until(is_ready, "Prometheus to be ready")

    def query(self, expression):
        return self._get("query", query=expression)["result"]

    def alerts(self, **labels):
        """Both the pending and the firing."""
        return [alert for alert in self._get("alerts")["alerts"] if labels.items() <= alert["labels"].items()]

    def rules(self):
        return [rule for group in self._get("rules")["groups"] for rule in group["rules"]]

    def close(self):
        self._process.kill()
        self._process.wait()

    def _get(self, path, **fields):
        answer = urllib3.request("GET", f"http://{self._address}/api/v1/{path}", fields=fields).json()
        assert answer["status"] == "success", (fields, answer)
        return answer["data"]
