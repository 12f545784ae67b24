"""Jobs that the cluster, or someone else, stops."""

import pytest

from hack.node import faults
from stepwell.api.durations import parse_time
from stepwell.runtime.services import system_clock
from tests.support.api import path_of
from tests.support.steps import FOR_EVER, container, job, retry
from tests.support.waiting import until

FIRST_HANGS = f'if [ "$STEPWELL_ATTEMPT" = 1 ]; then {FOR_EVER}; fi; echo done > "$STEPWELL_OUTPUT"'


def faulty(fault):
    template = {"metadata": {"annotations": {faults.ANNOTATION: fault}}, "spec": {"terminationGracePeriodSeconds": 1}}
    return job(FOR_EVER, podTemplate=template)


def evict(run, attempt):
    name = run.pod("Running", attempt=attempt)["metadata"]["name"]
    eviction = {"apiVersion": "policy/v1", "kind": "Eviction", "metadata": {"name": name}}
    run.namespace.api.call("POST", path_of("Pod", run.namespace.name, name, "eviction"), eviction)


@pytest.fixture(scope="module")
def lost(local_cluster, module_namespace):
    """Started by the first test and judged by the last, since the operator waits a while for a lost Pod."""
    return module_namespace.run(faulty("lost"))


def test_running_out_of_memory_is_retried(local_cluster, module_namespace, lost):
    step = module_namespace.run(faulty("oom") | {"retry": retry(2)}).step("work", phase="Failed")
    assert (step["reason"], step["attempts"]) == ("OOMKilled", 2)
    assert "resources.limits.memory" in step["message"]


def test_an_output_whose_container_has_been_removed_is_lost(local_cluster, module_namespace):
    template = {"metadata": {"annotations": {faults.ANNOTATION: "collected"}}}
    run = module_namespace.run(job("echo ::output::42", outputFrom="Log", podTemplate=template))
    assert run.step("work", phase="Failed")["reason"] == "OutputLost"


def test_an_eviction_is_outlasted_with_no_retry_policy(module_namespace):
    run = module_namespace.run(job(FIRST_HANGS))
    evict(run, 1)
    step = run.step("work", phase="Succeeded")
    assert (step["attempts"], step["output"]) == (2, "done")


def test_the_fourth_eviction_fails_the_step(module_namespace):
    run = module_namespace.run(job(FOR_EVER))
    for attempt in (1, 2, 3, 4):
        evict(run, attempt)
    step = run.step("work", phase="Failed")
    assert (step["reason"], step["attempts"]) == ("Evicted", 4)


@pytest.mark.parametrize("options", [{}, {"gracePeriodSeconds": 0}], ids=["gently", "by-force"])
def test_a_deleted_pod_is_no_success_though_it_exits_with_0(module_namespace, options):
    run = module_namespace.run(job(FOR_EVER))
    module_namespace.delete("Pod", run.pod("Running")["metadata"]["name"], **options)
    assert run.step("work", phase="Failed")["reason"] == "PodDeleted"


def test_a_second_pod_that_the_job_controller_takes_back_does_no_harm(module_namespace):
    """The controller makes one if it loses the reply to its first, and deletes it once it sees both."""
    run = module_namespace.run(job(FOR_EVER))
    first = run.pod("Running")
    made_at = parse_time(first["metadata"]["creationTimestamp"])
    until(lambda: system_clock() >= made_at + 1000, "a second Pod to count as newer")
    metadata = {key: first["metadata"][key] for key in ("labels", "annotations", "ownerReferences")}
    spec = first["spec"] | {"nodeName": None, "schedulingGates": [{"name": "example.com/hold"}]}
    module_namespace.create("Pod", "twin", metadata=metadata | {"name": "twin"}, spec=spec)
    module_namespace.wait_until_gone("Pod", "twin")
    evict(run, 1)
    assert run.step("work", attempts=2)["phase"] == "Running"
    run.delete()


@pytest.mark.parametrize("policy", ["Background", "Foreground"])
def test_a_deleted_job(module_namespace, policy):
    run = module_namespace.run(job(FOR_EVER))
    owner = run.pod("Running")["metadata"]["ownerReferences"][0]
    module_namespace.delete("Job", owner["name"], propagationPolicy=policy)
    assert run.step("work", phase="Failed")["reason"] == "JobDeleted"
    run.wait_until_no_pods()


def test_a_sidecar_that_outlives_the_step_is_stopped(module_namespace):
    template = {"spec": {"containers": [container("proxy", FOR_EVER)]}}
    run = module_namespace.run(job('echo done > "$STEPWELL_OUTPUT"', podTemplate=template))
    assert run.step("work", phase="Succeeded")["output"] == "done"
    run.wait_until_no_pods()


def test_a_lost_node_gets_the_step_another_attempt(lost):
    lost.pod(attempt=2)
    assert lost.state.step("work").uncounted >= 1
    assert "NodeLost" in lost.event("StepRetrying")["message"]
