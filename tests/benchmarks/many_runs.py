"""The cases that share 10,000 waiting and 20,000 finished runs: latency, memory and restart."""

import asyncio
import math
import time
from contextlib import asynccontextmanager
from functools import partial
from statistics import median, median_low

from tests.benchmarks.client import RUN, has_finished, in_parallel, is_waiting, unique
from tests.benchmarks.drivers import succeeded
from tests.benchmarks.meter import resident_mib
from tests.benchmarks.report import require, say
from tests.benchmarks.servers import BACKGROUND
from tests.support.api import path_of

_AT_ONCE = 64
_FOR_EVER = "--retention=365d"
_WAITS = {
    "Signal": ({"signal": {}}, {}),
    "Approval": ({"approval": {}}, {"event": "approved", "actor": "admin"}),
}


@asynccontextmanager
async def _with_background_runs(bench):
    """Start an operator that serves the background runs, and make any that are missing. Yields their description."""
    async with bench.operating(_FOR_EVER, background=True):
        waiting, finished = await _count(bench)
        more_waiting, more_finished = max(bench.scaled(10_000) - waiting, 0), max(bench.scaled(20_000) - finished, 0)
        if more_waiting or more_finished:
            say(f"  Making {more_waiting:,} waiting and {more_finished:,} finished runs")
            async with bench.stepwell(BACKGROUND) as stepwell:
                waits, ends = await stepwell.define([{"signal": {}}, stepwell.http(0)]), await stepwell.define_chain(1)
                await in_parallel(lambda _: stepwell.park(waits), range(more_waiting), _AT_ONCE)
                await in_parallel(lambda _: stepwell.run(ends), range(more_finished), _AT_ONCE)
            await bench.meter.settle(timeout=300)
            await bench.require_calls(min(more_finished, 1), more_finished)
        yield f"{waiting + more_waiting:,} waiting and {finished + more_finished:,} finished runs"


async def _count(bench):
    runs = [(is_waiting(run), has_finished(run)) async for run in bench.client.scan(RUN, BACKGROUND)]
    return sum(waits for waits, _ in runs), sum(ended for _, ended in runs)


async def latency(bench):
    async with _with_background_runs(bench) as load, bench.stepwell() as stepwell, bench.floor() as floor:
        for kind, (step, spec) in _WAITS.items():
            workflow = await stepwell.define([step, stepwell.http(0)])
            await _latency(bench, stepwell, floor, workflow, spec, f"{kind} to the next call", load)


async def _latency(bench, stepwell, floor, workflow, spec, work, load):
    samples = bench.scaled(100, at_least=5)
    parked, bare, writes = [], [], None

    async def prepare(_):
        parked.append(await stepwell.park(workflow))
        bare.append(await floor.create())

    async def run_round(send, runs):
        sent = []
        for _ in range(samples):
            sent.append(time.monotonic())
            await send(runs.pop(), **spec)
        calls = await bench.calls()
        require(len(calls) == samples, "The service was not called exactly once for each signal.")
        return [(called - began) * 1000 for began, (_, called) in zip(sent, calls, strict=True)]

    async def stepwell_round():
        nonlocal writes
        stepwell.watch.writes.clear()
        result = await run_round(stepwell.signal, parked)
        writes = median_low(stepwell.watch.writes.values())
        return result

    await in_parallel(prepare, range(samples * (bench.options.rounds + 1)), _AT_ONCE)
    await bench.meter.settle()
    sides = {"Stepwell": stepwell_round, "Floor": lambda: run_round(partial(floor.signal, writes=writes), bare)}
    p99 = {}
    for side, rounds in (await bench.in_turn(work, samples, sides)).items():
        bench.report.rounds(f"{work}, median (ms)", side, map(median, rounds))
        ordered = sorted(sample for each in rounds for sample in each)
        p99[side] = ordered[math.ceil(len(ordered) * 0.99) - 1]
    work = f"{work}, p99 of {len(ordered):,}, with {load}"
    bench.report.compare(work, "ms", p99["Stepwell"], f"the floor, with {writes} writes", p99["Floor"], at_most=3)


async def memory(bench):
    async with bench.operating():
        bench.report.limit("Memory, idle", "MiB", await _memory_after_work(bench), 150)
    before = sum(await _count(bench))
    async with _with_background_runs(bench) as load:
        if before == 0:
            bench.report.limit(f"Memory, after making {load}", "MiB", await _memory_after_work(bench), 350)
    async with _with_background_runs(bench) as load:
        bench.report.limit(f"Memory, after starting with {load}", "MiB", await _memory_after_work(bench), 350)


async def _memory_after_work(bench):
    """The run has an expression that is more than a path, so that the process which evaluates those is counted."""
    async with bench.stepwell() as stepwell:
        step = stepwell.http("{{ size(input.ids.filter(id, id > 0)) }}")
        await stepwell.run(await stepwell.define([step], input={"ids": {"type": "array"}}), input={"ids": [0]})
    await bench.require_calls(1)
    await bench.meter.settle(timeout=300)
    return resident_mib(bench.operator.process)


async def restart(bench):
    ours, bare = [], []
    async with _with_background_runs(bench) as load, bench.stepwell(BACKGROUND) as stepwell:
        waits, ends = await stepwell.define([{"signal": {}}, stepwell.http(0)]), await stepwell.define_chain(1)
        for _ in range(min(bench.options.rounds, 3)):
            async with bench.costing() as listing:
                began = time.monotonic()
                runs = sum([1 async for _ in bench.client.scan(RUN, BACKGROUND)])
                bare.append(time.monotonic() - began)
            seconds, starting = await _restart(bench, stepwell, waits, ends)
            ours.append(seconds)
    work = f"Restart with {load}"
    bench.report.compare(work, "s", median(ours), "a bare list", median(bare), at_most=10)
    for side, rounds, cost in (("Stepwell", ours, starting), ("Bare list", bare, listing)):
        bench.report.cost(
            "A run, in the last restart", side, cost.seconds, cost.writes if cost is starting else 0, runs
        )
        bench.report.rounds(f"{work} (s)", side, rounds)


async def _restart(bench, stepwell, waits, ends):
    """While it is down, one run is signalled and another created. Their names put them last in a list."""
    old, new = await stepwell.park(waits, unique("zz")), unique("zz")
    await bench.stop_operator()
    endings = [stepwell.watch.expect(name, has_finished) for name in (old, new)]
    await bench.client.create("WorkflowSignal", BACKGROUND, old, {"run": old, "name": "step-0"})
    await bench.client.create(RUN, BACKGROUND, new, {"workflow": ends})
    await bench.meter.settle()
    async with bench.costing() as cost:
        began = time.monotonic()
        bench.operator.spawn(_FOR_EVER, background=True)
        while (await asyncio.wait(endings, timeout=1))[1]:
            bench.operator.require_running()
        bench.meter.processes["Operator"] = bench.operator.process
    calls = await bench.calls()
    require(len(calls) == len(endings), "The service was not called exactly once for each run.")
    for ending in endings:
        await bench.client.call("DELETE", path_of(RUN, BACKGROUND, succeeded(ending.result())["metadata"]["name"]))
    return max(called for _, called in calls) - began, cost
