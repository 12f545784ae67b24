"""Chains of `http` steps: one at a time, many at once, and long."""

from functools import partial
from statistics import median, median_low

from tests.benchmarks.bench import timed
from tests.benchmarks.client import in_parallel
from tests.benchmarks.dbos_driver import running_dbos


async def chain(bench):
    steps, runs = 10, bench.scaled(30, at_least=3)

    async def run_round(run):
        seconds = [await timed(run()) for _ in range(runs)]
        await bench.require_calls(steps, runs)
        return median(seconds) / steps

    work = f"A step in a chain of {steps}"
    floor, ms = await _on_three_sides(bench, work, steps * runs, steps, run_round)
    bench.report.compare(work, "ms", ms["Stepwell"], floor, ms["Floor"], at_most=1.5)
    bench.report.compare(work, "ms", ms["Stepwell"], "DBOS", ms["DBOS"], at_most=1.75)


async def throughput(bench):
    steps, runs, at_once = 3, bench.scaled(500, at_least=32), 32

    async def run_round(run):
        seconds = await timed(in_parallel(lambda _: run(), range(runs), at_once))
        await bench.require_calls(steps, runs)
        return seconds / runs

    floor, ms = await _on_three_sides(bench, f"A three-step run, {at_once} at a time", runs, steps, run_round)
    work, rates = f"{runs:,} three-step runs, {at_once} at a time", {side: 1000 / each for side, each in ms.items()}
    bench.report.compare(work, "runs/s", rates["Stepwell"], floor, rates["Floor"], at_least=0.6)
    bench.report.compare(work, "runs/s", rates["Stepwell"], "DBOS", rates["DBOS"], at_least=1)


async def _on_three_sides(bench, work, units, steps, run_round):
    async with bench.operating(), bench.stepwell() as stepwell, bench.floor() as floor, running_dbos(bench) as dbos:
        workflow, writes = await stepwell.define_chain(steps), None

        async def stepwell_round():
            nonlocal writes
            stepwell.watch.writes.clear()
            result = await run_round(partial(stepwell.run, workflow))
            writes = median_low(stepwell.watch.writes.values())
            return result

        sides = {
            "Stepwell": stepwell_round,
            "Floor": lambda: run_round(partial(floor.chain, steps, writes)),
            "DBOS": lambda: run_round(partial(dbos.chain, steps)),
        }
        ms = await bench.medians_in_turn(work, units, sides)
    return f"the floor, with {writes} writes", ms


async def long_chain(bench):
    short = bench.scaled(100, at_least=2)
    long = short * 10

    async def run_round(workflow, steps):
        runs = long // steps
        seconds = [await timed(stepwell.run(workflow)) for _ in range(runs)]
        await bench.require_calls(steps, runs)
        return median(seconds) / steps

    async with bench.operating(), bench.stepwell() as stepwell:
        sides = {f"Stepwell, {n:,}": partial(run_round, await stepwell.define_chain(n), n) for n in (long, short)}
        in_long, in_short = (await bench.medians_in_turn("A step in a long chain", long, sides)).values()
    bench.report.compare(
        f"A step in a chain of {long:,}", "ms", in_long, f"a chain of {short:,}", in_short, at_most=1.5
    )
