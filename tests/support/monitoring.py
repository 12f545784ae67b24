"""The chart's monitoring objects, as Helm renders them."""

import json
import re
import subprocess

import yaml

from hack.files import CHECKOUT
from tests.support.cluster import ensure_programs

_PARTS = ("serviceMonitor", "prometheusRule", "dashboard")


def render(config, *settings, release="stepwell", namespace="stepwell"):
    helm = ensure_programs(config, "helm") / "helm"
    command = [helm, "template", release, CHECKOUT / "charts" / "stepwell", f"--namespace={namespace}"]
    done = subprocess.run([*command, *(f"--set={each}" for each in settings)], capture_output=True, text=True)
    if done.returncode != 0:
        raise ValueError(done.stderr)
    return [each for each in yaml.load_all(done.stdout, yaml.CSafeLoader) if each]


class Monitoring:
    """With every part turned on. `settings` are below `monitoring`."""

    def __init__(self, config, *settings, **release):
        settings = [*(f"{part}.enabled=true" for part in _PARTS), *settings]
        self.objects = render(config, *(f"monitoring.{each}" for each in settings), **release)
        self.service_monitor = self._only("ServiceMonitor")
        self.prometheus_rule = self._only("PrometheusRule")
        self.config_map = self._only("ConfigMap", "-dashboard")
        (self.endpoint,) = self.service_monitor["spec"]["endpoints"]
        (self.job,) = (each["replacement"] for each in self.endpoint["relabelings"] if each["targetLabel"] == "job")
        self.alerts = {
            rule["alert"]: rule for group in self.prometheus_rule["spec"]["groups"] for rule in group["rules"]
        }
        self.dashboard = json.loads(self.config_map["data"]["stepwell.json"])

    def write_rules(self, folder):
        (folder / "rules.yaml").write_text(yaml.safe_dump(self.prometheus_rule["spec"]))
        return folder / "rules.yaml"

    def dashboard_queries(self):
        """Those of its panels, and those that fill its menus, as Grafana would send them."""
        queries = [target["expr"] for panel in self.dashboard["panels"] for target in panel.get("targets", [])]
        values = {"__rate_interval": "1m", "__range": "1h"}
        for variable in self.dashboard["templating"]["list"]:
            if variable["type"] == "query":
                selector, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
                queries.append(f"count by ({label}) ({selector})")
                values[variable["name"]] = self.job if label == "job" else variable["allValue"]
        return [re.sub(r"\$(\w+)", lambda found: values[found[1]], query) for query in queries]

    def _only(self, kind, suffix=""):
        (found,) = (each for each in self.objects if each["kind"] == kind and each["metadata"]["name"].endswith(suffix))
        return found
