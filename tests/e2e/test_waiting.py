"""Runs that wait: what they cost, what their deadlines show, and how one is hurried."""

from contextlib import closing
from functools import partial

from hack.release import NAMESPACE
from tests.support.api import path_of
from tests.support.steps import call, constant, gate, retry, wait_for
from tests.support.waiting import until

RENEWALS = 3


def test_waiting_costs_no_api_calls(namespace, operator, api, service):
    waits = wait_for("paid", timeout="1h", deadline={"within": "1h"}), gate(), {"name": "nap", "sleep": "1h"}
    run = namespace.run(*waits, call("fetch", service.endpoint(statuses=[503]), retry=retry(2, "5m")))
    run.step("fetch", phase="Retrying")
    assert {run.status["steps"][step["name"]]["phase"] for step in waits} == {"Waiting"}

    with closing(api.watch(path_of("Lease", NAMESPACE))) as leases:

        def calls_after(renewals):
            wanted = len(leases.seen("MODIFIED")) + renewals
            until(lambda: len(leases.seen("MODIFIED")) >= wanted, "the Lease to be renewed")
            return operator.metric("stepwell_api_requests_total")

        def is_quiet():
            before = calls_after(1)
            # A renewal is a GET and a PUT. The watch may show the first PUT before the operator has counted it.
            return calls_after(RENEWALS) - before <= 2 * RENEWALS + 1

        # The operator may still be clearing up after earlier tests.
        until(is_quiet, "the operator to call only for its Lease")


def test_requeue_ends_a_backoff(namespace, service):
    run = namespace.run(call("fetch", service.endpoint(statuses=[503, 503, 200]), retry=retry(3, "5m")))
    for attempts in (1, 2):
        run.step("fetch", phase="Retrying", attempts=attempts)
        namespace.kubectl("annotate", "swr", run.name, f"stepwell.dev/requeue={attempts}", "--overwrite")
    assert run.succeeded()["steps"]["fetch"]["attempts"] == 3


def test_deadlines_show_in_the_status_and_the_metrics_until_their_steps_end(namespace, operator):
    deadlines = {
        "OnTime": {"within": "1h"},
        "DueSoon": {"within": "1h", "dueSoon": "59m59.8s"},
        "Overdue": {"within": "200ms"},
        "Escalated": {"within": "200ms", "escalate": "chase"},
    }
    run = namespace.run(*(wait_for(state, deadline=each) for state, each in deadlines.items()), constant("chase"))
    metric = partial(operator.metric, namespace=namespace.name, workflow=run.name)
    for state in deadlines:
        assert run.step(state, deadline=state)["phase"] == "Waiting"
        until(partial(metric, "stepwell_step_deadlines", step=state, state=state), f"a step to count as {state}")
    assert (metric("stepwell_step_deadlines"), metric("stepwell_deadlines_missed_total")) == (4, 2)
    for state in deadlines:
        run.send(state)
    assert run.succeeded()["steps"]["chase"]["phase"] == "Succeeded"
    until(lambda: metric("stepwell_step_deadlines") is None, "the deadlines to leave the metrics")
