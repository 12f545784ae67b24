"""A real Prometheus scrapes the operator, and runs the chart's alerts and dashboard queries."""

import re
import subprocess
from contextlib import closing

import pytest

from hack.files import CHECKOUT
from tests.support.monitoring import Monitoring
from tests.support.prometheus import Prometheus
from tests.support.steps import action, constant, wait_for
from tests.support.system_packages import require_program
from tests.support.waiting import until

FAILING = action("give-up", "fail", {"message": "on purpose"})


@pytest.fixture(scope="module")
def monitoring(pytestconfig):
    return Monitoring(pytestconfig)


@pytest.fixture(scope="module")
def watched(operator, new_namespace):
    """A namespace in which enough has happened, to a new process, for every metric to have a series."""
    operator.stop()
    operator.serve()
    namespace = new_namespace()
    namespace.run(FAILING, name="early").failed()
    namespace.run({"name": "nap", "sleep": "1h", "deadline": {"within": "1h"}}, name="slow")
    namespace.define("good", constant(), triggers=[{"name": "yearly", "schedule": "0 0 1 1 *"}])
    namespace.start("good").succeeded()
    return namespace


@pytest.fixture(scope="module")
def prometheus(monitoring, operator, watched, tmp_path_factory):
    with closing(Prometheus(monitoring, operator.addresses.listen, tmp_path_factory.mktemp("prometheus"))) as server:
        server.wait_until_ready()
        until(lambda: server.query(f'stepwell_runs{{namespace="{watched.name}"}}'), "the first scrape")
        yield server


def failure_alert(prometheus, namespace, workflow):
    labels = {"alertname": "StepwellRunFailed", "namespace": namespace.name, "workflow": workflow}
    (alert,) = until(lambda: prometheus.alerts(**labels), f"the alert about {workflow}")
    return alert


def exposed_types(operator):
    return dict(re.findall(r"(?m)^# TYPE (\w+) (\w+)$", operator.get("/metrics").data.decode()))


def test_a_failed_run_fires_the_alert(prometheus, watched):
    watched.define("late", FAILING)
    failures = f'stepwell_runs_finished_total{{namespace="{watched.name}", workflow="late", phase="Failed"}}'
    until(lambda: prometheus.query(f"{failures} == 0"), "the counter to be scraped at zero")
    assert not prometheus.alerts(namespace=watched.name, workflow="late")
    watched.start("late").failed()
    alert = failure_alert(prometheus, watched, "late")
    assert alert["state"] == "firing"
    assert alert["annotations"]["summary"] == f"A run of {watched.name}/late failed in the last 15 minutes."


def test_a_failure_from_before_the_first_scrape_fires_it_too(prometheus, watched):
    assert failure_alert(prometheus, watched, "early")["state"] == "firing"


def test_an_overdue_step_raises_the_alert(prometheus, new_namespace):
    namespace = new_namespace()
    run = namespace.run(wait_for("paid", deadline={"within": "100ms"}), name="order")
    labels = {"alertname": "StepwellStepOverdue", "namespace": namespace.name}
    (alert,) = until(lambda: prometheus.alerts(**labels), "the alert")
    assert alert["annotations"]["summary"] == f"Step paid of {namespace.name}/order is past its deadline in 1 run(s)."
    run.send("paid")
    until(lambda: not prometheus.alerts(**labels), "the alert to end")


def test_every_rule_evaluates_and_what_is_healthy_is_quiet(prometheus, monitoring, watched):
    until(lambda: all(rule["health"] != "unknown" for rule in prometheus.rules()), "an evaluation")
    assert {rule["name"]: rule["health"] for rule in prometheus.rules()} == dict.fromkeys(monitoring.alerts, "ok")
    until(lambda: not prometheus.alerts(namespace="stepwell"), "no alert about the operator")
    assert {alert["labels"]["workflow"] for alert in prometheus.alerts(namespace=watched.name)} <= {"early", "late"}


def test_every_dashboard_query_finds_series(prometheus, monitoring):
    # Without the filters that hide quiet series, a query is empty only if it is wrong, or no trigger has succeeded.
    for query in monitoring.dashboard_queries():
        prometheus.query(query)
        if "trigger_last_success" not in query:
            until(lambda query=query: prometheus.query(query.removesuffix(" > 0")), f"a result of {query}")


def test_rules_and_panels_name_only_metrics_that_are_exposed(operator, watched, monitoring):
    queries = [*(rule["expr"] for rule in monitoring.alerts.values()), *monitoring.dashboard_queries()]
    named = set(re.findall(r"\bstepwell_\w+|\w+(?=\{)", " ".join(queries))) - {"up"}
    exposed = {name + "_bucket" * (kind == "histogram") for name, kind in exposed_types(operator).items()}
    assert "stepwell_leader" in named
    assert not named - exposed


def test_the_docs_list_every_metric(operator, watched):
    documented = re.findall(r"(?m)^\| `(stepwell_\w+)` \|", (CHECKOUT / "docs/reference/metrics.md").read_text())
    assert set(documented) == {name for name in exposed_types(operator) if name.startswith("stepwell_")}


def test_promtool_accepts_the_metrics(operator, watched):
    command = [require_program("promtool"), "check", "metrics"]
    done = subprocess.run(command, input=operator.get("/metrics").data.decode(), capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
