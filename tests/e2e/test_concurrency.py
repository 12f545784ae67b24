"""Slots in Leases, the cache and the cap on Jobs, under the chart's rights."""

from tests.support.steps import FOR_EVER, call, job, wait_for
from tests.support.waiting import until


def in_phase(run, phase):
    return run.until(lambda status: status.get("phase") == phase, f"phase {phase}")


def test_a_line_survives_a_kill_and_signals_find_its_holder(namespace, operator):
    namespace.define("pay", wait_for("paid"), concurrency={"key": "order-1"})
    first = namespace.start("pay", "z")
    in_phase(first, "Waiting")
    second = namespace.start("pay", "y")
    assert "held by run 'z'" in second.until(lambda status: status.get("reason") == "Queued", "its place")["message"]

    operator.kill()
    third, urgent = namespace.start("pay", "x"), namespace.start("pay", "w", priority=1)
    namespace.create("WorkflowSignal", "paid", spec={"workflow": "pay", "key": "order-1", "name": "paid"})
    operator.start()
    first.succeeded()
    line = [urgent, second, third]
    while line:
        holder = line.pop(0)
        in_phase(holder, "Waiting")
        assert all(run.status.get("phase", "Pending") == "Pending" for run in line)
        holder.delete()
    until(lambda: not namespace.list("Lease"), "the Lease to go")


def test_skip_names_the_holder_and_replace_cancels_it(namespace):
    for policy in ("Skip", "Replace"):
        namespace.define(policy.lower(), wait_for("paid"), concurrency={"policy": policy, "scope": "Namespace"})
    holder = namespace.start("skip", "holder")
    in_phase(holder, "Waiting")
    status = namespace.start("skip").finished()
    assert (status["phase"], status["reason"]) == ("Skipped", "AlreadyRunning")
    assert "run 'holder'" in status["message"]
    in_phase(namespace.start("replace", "newer"), "Waiting")
    assert holder.status["phase"] == "Cancelled"
    assert "replaced by run 'newer'" in holder.status["message"]


def test_steps_that_share_a_slot_and_a_cache_do_the_work_once(namespace, service):
    endpoint = service.endpoint(held=True)
    namespace.define("build", call("fetch", endpoint, concurrency={"key": "k"}, cache={"key": "k", "maxAge": "1h"}))
    first = namespace.start("build", "first")
    endpoint.called()
    second = namespace.start("build")
    second.step("fetch", message="waiting for the concurrency key 'k', held by step 'fetch' of run 'first'")
    endpoint.release()
    output = first.succeeded()["steps"]["fetch"]["output"]
    until(lambda: namespace.list("WorkflowBlob", "stepwell.dev/blob=cache"), "the cache entry")
    for run in (second, namespace.start("build")):
        step = run.succeeded()["steps"]["fetch"]
        assert (step["reason"], step["output"]) == ("Cached", output)
    assert len(endpoint.calls) == 1


def test_a_job_that_survives_a_kill_counts_against_the_cap(namespace, operator):
    operator.serve(operator={"maxRunningJobs": 1})
    first = namespace.run(job(FOR_EVER), name="z")
    first.pod("Running")
    operator.kill()
    operator.start()
    second = namespace.run(job("true"), name="a")
    second.until(lambda status: "cap on running Jobs" in status.get("message", ""), "its wait")
    assert second.owned("Job") == []
    first.change(cancel=True)
    second.succeeded()
