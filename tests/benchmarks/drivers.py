"""The two ways to get a run done on the API server: through Stepwell, and by hand."""

from tests.benchmarks.client import RUN, has_finished, is_waiting, unique
from tests.benchmarks.report import require
from tests.support.api import path_of, typed


def chained(steps):
    """Name the steps, and put each after the one before."""
    return [
        {"name": f"step-{number}", **({"after": [f"step-{number - 1}"]} if number else {}), **step}
        for number, step in enumerate(steps)
    ]


class StepwellDriver:
    def __init__(self, bench, namespace, watch):
        self._bench, self._client, self.namespace, self.watch = bench, bench.client, namespace, watch

    def http(self, item):
        return {"action": "http", "with": {"url": f"{self._bench.servers.service_url}/items/{item}"}}

    async def define(self, steps, **spec):
        """Make a Workflow of these steps in a chain. Return its name, once the operator has seen it."""
        name = unique("flow")
        async with self._client.watch("Workflow", self.namespace) as watch:
            checked = watch.expect(name, lambda workflow: "observedGeneration" in workflow.get("status", {}))
            await self._client.create("Workflow", self.namespace, name, {"steps": chained(steps), **spec})
            await checked
        return name

    async def define_chain(self, length):
        return await self.define(map(self.http, range(length)))

    async def run(self, workflow, name=None, until=has_finished, **spec):
        name = name or unique("run")
        ending = self.watch.expect(name, until)
        await self._client.create(RUN, self.namespace, name, {"workflow": workflow, **spec})
        return succeeded(await ending)

    async def park(self, workflow, name=None):
        """Start a run, and return its name once it waits."""
        name = name or unique("run")
        waiting = self.watch.expect(name, lambda run: is_waiting(run) or has_finished(run))
        await self._client.create(RUN, self.namespace, name, {"workflow": workflow})
        require(is_waiting(run := await waiting), f"A run ended, and was to wait: {run['status'].get('message')}")
        return name

    async def signal(self, name, **spec):
        """Signal a run's first step, and wait for the run's end."""
        ending = self.watch.expect(name, has_finished)
        await self._client.create("WorkflowSignal", self.namespace, name, {"run": name, "name": "step-0", **spec})
        succeeded(await ending)


def succeeded(run):
    status = run["status"]
    require(status["phase"] == "Succeeded", f"A run ended as {status['phase']}: {status.get('message')}")
    return run


class FloorDriver:
    def __init__(self, bench, namespace, watch):
        self._bench, self._client, self._namespace, self._watch = bench, bench.client, namespace, watch

    async def create(self):
        return await self._client.create(RUN, self._namespace, unique("run"), {"workflow": "floor"})

    async def chain(self, steps, writes):
        """The writes follow the calls, one each. Any more come before the first call, as the operator's do."""
        await self._finish(await self.create(), steps, writes)

    async def signal(self, run, writes, **spec):
        name = run["metadata"]["name"]
        await self._client.create("WorkflowSignal", self._namespace, name, {"run": name, "name": "step-0", **spec})
        await self._finish(run, 1, writes)

    async def _finish(self, run, steps, writes):
        ending = self._watch.expect(run["metadata"]["name"], has_finished)
        plan = ["write"] * (writes - steps)
        for number in range(steps):
            plan += [number, "write"] if number >= steps - writes else [number]
        for place, operation in enumerate(plan, 1):
            if operation != "write":
                await self._bench.call(operation)
            elif place < len(plan):
                run = await self._write(run, {"phase": "Running", "message": str(place)})
            else:
                await self._write(run, {"phase": "Succeeded", "finishedAt": run["metadata"]["creationTimestamp"]})
        await ending

    async def _write(self, run, status):
        identity = {key: run["metadata"][key] for key in ("name", "uid", "resourceVersion")}
        path = path_of(RUN, self._namespace, identity["name"], "status")
        return await self._client.call("PUT", path, typed(RUN, {"metadata": identity, "status": status}))
