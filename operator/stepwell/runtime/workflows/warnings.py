"""All the warnings of a Workflow in a cluster: those of its spec, and those that depend on its namespace."""

import asyncio
from collections.abc import Callable, Collection

from stepwell.api.names import WORKFLOW
from stepwell.api.values import Object
from stepwell.engine.definition.problems import Problem
from stepwell.engine.definition.warnings.children import child_names, unknown_children, versions_of
from stepwell.engine.definition.warnings.yaml_values import stored_traces
from stepwell.engine.definition.workflow import Compiled
from stepwell.runtime.ports import DecisionRunner
from stepwell.runtime.store import Store, StoreError

_READ_CHILDREN = 50
_READ_SECONDS = 3


async def workflow_warnings(
    store: Store,
    runner: DecisionRunner,
    workflow: Object,
    compiled: Compiled,
    seen: Callable[[str], Object | None] = lambda _: None,
) -> list[Problem]:
    """`seen` gives a Workflow of the same namespace without a read, if it can. A failed read warns of nothing."""
    if compiled.plan is None:
        return []
    namespace, own_name = workflow["metadata"]["namespace"], workflow["metadata"].get("name")
    found = {name: seen(name) for name in child_names(compiled.plan) if name != own_name}
    versions: dict[str, Collection[str | None] | None] = {name: versions_of(it) for name, it in found.items() if it}

    async def read(name: str) -> None:
        try:
            async with asyncio.timeout(_READ_SECONDS):
                child = await store.get(WORKFLOW, namespace, name)
        except (StoreError, TimeoutError):
            return
        versions[name] = versions_of(child) if child else None

    await asyncio.gather(*map(read, [name for name in found if name not in versions][:_READ_CHILDREN]))
    missing = unknown_children(compiled.plan, versions, f"namespace {namespace!r}", "apply it before a run needs it")
    traces = await runner.run(namespace, compiled.plan.fingerprint, lambda: list(stored_traces(workflow)))
    return [*compiled.warnings, *traces, *missing]
