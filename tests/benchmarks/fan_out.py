"""One `forEach` of `http` items at two sizes: its time beside a bare loop's, how its costs grow, and its results."""

import asyncio
import time
from collections import Counter
from statistics import median

from stepwell.api.limits import KIB
from stepwell.api.values import to_json
from stepwell.runtime.storage.ledger import Ledger
from tests.benchmarks.bench import timed
from tests.benchmarks.client import has_finished, in_parallel
from tests.benchmarks.meter import resident_mib
from tests.benchmarks.report import Table, figure, require
from tests.benchmarks.servers import WORK
from tests.support.tables import fold, select

_AT_ONCE = 100
_STATUS_KIB = 256
_TOLERANCE = 1.5
"""How much dearer an item may be in the large run than in the small one."""
_TIME, _STATUS = "Time (s)", "Largest status (KiB)"


async def fan_out(bench):
    small = bench.scaled(1000, at_least=10)
    large = small * 10
    figures, costs, bare = {small: [], large: []}, {"Stepwell": Counter(), "Bare loop": Counter()}, []
    rounds, writes = min(bench.options.rounds, 3), 0
    for _ in range(rounds):
        for items in (small, large):
            # A new operator each time, so that neither size inherits the other's memory.
            async with bench.operating(), bench.stepwell() as stepwell:
                step = {"forEach": "{{ input.ids }}", "parallelism": _AT_ONCE, **stepwell.http("{{ item }}")}
                workflow = await stepwell.define([step], input={"ids": {"type": "array"}})
                await _measure(bench, stepwell, workflow, min(small, _AT_ONCE))
                measured, cost = await _measure(bench, stepwell, workflow, items)
                figures[items].append(measured)
        costs["Stepwell"].update(cost.seconds)
        writes += cost.writes
        await _bare_loop(bench, _AT_ONCE)
        async with bench.costing() as cost:
            bare.append(await _bare_loop(bench, large))
        costs["Bare loop"].update(cost.seconds)

    work, ours = f"`forEach` over {large:,}, {_AT_ONCE} at a time", [each[_TIME] for each in figures[large]]
    bench.report.compare(work, "s", median(ours), "a bare loop", median(bare), at_most=4)
    for side, seconds, written in (("Stepwell", ours, writes), ("Bare loop", bare, 0)):
        bench.report.cost("An item of a `forEach`", side, costs[side], written, large * rounds)
        bench.report.rounds(f"{work} (s)", side, seconds)
    _check_growth(bench.report, figures, small, large)


async def _bare_loop(bench, items):
    seconds = await timed(in_parallel(bench.call, range(items), _AT_ONCE))
    await bench.require_calls(items)
    return seconds


async def _measure(bench, stepwell, workflow, items):
    statuses, process = [], bench.operator.process
    memory, lines = [resident_mib(process)], bench.operator.log.count("\n")

    def note(run):
        statuses.append(run.get("status"))
        return has_finished(run)

    async def sample():
        while True:
            await asyncio.sleep(0.25)
            memory.append(resident_mib(process))

    async with bench.costing() as cost, asyncio.TaskGroup() as tasks:
        sampling, began = tasks.create_task(sample()), time.monotonic()
        run = await stepwell.run(workflow, until=note, input={"ids": list(range(items))})
        seconds = time.monotonic() - began
        sampling.cancel()
    memory.append(resident_mib(process))
    await _verify(bench, run, items)
    blobs = bench.client.scan("WorkflowBlob", WORK, labelSelector=f"stepwell.dev/run={run['metadata']['name']}")
    return {
        _TIME: seconds,
        "Operator CPU time (s)": cost.seconds["Operator"],
        "Peak memory (MiB)": max(memory),
        "Memory above idle (MiB)": max(memory) - memory[0],
        _STATUS: max(len(to_json(status).encode()) for status in statuses) / KIB,
        "Versions of the run": len(statuses),
        "WorkflowBlobs at the end": len([blob async for blob in blobs]),
        "Log lines": bench.operator.log.count("\n") - lines,
    }, cost


class _Blobs:
    def __init__(self, client):
        self._client = client

    async def get(self, kind, namespace, name):
        return await self._client.get(kind.name, namespace, name)


async def _verify(bench, run, items):
    await bench.require_calls(items)
    state = (await Ledger.load(_Blobs(bench.client), run)).state
    outputs = [output["json"]["id"] for output in state.step("step-0").output]
    require(outputs == list(range(items)), "The outputs are out of order.")

    url, uid = bench.servers.database("mirror"), run["metadata"]["uid"]
    for _ in range(120):
        if await select(url, "SELECT 1 FROM stepwell.events WHERE run_uid = $1 AND type = 'RunFinished'", uid):
            break
        await asyncio.sleep(0.5)
    events = await select(url, "SELECT * FROM stepwell.events WHERE run_uid = $1 ORDER BY seq", uid)
    require([event["seq"] for event in events] == list(range(1, state.seq + 1)), "The mirror lacks an event.")
    require(fold(events) == state, "The mirror's events do not fold to the run's state.")
    (row,) = await select(url, "SELECT count(*) FROM stepwell.steps WHERE run_uid = $1", uid)
    require(row["count"] == items + 1, "The mirror must have a row for each item, and one for the step.")


def _check_growth(report, figures, small, large):
    table = Table("Growth of a `forEach`", f"{small:,} items", f"{large:,} items", "Ratio")
    report.tables.append(table)
    for name in figures[small][0]:
        few, many = (median(each[name] for each in figures[items]) for items in (small, large))
        table.add(name, figure(few), figure(many), f"{many / few:.1f}" if few else "")
        # Less than one second, MiB or blob is mostly noise, which must not be multiplied.
        if many > _TOLERANCE * max(few, 1) * large / small:
            report.faults.append(f"fan-out: {name} grows faster than the items do.")
    if any(each[_STATUS] >= _STATUS_KIB for rounds in figures.values() for each in rounds):
        report.faults.append(f"fan-out: A status reached {_STATUS_KIB} KiB.")
