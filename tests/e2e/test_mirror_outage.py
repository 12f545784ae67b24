"""Runs do not need Postgres, and the mirror catches up."""

from contextlib import contextmanager

from stepwell.runtime.storage.ledger import open_envelope
from tests.support.steps import call, chain, constant, job
from tests.support.waiting import until


@contextmanager
def outage(begin, end):
    begin()
    try:
        yield
    finally:
        end()


def test_postgres_stopped_across_a_restart_with_a_backlog_in_blobs(namespace, operator, postgres, service, tables):
    gate, bulky = service.endpoint(held=True), service.endpoint("x" * 20_000)
    last_gate = service.endpoint(held=True)
    bulk = [call(f"bulk-{number}", bulky) for number in range(5)]
    spanning = namespace.run(*chain(call("first", gate), *bulk, call("last", last_gate)))
    tables.row(spanning, "started_at")
    with outage(postgres.stop, postgres.start):
        gate.release()
        last_gate.called()
        within = namespace.run(*chain(*bulk, job("true")))
        expired = namespace.run(constant(), retention={"succeeded": "1ms"})
        within.succeeded()
        expired.succeeded()
        assert open_envelope(within.resource).backlog
        until(lambda: operator.metric("stepwell_mirror_up") == 0, "the metric to show the outage")
        assert operator.metric("stepwell_mirror_backlog_runs") >= 3
        operator.kill()
        operator.start()
        last_gate.release()
        spanning.succeeded()
        assert expired.resource, "retention must wait for the mirror"
    tables.assert_whole(spanning)
    tables.assert_whole(within)
    assert tables.row(expired, "deleted_at")["phase"] == "Succeeded"
    until(lambda: operator.metric("stepwell_mirror_backlog_runs") == 0, "the backlog to empty")
    assert operator.metric("stepwell_mirror_up") == 1


def test_postgres_frozen_across_a_restart(namespace, operator, postgres, service, tables):
    gate = service.endpoint(held=True)
    runs = [namespace.run(*chain(call("wait", gate), job("true")))]
    tables.row(runs[0], "started_at")
    with outage(postgres.freeze, postgres.thaw):
        gate.release()
        runs[0].succeeded()
        operator.stop()
        operator.start()
        runs.append(namespace.run(*chain(call("fetch", gate), constant())))
        runs[1].succeeded()
    for run in runs:
        tables.assert_whole(run)
