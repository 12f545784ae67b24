"""The executor for `workflow` steps. It also cancels the children that their parent no longer wants."""

import asyncio
import contextlib
from collections.abc import Callable, Iterator
from functools import partial

from stepwell.api.buckets import PARENT_BUCKET_LABEL, bucket_of
from stepwell.api.durations import parse_time
from stepwell.api.names import RUN, Ref, labels_of
from stepwell.api.run import RunPhase
from stepwell.api.steps import ChildWorkflow
from stepwell.api.values import Object
from stepwell.engine.rules.effects import Attempt
from stepwell.engine.state.reports import Fault, Outcome, Progress, Report, Success, Update
from stepwell.engine.state.run import RunState
from stepwell.runtime.concurrency.stopping import LONGEST_STOP_SECONDS, LOOK_FOR_PODS_SECONDS
from stepwell.runtime.ports import Executor, RunningJobs
from stepwell.runtime.shard import Shard
from stepwell.runtime.signals.addresses import Address
from stepwell.runtime.storage.child_runs import (
    ChildRefusedError,
    child_name,
    ensure_child,
    find_child,
    is_finished,
    parent_of,
)
from stepwell.runtime.storage.ledger import Ledger, open_envelope
from stepwell.runtime.storage.lookups import cancel_run, read_unfinished
from stepwell.runtime.storage.relatives import StoredRelatives
from stepwell.runtime.store import Store, StoreError
from stepwell.runtime.tasks import Tasks, backoff_seconds, until_set
from stepwell.runtime.work_queue import WorkQueue, logging_retries

_OUTPUT_REASONS = ("ExpressionError", "InvalidOutput")
_ADOPTION_SECONDS = 5
_RECHECK_SECONDS = 120
"""For a child on another shard, whose deletion no sweep here would notice."""


