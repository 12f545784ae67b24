"""Creates child runs. A child's name follows from who starts it, so asking again finds the same one."""

import contextlib

from stepwell.api import limits
from stepwell.api.buckets import BUCKET_LABEL, as_bucket
from stepwell.api.names import PARENT_LABEL, RUN, RUN_LABEL, WORKFLOW_LABEL, generated_name, status_of
from stepwell.api.run import FINAL_PHASES
from stepwell.api.steps import ChildWorkflow
from stepwell.api.values import Object
from stepwell.engine.rules.effects import Attempt
from stepwell.engine.rules.replay_reuse import ALLOW_IT
from stepwell.runtime.storage.relatives import StoredRelatives
from stepwell.runtime.storage.replay_turns import Turn
from stepwell.runtime.store import AlreadyExistsError, ConflictError, InvalidError, Store


class ChildRefusedError(Exception):
    """Asking again would not help. The text says why."""


def child_name(attempt: Attempt, hint: str, *identity: str | int) -> str:
    return generated_name(f"{attempt.run.name[:24]}-{hint}", attempt.run.uid, *identity)


def parent_of(run: Object) -> Object:
    return run["spec"].get("parent") or {}


def is_finished(run: Object) -> bool:
    return status_of(run).get("phase") in FINAL_PHASES


async def find_child(store: Store, attempt: Attempt, name: str) -> Object | None:
    run = await store.get(RUN, attempt.run.namespace, name)
    is_ours = run and parent_of(run).get("uid") == attempt.run.uid and "deletionTimestamp" not in run["metadata"]
    return run if is_ours else None


async def ensure_child(store: Store, attempt: Attempt, name: str, wanted: ChildWorkflow, given: Object) -> Object:
    if attempt.depth >= limits.CHILD_DEPTH:
        raise ChildRefusedError(
            f"this child would pass the limit of {limits.CHILD_DEPTH} levels; look for Workflows that start each other"
        )
    while True:
        with contextlib.suppress(ConflictError):
            await _take_turn(store, attempt, wanted)
            break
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


async def _take_turn(store: Store, attempt: Attempt, wanted: ChildWorkflow) -> None:
    """Two replays can be under way at once, since neither knew at its start which children it would have."""
    replay, step, relatives = attempt.replay, attempt.step.name, StoredRelatives(store, attempt.run.namespace)
    if replay is None or replay.origin is None or attempt.is_cleanup:
        return
    if not await relatives.has_irreversible(await relatives.workflow(wanted.name)):
        return
    turn = await Turn.read(store, attempt.run, replay.origin.uid, step)
    if turn.holder and turn.holder != attempt.run and not replay.allows_irreversible:
        other = await relatives.find(turn.holder.name)
        if other and (other.state.end is None or step in await relatives.irreversible_steps(other)):
            raise ChildRefusedError(
                f"the replay {other.run.name!r} has started a child with an irreversible step here too; {ALLOW_IT}"
            )
    await turn.take()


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
