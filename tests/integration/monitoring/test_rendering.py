"""What the chart's `monitoring` values do."""

import re

import pytest

from tests.support.monitoring import Monitoring, render


def test_nothing_is_on_by_default(pytestconfig):
    objects = render(pytestconfig)
    assert not [each for each in objects if each["apiVersion"].startswith("monitoring.")]
    assert not [each for each in objects if each["metadata"]["name"].endswith("-dashboard")]


def test_the_service_monitor_selects_only_the_metrics_service(monitoring):
    wanted = monitoring.service_monitor["spec"]["selector"]["matchLabels"].items()
    services = [each for each in monitoring.objects if each["kind"] == "Service"]
    (service,) = (each for each in services if wanted <= each["metadata"]["labels"].items())
    assert monitoring.endpoint["port"] in [port["name"] for port in service["spec"]["ports"]]


def test_alerts_read_only_their_own_releases_series(pytestconfig):
    monitoring = Monitoring(pytestconfig, release="blue", namespace="team")
    assert monitoring.job == "team/stepwell-blue"
    for rule in monitoring.alerts.values():
        selectors = re.findall(r"\b(?:stepwell_\w+|process_\w+|up)\b(\{[^,}]*)?", rule["expr"])
        assert set(selectors) == {'{job="team/stepwell-blue"'}, rule["alert"]
    assert monitoring.alerts["StepwellDown"]["labels"]["namespace"] == "team"


def test_settings(pytestconfig, monitoring):
    changed = Monitoring(
        pytestconfig,
        "serviceMonitor.labels.release=scraper",
        "serviceMonitor.interval=10s",
        "prometheusRule.labels.release=ruler",
        "prometheusRule.disabled={StepwellRunFailed}",
        "prometheusRule.runbookUrl=https://example.com/runbook",
    )
    assert changed.service_monitor["metadata"]["labels"]["release"] == "scraper"
    assert changed.endpoint["interval"] == "10s"
    assert changed.prometheus_rule["metadata"]["labels"]["release"] == "ruler"
    assert changed.alerts.keys() ^ monitoring.alerts.keys() == {"StepwellRunFailed"}
    assert changed.alerts["StepwellDown"]["annotations"]["runbook_url"] == "https://example.com/runbook#stepwelldown"
    assert changed.config_map["metadata"]["labels"]["grafana_dashboard"] == "1"


def test_disabling_an_unknown_alert_is_refused(pytestconfig):
    with pytest.raises(ValueError, match=r"there is no alert RunFailed\. Choose from .*StepwellRunFailed"):
        Monitoring(pytestconfig, "prometheusRule.disabled={RunFailed}")
