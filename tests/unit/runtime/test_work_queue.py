import asyncio

import pytest

from stepwell.runtime.store import ConflictError, StoreError
from stepwell.runtime.tasks import Tasks
from stepwell.runtime.work_queue import WorkQueue

pytestmark = pytest.mark.looptime


class Recorder:
    """Processing takes a second, and then raises the next of `errors`."""

    def __init__(self, *errors):
        self.errors, self.began, self.ended, self.reported, self.idle = list(errors), [], [], [], []
        self.queue = WorkQueue(Tasks(), self._process, lambda *given: self.reported.append(given), self.idle.append)
        self._start = asyncio.get_running_loop().time()

    async def _process(self, key):
        self.began.append((key, round(asyncio.get_running_loop().time() - self._start, 2)))
        await asyncio.sleep(1)
        if self.errors:
            raise self.errors.pop(0)
        self.ended.append(key)


async def test_keys_run_side_by_side_and_repeats_of_one_key_are_merged():
    seen = Recorder()
    for key in "aab":
        seen.queue.add(key)
    await asyncio.sleep(0.5)
    seen.queue.add("a")
    seen.queue.add("a")
    await asyncio.sleep(5)
    assert seen.began == [("a", 0), ("b", 0), ("a", 1)]
    assert seen.idle == ["b", "a"]


async def test_an_idle_key_holds_no_task():
    before, seen = asyncio.all_tasks(), Recorder()
    seen.queue.add("a")
    seen.queue.add_after("a", 60)
    await asyncio.sleep(5)
    assert (asyncio.all_tasks(), seen.queue.task_of("a"), seen.queue.has_timer("a")) == (before, None, True)
    seen.queue.close()


async def test_a_failure_is_reported_and_retried_with_a_growing_pause():
    seen = Recorder(lost := StoreError("lost"), bug := KeyError("bug"))
    seen.queue.add("a")
    await asyncio.sleep(10)
    assert seen.began == [("a", 0), ("a", 1.1), ("a", 2.3)]
    assert (seen.reported, seen.ended) == ([("a", lost, 1), ("a", bug, 2)], ["a"])


async def test_a_first_conflict_is_retried_at_once_and_none_is_reported():
    seen = Recorder(ConflictError(), ConflictError())
    seen.queue.add("a")
    await asyncio.sleep(10)
    assert (seen.began, seen.reported) == ([("a", 0), ("a", 1), ("a", 2.1)], [])


async def test_conflicts_that_last_are_reported():
    seen = Recorder(*(ConflictError() for _ in range(9)))
    seen.queue.add("a")
    await asyncio.sleep(100)
    assert [failures for _, _, failures in seen.reported] == [8, 9]


async def test_a_retry_waits_as_long_as_the_server_asks():
    seen = Recorder(throttled := StoreError())
    throttled.retry_after = 4
    seen.queue.add("a")
    await asyncio.sleep(10)
    assert seen.began == [("a", 0), ("a", 5)]


async def test_a_timer_replaces_the_one_before_it():
    seen = Recorder()
    seen.queue.add_after("a", 3)
    seen.queue.add_after("a", 7)
    seen.queue.add_after("b", 3)
    seen.queue.cancel_timer("b")
    await asyncio.sleep(10)
    assert (seen.began, seen.queue.has_timer("a")) == ([("a", 7)], False)


async def test_a_removed_key_is_cancelled_and_can_be_added_again():
    seen = Recorder()
    seen.queue.add("a")
    seen.queue.add_after("a", 5)
    await asyncio.sleep(0.5)
    seen.queue.remove("a")
    seen.queue.add("a")
    await asyncio.sleep(10)
    assert (seen.began, seen.ended, seen.idle) == ([("a", 0), ("a", 0.5)], ["a"], ["a"])


async def test_a_closed_queue_stops_its_work_and_takes_no_more():
    seen = Recorder()
    seen.queue.add("a")
    seen.queue.add_after("b", 2)
    await asyncio.sleep(0.5)
    seen.queue.close()
    seen.queue.add("c")
    seen.queue.add_after("d", 1)
    await asyncio.sleep(10)
    assert (seen.began, seen.ended) == ([("a", 0)], [])
