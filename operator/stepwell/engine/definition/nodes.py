"""Checks the nodes that an action wants to add, as declared steps are checked."""

from collections.abc import Collection, Sequence
from graphlib import CycleError, TopologicalSorter

from pydantic import ValidationError

from stepwell.api import limits
from stepwell.api.nodes import Node
from stepwell.api.values import BadValueError, Path, check_value
from stepwell.engine.definition.actions import find_action
from stepwell.engine.definition.problems import Code, field_problems, summarise
from stepwell.engine.definition.sites import Site
from stepwell.engine.plan.catalog import Catalog


class InvalidNodesError(ValueError):
    """The text names each mistake."""


def in_order(nodes: Sequence[Node], catalog: Catalog, secrets: Collection[str]) -> list[Node]:
    """Each node after those that it waits for. `secrets` are the ones that the Workflow names."""
    if len(nodes) > limits.NODES:
        raise InvalidNodesError(f"{len(nodes):,} nodes are over the limit of {limits.NODES:,}; use `forEach`")
    site = Site([], (), (), lambda _: False, variables=("error",))
    by_name = {node.name: node for node in nodes}
    seen: set[str] = set()
    for index, node in enumerate(nodes):
        path = ("nodes", index)
        if node.name in seen:
            site.report((*path, "name"), Code.DUPLICATE_STEP, f"the name {node.name!r} is used twice; rename one")
        seen.add(node.name)
        for name in (name for name in node.after if name not in by_name):
            message = f"no node is named {name!r}; {site.suggest(name, by_name)}"
            site.report((*path, "after"), Code.UNKNOWN_STEP, message)
        site.condition(node.retry.when, (*path, "retry", "when"))
        _check_call(node, catalog, secrets, path, site)
    try:
        order = list(TopologicalSorter({node.name: node.after for node in nodes}).static_order())
    except CycleError as error:
        site.report(("nodes",), Code.CYCLE, f"{' → '.join(error.args[1][:10])} wait for each other; remove one `after`")
    if site.problems:
        raise InvalidNodesError(summarise(site.problems))
    return [by_name[name] for name in order]


def _check_call(node: Node, catalog: Catalog, secrets: Collection[str], path: Path, site: Site) -> None:
    if (signature := find_action(node.action, catalog, (*path, "action"), site)) is None:
        return
    where = (*path, "input")
    try:
        check_value(node.input, limits.STEP_INPUT_BYTES)
        signature.parse(node.input)
    except BadValueError as error:
        site.report((*where, *error.path), Code.INVALID_FIELD, f"this {error.problem}")
    except ValidationError as error:
        assert signature.input is not None
        site.problems.extend(field_problems(signature.input, error, where))
    for name in sorted(signature.readable_secrets(node.input).difference(secrets)):
        message = f"the Workflow does not name Secret {name!r}; add it to secrets= of the action that adds the node"
        site.report(where, Code.FORBIDDEN, message)
