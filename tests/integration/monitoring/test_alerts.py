"""Each alert has a promtool unit test, in alerts/, and an entry in the runbook."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest
import yaml

from hack.files import CHECKOUT
from tests.support.system_packages import require_program

UNIT_TESTS = {file.stem: file for file in sorted(Path(__file__).with_name("alerts").glob("*.yaml"))}


def promtool(*arguments):
    done = subprocess.run([require_program("promtool"), *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("alert", UNIT_TESTS)
def test_the_unit_test_passes_on_the_rendered_rules(monitoring, tmp_path, alert):
    monitoring.write_rules(tmp_path)
    promtool("test", "rules", shutil.copy(UNIT_TESTS[alert], tmp_path))


def test_the_rule_file_also_loads_without_helm():
    promtool("check", "rules", "--lint-fatal", CHECKOUT / "charts/stepwell/files/monitoring/alerts.yaml")


def test_each_alert_is_tested_both_firing_and_quiet(monitoring):
    cases = [case for file in UNIT_TESTS.values() for case in yaml.safe_load(file.read_text())["tests"]]
    tested = {(check["alertname"], bool(check["exp_alerts"])) for case in cases for check in case["alert_rule_test"]}
    assert tested == {(alert, fires) for alert in monitoring.alerts for fires in (True, False)}


def test_each_alert_has_a_runbook_entry_with_its_severity_commands_and_a_remedy(monitoring):
    sections = (CHECKOUT / "docs/operations/runbook.md").read_text().split("\n## ")
    entries = dict(section.split("\n", 1) for section in sections if section.startswith("Stepwell"))
    assert entries.keys() == monitoring.alerts.keys()
    for alert, rule in monitoring.alerts.items():
        shape = rf"\*\*{rule['labels']['severity'].title()}\.\*\* \w.*```sh\n.+```\n\n\S"
        assert re.search(shape, entries[alert], re.DOTALL), alert
