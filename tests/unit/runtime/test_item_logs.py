"""Thousands of items must not flood the log or the cluster's Events."""

import asyncio
import logging

from stepwell.engine.state.reports import Fault
from stepwell.kube.events import EventPoster
from stepwell.runtime.logs import FactLog
from stepwell.runtime.store import AlreadyExistsError
from tests.support.for_each import each, over, succeed_running


def half_failed():
    run = over([0] * 200, each(continueOnError=True))
    run.decide(*(run.report(name, Fault("Broken", "it broke")) for name in run.running))
    succeed_running(run)
    return run


def test_items_are_logged_one_by_one_only_for_debugging(caplog):
    run = half_failed()
    with caplog.at_level(logging.DEBUG, "stepwell"):
        FactLog().stored(run.ref, "order", run.facts, run.state)
    of_items = [record for record in caplog.records if "[" in getattr(record, "step", "")]
    assert len(of_items) == 400
    assert [record.step for record in of_items if record.levelno > logging.DEBUG] == ["a[0]", "a[1]", "a[2]"]
    assert caplog.messages[-1] == "97 more attempts of its items failed"


class Events:
    def __init__(self):
        self.by_name, self.written = {}, asyncio.Queue()

    async def create(self, kind, event):
        if self.by_name.setdefault(event["metadata"]["name"], event) is not event:
            raise AlreadyExistsError("it exists")
        self.written.put_nowait(event["count"])

    async def get(self, kind, namespace, name):
        return self.by_name[name]

    async def patch(self, kind, event, change):
        event.update(change)
        self.written.put_nowait(event["count"])


async def test_the_failures_of_items_are_counted_on_one_event():
    run, events = half_failed(), Events()
    failures = [fact for fact in run.facts if fact.type == "StepFailed" and fact.step != "a"]
    poster = EventPoster(events, lambda: run.now)
    posting = asyncio.create_task(poster.run())
    for batch, count in ((failures[:60], 60), (failures[60:], 100)):
        poster.stored(run.ref, "order", batch, run.state)
        assert await events.written.get() == count
    posting.cancel()
    await asyncio.wait([posting])
    (event,) = events.by_name.values()
    assert event["message"] == "step 'a[99]' failed (Broken): it broke"
