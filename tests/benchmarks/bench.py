"""What every case needs: a fresh operator, the sides, and rounds taken in turn."""

import asyncio
import time
from collections import Counter, defaultdict
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from statistics import median

import aiohttp

from tests.benchmarks.client import RUN, Client
from tests.benchmarks.drivers import FloorDriver, StepwellDriver
from tests.benchmarks.meter import Meter
from tests.benchmarks.operator_process import Operator
from tests.benchmarks.report import require
from tests.benchmarks.servers import FLOOR, WORK


async def timed(work):
    began = time.monotonic()
    await work
    return time.monotonic() - began


@dataclass
class Cost:
    seconds: Counter = field(default_factory=Counter)
    """CPU time, by process."""
    writes: float = 0


class Bench:
    def __init__(self, servers, options, report, api_session, session):
        self.servers, self.options, self.report, self._session = servers, options, report, session
        self.client, self.meter = Client(api_session), Meter(servers)
        self.operator = Operator(servers, session, options.profile)

    @classmethod
    @asynccontextmanager
    async def open(cls, servers, options, report):
        credentials = servers.cluster.credentials
        async with (
            aiohttp.ClientSession(
                servers.cluster.server,
                connector=aiohttp.TCPConnector(limit=0, ssl=credentials.client_tls()),
                headers={"Authorization": f"Bearer {credentials.token('admin')}", "Accept-Encoding": "identity"},
                timeout=aiohttp.ClientTimeout(),
                read_bufsize=2**21,
            ) as api_session,
            aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=0), raise_for_status=True) as session,
        ):
            yield cls(servers, options, report, api_session, session)

    def scaled(self, size, at_least=1):
        return max(round(size * self.options.scale), at_least)

    async def call(self, item):
        async with self._session.get(f"{self.servers.service_url}/items/{item}") as response:
            return await response.json()

    async def calls(self):
        """The item and time of each call that the service got since this was last asked."""
        async with self._session.get(f"{self.servers.service_url}/calls") as response:
            return await response.json()

    async def count_calls(self):
        return Counter(item for item, _ in await self.calls())

    async def require_calls(self, items, times=1):
        called = await self.count_calls()
        require(called == dict.fromkeys(range(items), times), "The service was not called exactly once for each step.")

    @asynccontextmanager
    async def operating(self, *flags, background=False):
        """A new operator, which inherits no memory and no runs from the case before."""
        self.operator.stop()
        for namespace in (WORK, FLOOR):
            for kind in ("WorkflowSignal", "Job", RUN, "Workflow"):
                await self.client.clear(kind, namespace)
        await self.calls()
        try:
            self.operator.spawn(*flags, background=background)
            await self.operator.wait_until_leader()
            self.meter.processes["Operator"] = self.operator.process
            await self.meter.settle(timeout=300)
            async with asyncio.TaskGroup() as tasks:
                watching = tasks.create_task(self._watch_operator())
                yield
                watching.cancel()
            self.operator.require_running()
        finally:
            await self.stop_operator()

    async def _watch_operator(self):
        """If it died, a case would wait for its runs in vain."""
        while True:
            await asyncio.sleep(1)
            if "Operator" in self.meter.processes:
                self.operator.require_running()

    async def stop_operator(self):
        self.meter.processes.pop("Operator", None)
        await asyncio.to_thread(self.operator.stop)
        self.operator.check_log()

    @asynccontextmanager
    async def costing(self):
        """What the block costs, with what it leaves the servers to do, such as mirroring."""
        cost, written, used = Cost(), await self._writes(), self.meter.cpu_seconds()
        began = time.process_time()
        yield cost
        cost.seconds["Client"] = time.process_time() - began
        await self.meter.settle()
        cost.seconds.update(self.meter.cpu_seconds())
        cost.seconds.subtract(used)
        cost.writes = await self._writes() - written

    async def _writes(self):
        return await self.operator.writes() if "Operator" in self.meter.processes else 0

    @asynccontextmanager
    async def stepwell(self, namespace=WORK):
        async with self.client.watch(RUN, namespace) as watch:
            yield StepwellDriver(self, namespace, watch)

    @asynccontextmanager
    async def floor(self):
        async with self.client.watch(RUN, FLOOR) as watch:
            yield FloorDriver(self, FLOOR, watch)

    async def in_turn(self, work, units, sides):
        """Each side does a round of `units` of work, in turn. Return each side's results, but for the warm-up's."""
        results, seconds, writes = defaultdict(list), defaultdict(Counter), Counter()
        for run_round in sides.values():
            await run_round()
        await self.meter.settle()
        for _ in range(self.options.rounds):
            for side, run_round in sides.items():
                async with self.costing() as cost:
                    results[side].append(await run_round())
                seconds[side].update(cost.seconds)
                if side.startswith("Stepwell"):
                    writes[side] += cost.writes
        for side in sides:
            self.report.cost(work, side, seconds[side], writes[side], units * self.options.rounds)
        return results

    async def medians_in_turn(self, work, units, sides):
        """The same, for rounds that each give seconds for a unit of work. Return each side's median, in ms."""
        results = await self.in_turn(work, units, sides)
        for side, rounds in results.items():
            self.report.rounds(f"{work} (ms)", side, [seconds * 1000 for seconds in rounds])
        return {side: median(rounds) * 1000 for side, rounds in results.items()}
