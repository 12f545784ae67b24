"""Creates child runs. A child's name follows from who starts it, so asking again finds the same one."""

from collections.abc import Awaitable, Callable

from stepwell.api import limits
from stepwell.api.buckets import BUCKET_LABEL, as_bucket
from stepwell.api.names import PARENT_LABEL, RUN, RUN_LABEL, WORKFLOW_LABEL, generated_name, status_of
from stepwell.api.run import FINAL_PHASES
from stepwell.api.steps import ChildWorkflow
from stepwell.api.values import Object
from stepwell.engine.rules.effects import Attempt
from stepwell.engine.state.run import RunState
from stepwell.runtime.store import AlreadyExistsError, InvalidError, Store


class ChildRefusedError(Exception):
    """Asking again would not help. The text says why."""


def child_name(attempt: Attempt, hint: str, *identity: str | int) -> str:
    return generated_name(f"{attempt.run.name[:24]}-{hint}", attempt.run.uid, *identity)


def parent_of(run: Object) -> Object:
    return run["spec"].get("parent") or {}


def is_finished(run: Object) -> bool:
    return status_of(run).get("phase") in FINAL_PHASES


async def is_irreversible(name: str, state_of: Callable[[str], Awaitable[RunState | None]]) -> bool:
    """Whether that run, or one that descends from it, has begun an irreversible step."""
    family = [name]
    for member in family:  # The list grows meanwhile.
        if state := await state_of(member):
            if state.has_begun_irreversible:
                return True
            family += (step.last_child for step in state.steps.values() if step.last_child)
    return False


async def find_child(store: Store, attempt: Attempt, name: str) -> Object | None:
    run = await store.get(RUN, attempt.run.namespace, name)
    is_ours = run and parent_of(run).get("uid") == attempt.run.uid and "deletionTimestamp" not in run["metadata"]
    return run if is_ours else None


async def ensure_child(store: Store, attempt: Attempt, name: str, wanted: ChildWorkflow, given: Object) -> Object:
    if attempt.depth >= limits.CHILD_DEPTH:
        raise ChildRefusedError(
            f"this child would pass the limit of {limits.CHILD_DEPTH} levels; look for Workflows that start each other"
        )
    try:
        return await store.create(RUN, _manifest(attempt, name, wanted, given))
    except InvalidError as error:
        raise ChildRefusedError(f"the child run was refused: {error}") from None
    except AlreadyExistsError:
        if child := await find_child(store, attempt, name):
            return child
        raise ChildRefusedError(
            f"the name {name!r} is taken by a run that is not this one's child; delete it"
        ) from None


def _manifest(attempt: Attempt, name: str, wanted: ChildWorkflow, given: Object) -> Object:
    run = attempt.run
    parent = {"run": run.name, "uid": run.uid, "step": attempt.step.name, "depth": attempt.depth + 1}
    return {
        "metadata": {
            "namespace": run.namespace,
            "name": name,
            "labels": {
                PARENT_LABEL: run.name,
                WORKFLOW_LABEL: wanted.name,
                RUN_LABEL: name,
                BUCKET_LABEL: as_bucket(attempt.bucket),
            },
            # A child that nobody waits for may outlive its parent.
            **({"ownerReferences": [run.as_owner(RUN)]} if wanted.wait else {}),
        },
        "spec": {
            "workflow": wanted.name,
            **({"version": wanted.version} if wanted.version else {}),
            "input": given,
            "parent": parent
            | {"waits": wanted.wait, "cleanup": attempt.is_cleanup, "startedBy": list(attempt.starters)},
            **({"metadata": attempt.metadata} if attempt.metadata else {}),
        },
    }
