"""A steady stream of runs, which retention deletes as fast as they come. Memory should stay flat."""

import asyncio
import itertools
import time
from collections import Counter
from statistics import linear_regression, median

from tests.benchmarks.client import RUN
from tests.benchmarks.meter import resident_mib
from tests.benchmarks.report import require
from tests.benchmarks.servers import WORK

_RUNS_A_SECOND = 20
_SAMPLES = 240
_FLAT_MIB_A_MINUTE = 0.25


async def soak(bench):
    minutes, rate = bench.options.soak_minutes, bench.scaled(_RUNS_A_SECOND)
    retention = max(round(min(30, minutes * 60 / 10)), 1)
    async with bench.operating(f"--retention={retention}s"), bench.stepwell() as stepwell:
        kinds, calls, due = itertools.cycle(await _kinds(stepwell)), Counter(), Counter()
        async with bench.costing() as cost, asyncio.TaskGroup() as tasks:
            sampling, began, runs = tasks.create_task(_sample(bench, minutes)), time.monotonic(), 0
            while not sampling.done():
                run, its_calls = next(kinds)
                tasks.create_task(run())
                due.update(its_calls)
                runs += 1
                await asyncio.sleep(began + runs / rate - time.monotonic())
                if runs % 1000 == 0:
                    calls += await bench.count_calls()
        require(calls + await bench.count_calls() == due, "A step was not called as often as it was run.")
        left = sum([1 async for _ in bench.client.scan(RUN, WORK)])
        require(left <= 2 * rate * (retention + 1), f"There was no steady state: {left:,} of {runs:,} runs are left.")

    times, sizes = zip(*sampling.result(), strict=True)
    # The first quarter is left out, since in it the runs build up to what retention keeps.
    slope = linear_regression(times[_SAMPLES // 4 :], sizes[_SAMPLES // 4 :]).slope
    work = f"Memory's slope in a {minutes:g}-minute soak of {runs:,} runs"
    bench.report.limit(work, "MiB/min", slope, _FLAT_MIB_A_MINUTE)
    bench.report.cost("A run of the soak", "Stepwell", cost.seconds, cost.writes, runs)
    tenth = _SAMPLES // 10
    tenths = [median(sizes[start : start + tenth]) for start in range(0, _SAMPLES, tenth)]
    bench.report.rounds("Memory in each tenth of the soak (MiB)", "Stepwell", tenths)


async def _kinds(stepwell):
    """Each way to make a run, and the items that such a run asks the service for."""
    chain = await stepwell.define_chain(3)
    fan = await stepwell.define([{"forEach": "{{ [2, 3, 4].map(id, id * 2) }}", **stepwell.http("{{ item }}")}])
    waits = await stepwell.define([{"signal": {}}, stepwell.http(3)])

    async def signalled():
        await stepwell.signal(await stepwell.park(waits))

    return [(lambda: stepwell.run(chain), (0, 1, 2)), (lambda: stepwell.run(fan), (4, 6, 8)), (signalled, (3,))]


async def _sample(bench, minutes):
    samples, began = [], time.monotonic()
    for number in range(1, _SAMPLES + 1):
        await asyncio.sleep(began + minutes * 60 * number / _SAMPLES - time.monotonic())
        samples.append(((time.monotonic() - began) / 60, resident_mib(bench.operator.process)))
    return samples
