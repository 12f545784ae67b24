"""The child runs and the nodes that one attempt of an action adds."""

from collections.abc import Mapping, Sequence
from typing import get_args

from pydantic import TypeAdapter, ValidationError

from stepwell.actions.base import Action, FinalError, InvalidActionError, NodeMode, RetryableError
from stepwell.api import limits
from stepwell.api.names import is_object_name
from stepwell.api.nodes import Node
from stepwell.api.steps import ChildWorkflow, checked_key
from stepwell.api.values import BadValueError, Object, check_storable, check_value
from stepwell.engine.definition.nodes import InvalidNodesError, in_order
from stepwell.engine.definition.problems import field_problems, summarise
from stepwell.engine.plan.catalog import Catalog
from stepwell.engine.plan.step_path import in_scope
from stepwell.engine.rules.effects import Attempt
from stepwell.engine.rules.nodes import INVALID_NODES
from stepwell.engine.state.reports import Batch
from stepwell.runtime.executors.redaction import Redactor
from stepwell.runtime.storage.child_runs import ChildRefusedError, child_name, ensure_child
from stepwell.runtime.store import Store, StoreError

_NODES = TypeAdapter(list[Node])


class ActionSpawns:
    def __init__(self, attempt: Attempt, actions: Mapping[str, Action], store: Store, redactor: Redactor) -> None:
        self._attempt, self._actions, self._store, self._redactor = attempt, actions, store, redactor
        self.batches: dict[str, Batch] = {}

    async def start_child(self, key: str, workflow: str, given: Object, version: str | None) -> str:
        try:
            name = child_name(self._attempt, checked_key(key), "key", key, "")
            if not is_object_name(workflow):
                raise ValueError(f"{workflow[:80]!r} is not a Workflow's name; use lower-case letters, digits and `-`")
            wanted = ChildWorkflow(name=workflow, version=version, wait=False)
            check_storable(given)
            check_value(given, limits.RUN_INPUT_BYTES)
        except BadValueError as error:
            raise InvalidActionError(f"start_child: {error.describe('input')}") from None
        except ValueError as error:
            raise InvalidActionError(f"start_child: {error}") from None
        try:
            await ensure_child(self._store, self._attempt, name, wanted, self._redactor.value(given))
        except ChildRefusedError as error:
            raise FinalError(str(error), reason="ChildRefused") from None
        except StoreError as error:
            raise RetryableError(f"cannot create the child run: {error}", reason="ChildUnavailable") from None
        return name

    def add_nodes(self, key: str, nodes: Sequence[Node | Object], mode: NodeMode) -> list[str]:
        if mode not in get_args(NodeMode):
            raise InvalidActionError(
                f"add_nodes: there is no mode {mode!r}; use one of: {', '.join(get_args(NodeMode))}"
            )
        batch = Batch(key, self._checked(nodes), mode == "schedule")
        if mode != "preview" and batch.nodes and self.batches.setdefault(key, batch) != batch:
            raise FinalError(
                f"other nodes were added under the key {key!r}; give these their own", reason=INVALID_NODES
            )
        return [in_scope(key, node.name) for node in batch.nodes]

    def _checked(self, nodes: Sequence[Node | Object]) -> tuple[Node, ...]:
        catalog = Catalog({name: action.signature for name, action in self._actions.items()})
        try:
            parsed = _NODES.validate_python(list(nodes))
            for node in parsed:
                check_storable(node.input)
            clean = [
                node.model_copy(update={"input": self._redactor.value(node.input)}).model_copy(deep=True)
                for node in parsed
            ]
            return tuple(in_order(clean, catalog, self._attempt.secrets))
        except ValidationError as error:
            message = summarise(field_problems(Node, error, ("nodes",)))
        except BadValueError as error:
            message = error.describe("a node's input")
        except InvalidNodesError as error:
            message = str(error)
        raise FinalError(message, reason=INVALID_NODES)
