"""Records the nodes that an action added, in the same write as its success, and says which may start."""

from collections.abc import Sequence

from stepwell.api import limits
from stepwell.api.names import digest
from stepwell.api.nodes import Node
from stepwell.api.run import StepPhase
from stepwell.api.values import Object, to_json
from stepwell.engine.plan.plan import PlannedStep, Role
from stepwell.engine.plan.step_path import in_scope, parse_step
from stepwell.engine.rules.decision import Txn
from stepwell.engine.rules.rendering import state_overflow
from stepwell.engine.state import facts
from stepwell.engine.state.reports import Batch, Fault
from stepwell.engine.state.step import RECORDED

INVALID_NODES = "InvalidNodes"


def refusal(txn: Txn, step: PlannedStep, batches: Sequence[Batch], output_size: int) -> Fault | None:
    if not batches:
        return None
    if step.role is Role.CALL:
        return Fault(INVALID_NODES, "a program's call cannot add nodes; return the work, and let the program call it")
    if step.role is not Role.GRAPH:
        return Fault(INVALID_NODES, "a compensation, a notification or `finally` cannot add nodes; add them in a step")
    if step.spec.cache:
        return Fault(INVALID_NODES, "a cached result would come without its nodes; remove `cache` from this step")
    known = _known(txn)
    for batch in batches:
        if known.get(batch.key, _digest(batch)) != _digest(batch):
            return Fault(INVALID_NODES, f"the run has other nodes under the key {batch.key!r}; give these their own")
    new = [node for batch in batches if batch.key not in known for node in batch.nodes]
    if txn.state.node_count + len(new) > limits.NODES:
        return Fault(INVALID_NODES, f"the run would pass its limit of {limits.NODES:,} nodes; use `forEach`")
    return state_overflow(txn, output_size + sum(map(_size, new)))


def add(txn: Txn, step: PlannedStep, batches: Sequence[Batch]) -> None:
    known = _known(txn) if batches else {}
    own = txn.state.step(step.name).node
    root = own.root if own else parse_step(step.name).base
    for batch in (batch for batch in batches if batch.key not in known):
        identity = _digest(batch)
        for node in batch.nodes:
            name = in_scope(batch.key, node.name)
            added = facts.AddedNode(producer=step.name, root=root, batch=identity, spec=_stored(node))
            txn.record(facts.NodeAdded(step=name, node=added, size=_size(node)))
            if not batch.scheduled:
                txn.record(facts.StepSkipped(step=name, reason=RECORDED))


def is_ready(txn: Txn, name: str) -> bool:
    node, path = txn.state.step(name).node, parse_step(name)
    assert node is not None
    return all(txn.state.step(path.sibling(each)).phase is StepPhase.SUCCEEDED for each in node.spec.get("after", ()))


def _known(txn: Txn) -> dict[str | None, str]:
    return {parse_step(name).scope: step.node.batch for name, step in txn.state.steps.items() if step.node}


def _stored(node: Node) -> Object:
    spec = node.model_dump(mode="json", by_alias=True, exclude_defaults=True)
    if node.retry.within and node.retry.attempt_limit:  # Beside `within`, a limit of 1 is not the default.
        spec["retry"]["maxAttempts"] = node.retry.attempt_limit
    return spec


def _size(node: Node) -> int:
    return len(to_json(node.input).encode())


def _digest(batch: Batch) -> str:
    return digest(batch.scheduled, *sorted(to_json(_stored(node)) for node in batch.nodes))[:16]