class ChildRunExecutor(Executor):
    outlives_operator = True

    def __init__(self, store: Store, tasks: Tasks, shard: Shard, running_jobs: RunningJobs) -> None:
        self._store, self._shard, self._running_jobs = store, shard, running_jobs
        self._followed: dict[Address, set[asyncio.Event]] = {}
        self._unfinished: dict[str, set[Ref]] = {}
        """By their parent's UID."""
        self._parents: dict[Ref, str] = {}
        self._checks: WorkQueue[Ref] = WorkQueue(
            tasks, self._cancel_if_abandoned, logging_retries(lambda run: f"check run {run.namespace}/{run.name}")
        )

    async def run(self, attempt: Attempt, show: Callable[[Update], None]) -> Outcome:
        failures, child = 0, attempt.child
        assert attempt.step.workflow is not None
        while True:
            try:
                # Once it is known, a child that goes missing must not be made again.
                child = child or await self._begin(attempt, attempt.step.workflow)
                show(Progress(child=child))
                return await self._result(attempt, child) if attempt.step.workflow.wait else Success({"run": child})
            except ChildRefusedError as error:
                return Fault("ChildRefused", str(error))
            except StoreError as error:
                show(Progress(reason="ChildUnavailable", message=str(error), child=child))
                await asyncio.sleep(backoff_seconds(failures := failures + 1))

    async def _begin(self, attempt: Attempt, wanted: ChildWorkflow) -> str:
        # The child of an attempt that timed out may still be ending, or have succeeded after all.
        for number in reversed(range(1, attempt.number) if wanted.wait else ()):
            if earlier := await self._stop(attempt, name := _name(attempt, number)):
                if isinstance(_outcome(earlier), Success):
                    return name
                if await StoredRelatives(self._store, attempt.run.namespace).is_irreversible(name):
                    raise ChildRefusedError(
                        f"the child run {name} did not succeed, and another would repeat its irreversible step; "
                        "check what that did, then replay the child"
                    )
                break
        await ensure_child(self._store, attempt, name := _name(attempt, attempt.number), wanted, attempt.input)
        return name

    async def _result(self, attempt: Attempt, name: str) -> Outcome:
        if child := await self._ending(attempt, name):
            return _outcome(child)
        return Fault("ChildDeleted", f"the child run {name} was deleted before its result was taken", retryable=True)

    async def recover(self, attempt: Attempt) -> Report | None:
        """A child that ended in time while no operator watched must not be timed out now."""
        child = await find_child(self._store, attempt, attempt.child) if attempt.child and attempt.deadline else None
        if child is None or not is_finished(child) or not (attempt.step.workflow and attempt.step.workflow.wait):
            return None
        return Report(*attempt.key, parse_time(child["status"]["finishedAt"]), _outcome(child))

    async def release(self, attempt: Attempt) -> None:
        if attempt.step.workflow and attempt.step.workflow.wait:
            name = _name(attempt, attempt.number)
            try:
                # Its cleanup may take any time, or need a permit that its parent holds.
                async with asyncio.timeout(LONGEST_STOP_SECONDS):
                    await self._stop(attempt, name)
            except TimeoutError:
                await self._until_no_pods(attempt.run.namespace, name)

    def may_be_running(self, attempt: Attempt, progress: Progress | None, outcome: Outcome | None) -> bool:
        return outcome is None

    def observe(self, run: Object) -> None:
        ref, parent = Ref.of(run), parent_of(run)
        if is_finished(run):
            self.forget(ref)
            for child in self._unfinished.get(ref.uid, ()):
                self._checks.add(child)
        elif parent and ref not in self._parents:
            self._parents[ref] = parent["uid"]
            self._unfinished.setdefault(parent["uid"], set()).add(ref)
            self._checks.add_after(ref, _ADOPTION_SECONDS)

    def note_move(self, run: Object) -> None:
        """The run has moved to another shard. Its parent's shard goes on observing it."""
        if PARENT_BUCKET_LABEL in labels_of(run) and self._shard.has(bucket_of(run, PARENT_BUCKET_LABEL)):
            self._wake_followers(Ref.of(run))
        else:
            self.forget(Ref.of(run))

    def _wake_followers(self, run: Ref) -> None:
        for ended in self._followed.get((run.namespace, run.name), ()):
            ended.set()

    def forget(self, run: Ref) -> None:
        """It has finished, or is gone."""
        self._wake_followers(run)
        self._checks.cancel_timer(run)
        if parent := self._parents.pop(run, None):
            self._unfinished[parent].discard(run)
            if not self._unfinished[parent]:
                del self._unfinished[parent]

    def close(self) -> None:
        self._checks.close()

    async def _stop(self, attempt: Attempt, name: str) -> Object | None:
        if (child := await find_child(self._store, attempt, name)) and not is_finished(child):
            await self._cancel(Ref.of(child), attempt.run.name)
            child = await self._ending(attempt, name)
        if child is None:  # One that ends has waited for its Pods, but one that is deleted goes before them.
            await self._until_no_pods(attempt.run.namespace, name)
        return child

    async def _until_no_pods(self, namespace: str, run: str) -> None:
        while await self._running_jobs(namespace, run):  # noqa: ASYNC110 - only the cluster knows
            await asyncio.sleep(LOOK_FOR_PODS_SECONDS)

    async def _ending(self, attempt: Attempt, name: str) -> Object | None:
        with self._following((attempt.run.namespace, name)) as ended:
            while (child := await find_child(self._store, attempt, name)) and not is_finished(child):
                await until_set(ended, None if self._shard.owns(child) else _RECHECK_SECONDS)
                ended.clear()
        return child

    @contextlib.contextmanager
    def _following(self, address: Address) -> Iterator[asyncio.Event]:
        followers, ended = self._followed.setdefault(address, set()), asyncio.Event()
        followers.add(ended)
        try:
            yield ended
        finally:
            followers.discard(ended)
            if not followers:
                del self._followed[address]

    async def _cancel(self, ref: Ref, parent: str) -> None:
        note = f"its parent, run {parent}, stopped it"
        await self._store.update(RUN, ref, partial(cancel_run, self._store, note=note))

    async def _cancel_if_abandoned(self, ref: Ref) -> None:
        """Covers an operator that died before it could cancel, and a child whose creation was still on its way."""
        if ref not in self._parents or (ref.namespace, ref.name) in self._followed:
            return
        if (child := await read_unfinished(self._store, ref)) is None:
            return
        link = parent_of(child)
        if (parent := await self._store.get_same(RUN, Ref(ref.namespace, link["run"], link["uid"]))) is None:
            return
        if link.get("waits"):
            step = (await Ledger.load(self._store, parent)).state.step(link["step"])
            is_abandoned = step.has_ended or step.error is not None
        else:
            halt = open_envelope(parent).state.halt
            is_abandoned = halt is not None and halt.outcome is RunPhase.CANCELLED and not link.get("cleanup")
        if is_abandoned:
            await self._cancel(ref, link["run"])


def _name(attempt: Attempt, number: int) -> str:
    """Only a step that waits can need another child, after one has ended badly. So only its names have a number."""
    waits = attempt.step.workflow and attempt.step.workflow.wait
    return child_name(attempt, attempt.step.name, attempt.step.name, number if waits else 0)


def _outcome(child: Object) -> Outcome:
    state, name = open_envelope(child).state, child["metadata"]["name"]
    if state.end and state.end.phase is RunPhase.SUCCEEDED:
        return Success(state.end.output)
    status = child["status"]
    message = f"the child run {name} ended as {status['phase']} ({status.get('reason')}): {status.get('message')}"
    return Fault("ChildFailed", message, retryable=True, work_done=_left_its_work(state))


def _left_its_work(child: RunState) -> bool:
    """Whether a child that failed did all its steps and undid none, since only its `output` or `finally` failed."""
    if (halt := child.halt) is None:
        return bool(child.finalizing or (child.end and child.end.by is None and child.end.reason in _OUTPUT_REASONS))
    return halt.reason in _OUTPUT_REASONS and halt.step is None and child.undoing is None
