"""The tests of tests/e2e/test_job_node_faults.py on this cluster's kubelet, and a log that it has removed."""

import pytest

from stepwell.api.durations import parse_time
from stepwell.runtime.services import system_clock
from tests.support.steps import container, job
from tests.support.waiting import until


@pytest.fixture(scope="module")
def module_namespace(installation, new_namespace):
    installation.upgrade({"operator": {"jobErrorGrace": "10s"}})
    return new_namespace()


@pytest.mark.timeout(300)
@pytest.mark.usefixtures("runs")
def test_an_output_whose_container_has_been_removed_is_lost(installation, module_namespace):
    def is_log_gone():
        return "::output::" not in module_namespace.kubectl("logs", name, check=False).stdout

    def step_ending():
        statuses = run.pod()["status"].get("containerStatuses", [])
        return next((each["state"].get("terminated") for each in statuses if each["name"] == "step"), None)

    spec = {"containers": [container("stays", "sleep 600")], "schedulingGates": [{"name": "stepwell.dev/test"}]}
    run = module_namespace.run(job("echo ::output::42", outputFrom="Log", podTemplate={"spec": spec}))
    name = run.pod()["metadata"]["name"]
    with installation.stopped():
        run.ungate()
        ended = until(step_ending, "the step's container to end")["finishedAt"]
        until(lambda: system_clock() > parse_time(ended) + 2000, "a deletion to count as later than the end")
        # Within a minute the kubelet removes the containers of a Pod that was deleted while it ran.
        module_namespace.patch("Pod", name, {"metadata": {"finalizers": ["example.com/keep"]}})
        module_namespace.delete("Pod", name)
        until(is_log_gone, "the log to go", seconds=150)
    try:
        assert run.failed()["steps"]["work"]["reason"] == "OutputLost"
    finally:
        module_namespace.patch("Pod", name, {"metadata": {"finalizers": None}})


# Last, so that the test above and these wait for the kubelet's slow rounds together.
from tests.e2e.test_job_node_faults import *  # noqa: E402, F403
