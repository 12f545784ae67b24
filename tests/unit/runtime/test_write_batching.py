import asyncio

import pytest

from stepwell.runtime.runs.write_batching import ReportBatch

pytestmark = pytest.mark.looptime


@pytest.mark.parametrize(
    ("reports", "every", "ends_at"), [(100, 0.0001, 0.01), (100, 0.002, 0.2), (0, 1, 0.06), (99, 0.008, 0.5)]
)
async def test_it_ends_when_all_are_in_at_a_lull_or_at_its_limit(reports, every, ends_at):
    loop, gathering = asyncio.get_running_loop(), ReportBatch(100)
    began = loop.time()
    for number in range(1, reports + 1):
        loop.call_later(number * every, gathering.note_report)
    await gathering.wait(since_write=0)
    assert loop.time() - began == pytest.approx(ends_at, abs=0.002)
