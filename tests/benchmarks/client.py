"""The load generator's side of the API server: raw aiohttp, and a watch in place of polling."""

import asyncio
import json
import secrets
from collections import Counter
from contextlib import asynccontextmanager

from tests.benchmarks.report import require
from tests.support.api import path_of, typed

RUN = "WorkflowRun"


def unique(prefix):
    return f"{prefix}-{secrets.token_hex(6)}"


async def in_parallel(work, things, at_once):
    """Call `work` on each thing, and start the next as soon as one ends."""
    things = iter(things)

    async def worker():
        for thing in things:
            await work(thing)

    async with asyncio.TaskGroup() as tasks:
        for _ in range(at_once):
            tasks.create_task(worker())


def has_finished(run):
    return "finishedAt" in run.get("status", {})


def is_waiting(run):
    return run.get("status", {}).get("phase") == "Waiting"


class Client:
    def __init__(self, session):
        self._session = session

    async def call(self, method, path, body=None, **query):
        async with self._session.request(method, path, json=body, params=query) as response:
            reply = await response.read()
        require(response.status < 400, f"{method} {path} gave {response.status}: {reply[:1000]}")
        return json.loads(reply)

    async def get(self, kind, namespace, name):
        return await self.call("GET", path_of(kind, namespace, name))

    async def create(self, kind, namespace, name, spec):
        body = typed(kind, {"metadata": {"name": name}, "spec": spec})
        return await self.call("POST", path_of(kind, namespace), body)

    async def scan(self, kind, namespace, **query):
        query |= {"limit": 500, "continue": ""}
        while True:
            page = await self.call("GET", path_of(kind, namespace), **query)
            for item in page["items"]:
                yield item
            query["continue"] = page["metadata"].get("continue")
            if not query["continue"]:
                return

    async def clear(self, kind, namespace):
        path = path_of(kind, namespace)
        # A page at a time, since the server gives a request one minute.
        while (await self.call("DELETE", path, limit=500, propagationPolicy="Background")).get("items"):
            pass

    @asynccontextmanager
    async def watch(self, kind, namespace, key=lambda resource: resource["metadata"]["name"]):
        path, watch = path_of(kind, namespace), Watch(key)
        version = (await self.call("GET", path, limit=1))["metadata"]["resourceVersion"]
        async with asyncio.TaskGroup() as tasks:
            following = tasks.create_task(self._follow(path, version, watch))
            yield watch
            following.cancel()

    async def _follow(self, path, version, watch):
        while True:
            async with self._session.get(path, params={"watch": "true", "resourceVersion": version}) as response:
                response.raise_for_status()
                async for line in response.content:
                    event = json.loads(line)
                    require(event["type"] != "ERROR", f"The watch of {path} broke: {event['object']}")
                    version = event["object"]["metadata"]["resourceVersion"]
                    watch.take(event["type"], event["object"])


class Watch:
    def __init__(self, key):
        self.writes = Counter()
        """How often each object has changed since it was created."""
        self._key, self._expected = key, {}

    def expect(self, name, condition):
        """A future for the first version from now on that meets the condition. Ask before causing it."""
        future = asyncio.get_running_loop().create_future()
        self._expected[name] = condition, future
        return future

    def take(self, change, resource):
        name = self._key(resource)
        self.writes[name] += change == "MODIFIED"
        condition, future = self._expected.get(name, (None, None))
        if future and not future.done() and condition(resource):
            del self._expected[name]
            future.set_result(resource)
