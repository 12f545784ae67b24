"""The operator outlives the API server."""

from contextlib import ExitStack, contextmanager

from tests.support.steps import FOR_EVER, call, chain, constant, job
from tests.support.waiting import until


@contextmanager
def api_server_down(cluster):
    cluster.stop_component("kube-apiserver", kill=True)
    try:
        yield
    finally:
        cluster.start_component("kube-apiserver")
        # Left alone, it would back off for many seconds before it watched again.
        cluster.stop_component("kube-controller-manager", kill=True)
        cluster.start_component("kube-controller-manager")


def lost_terms(operator):
    return sum(line["message"].startswith("no longer leading") for line in operator.logged(level="warning"))


def test_work_goes_on_and_deletions_in_the_gap_are_noticed(local_cluster, namespace, operator, service, tables):
    answered, abandoned = service.endpoint(held=True), service.endpoint(held=True)
    run = namespace.run(*chain(call("wait", answered), job("true")))
    deleted_run, deleted_job = namespace.run(call("wait", abandoned)), namespace.run(job(FOR_EVER))
    answered.called()
    abandoned.called()
    job_name = deleted_job.pod("Running")["metadata"]["ownerReferences"][0]["name"]

    lost_before = lost_terms(operator)
    with ExitStack() as thaw:
        with api_server_down(local_cluster):
            operator.wait_for_readiness(503)
            assert operator.get("/healthz").status == 200
            answered.release()
            until(lambda: operator.logged(run=run.name, namespace=namespace.name, level="error"), "a failed write")
            thaw.enter_context(operator.frozen())
        deleted_run.delete()
        namespace.delete("Job", job_name)
        deleted_job.wait_until_no_pods()
    operator.wait_for_readiness(200)

    run.succeeded()
    # If the outage outlasts the Lease, the result that could not be stored goes with the term.
    assert len(answered.calls) <= 1 + lost_terms(operator) - lost_before
    assert len({each.headers["Idempotency-Key"] for each in answered.calls}) == 1
    tables.assert_whole(run)
    namespace.run(constant()).succeeded()
    until(lambda: abandoned.calls[0].hung_up, "the deleted run's call to be dropped")
    assert deleted_job.step("work", phase="Failed")["reason"] == "JobDeleted"
