"""Offers `external` steps to outside workers. Pass it to Services both as an executor and as an observer.

The queues are rebuilt from the runs, so they need no storage of their own. A claim and an outcome are answered only
once the run's state holds them. Renewals are kept in memory: the next operator gives each claim its full time again.
"""

import asyncio
from collections import OrderedDict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from cachetools import FIFOCache

from stepwell.api.durations import parse_duration
from stepwell.api.names import Ref
from stepwell.engine.rules.effects import Attempt
from stepwell.engine.state import facts
from stepwell.engine.state.reports import Fault, Outcome, Progress, Update
from stepwell.engine.state.run import RunState
from stepwell.runtime.executors.claims import (
    Claim,
    ClaimLostError,
    Queue,
    Receipt,
    StoredClaims,
    TryAgainError,
    new_token,
)
from stepwell.runtime.ports import Clock, Executor
from stepwell.runtime.store import Store
from stepwell.runtime.tasks import until_set

_WRITE_SECONDS = 10
_REMEMBERED_TOKENS = 10_000
_ENDINGS = (
    facts.StepSucceeded,
    facts.StepFailed,
    facts.RetryScheduled,
    facts.StepCancelled,
    facts.AttemptDeferred,
    facts.SignalAwaited,
)


@dataclass(eq=False)
class Work:
    attempt: Attempt
    queue: Queue
    claim_timeout: int
    show: Callable[[Update], None]
    since: int
    """When it was last offered or claimed."""
    outcome: asyncio.Future[Outcome]
    claim: Claim | None = None
    expiry: asyncio.TimerHandle | None = None
    written: asyncio.Event = field(default_factory=asyncio.Event)
    """Set when what its worker waits for is stored, or never will be."""


@dataclass
class QueueState:
    waiting: OrderedDict[Work, None] = field(default_factory=OrderedDict)
    claimed: dict[str, Work] = field(default_factory=dict)
    """By the hash of the token."""
    polls: OrderedDict[asyncio.Event, None] = field(default_factory=OrderedDict)


class ExternalExecutor(Executor):
    outlives_operator = True

    def __init__(self, store: Store, clock: Clock, obstacle: str | None = None) -> None:
        """`obstacle` says why no worker can come, if that is so."""
        self._clock, self._stored, self._obstacle = clock, StoredClaims(store), obstacle
        self._queues: dict[Queue, QueueState] = {}
        self._works: dict[tuple[str, str], Work] = {}
        self._past: FIFOCache[str, Receipt | str] = FIFOCache(_REMEMBERED_TOKENS)
        self._closed = False

    @property
    def queues(self) -> Mapping[Queue, QueueState]:
        """The queues that have work, or a worker that waits for some."""
        return self._queues

    async def run(self, attempt: Attempt, show: Callable[[Update], None]) -> Outcome:
        spec = attempt.step.external
        assert spec is not None
        queue, outcome = Queue(attempt.run.namespace, spec.queue), asyncio.get_running_loop().create_future()
        work = Work(attempt, queue, parse_duration(spec.claim_timeout), show, self._clock(), outcome)
        if earlier := self._works.get(_key(attempt)):
            self._drop(earlier)
        self._works[_key(attempt)] = work
        if claim := Claim.parse(attempt.claim):
            self._hold(work, claim)
            self._extend(work)
        else:
            self._offer(work)
        try:
            return await work.outcome
        except asyncio.CancelledError:
            self._drop(work)
            raise

    async def release(self, attempt: Attempt) -> None:
        work = self._works.get(_key(attempt))
        if work and (work.attempt.number, work.attempt.deferrals) == (attempt.number, attempt.deferrals):
            self._drop(work)

    def stored(self, run: Ref, workflow: str, new_facts: Sequence[facts.AnyFact], state: RunState) -> None:
        for fact in new_facts if self._works else ():
            if not isinstance(fact, facts.StepFact) or not (work := self._works.get((run.uid, fact.step))):
                continue
            if isinstance(fact, _ENDINGS):
                if work.claim:
                    self._past[work.claim.hash] = _receipt_or_refusal(work, fact)
                self._drop(work)
            elif work.claim and not work.outcome.done() and state.step(fact.step).claim == str(work.claim):
                work.written.set()

    def troubled(self, run: Ref, error: Exception) -> None:
        """Nothing to do: a worker that waits for this run's write times out, and is told to try again."""

    def close(self) -> None:
        """Send every caller on to the next operator."""
        self._closed = True
        for work in list(self._works.values()):
            self._drop(work)
        for state in self._queues.values():
            for poll in state.polls:
                poll.set()

    async def claim(self, queue: Queue, worker: str, wait_seconds: float) -> tuple[str, Work] | None:
        """The oldest waiting work and its token, or None if none comes in time."""
        until = asyncio.get_running_loop().time() + wait_seconds
        while work := await self._next(queue, until):
            token = new_token(work.attempt)
            claim = Claim(queue.hash_of(token), worker)
            self._hold(work, claim)
            work.show(Progress(claim=str(claim), message=f"claimed by {worker}"))
            try:
                await _until_written(work)
            except (TryAgainError, asyncio.CancelledError):
                if work.claim is claim:
                    self._take_back(work, "was never delivered")
                raise
            if work.claim is claim:
                self._extend(work)
                return token, work
        return None

    async def renew(self, queue: Queue, token: str) -> Work:
        found = await self._find(queue, token)
        if isinstance(found, Receipt):
            raise ClaimLostError("the attempt's outcome is stored already; there is nothing to renew")
        if not found.outcome.done():
            self._extend(found)
        return found

    async def give_back(self, queue: Queue, token: str) -> None:
        """Offer the work again now, as if the claim had expired."""
        if not (work := await self.renew(queue, token)).outcome.done():
            self._take_back(work, "was given back")

    async def finish(self, queue: Queue, token: str, outcome: Outcome) -> Receipt:
        """The first outcome that a token brings counts. A repeat gets the same receipt."""
        while isinstance(found := await self._find(queue, token), Work):
            if not found.outcome.done():
                _stop_expiry(found)
                found.written = asyncio.Event()
                found.outcome.set_result(outcome)
            await _until_written(found)
        return found

    async def _find(self, queue: Queue, token: str) -> Work | Receipt:
        self._require_open()
        hashed = queue.hash_of(token)
        if (state := self._queues.get(queue)) and (work := state.claimed.get(hashed)):
            if work.outcome.cancelled():
                raise TryAgainError("the attempt is being stopped")
            return work
        if isinstance(past := self._past.get(hashed), str):
            raise ClaimLostError(f"{past}; stop the work")
        if past is None:
            await self._stored.refuse(queue, token)
        return past

    async def _next(self, queue: Queue, until: float) -> Work | None:
        while True:
            self._require_open()
            state = self._state_of(queue)
            if state.waiting:
                return next(iter(state.waiting))
            poll = asyncio.Event()
            state.polls[poll] = None
            try:
                async with asyncio.timeout_at(until):
                    await poll.wait()
            except TimeoutError:
                return None
            finally:
                # This poll may have been woken for work that it will not take, so wake another.
                state.polls.pop(poll, None)
                self._wake_poll(queue)

    def _offer(self, work: Work, note: str = "") -> None:
        work.since = self._clock()
        waiting = self._state_of(work.queue).waiting
        waiting[work] = None
        waiting.move_to_end(work, last=not note)
        cause = f"; {note or self._obstacle}" if note or self._obstacle else ""
        work.show(Progress(message=f"waiting for a worker on queue {work.queue.name}{cause}"))
        self._wake_poll(work.queue)

    def _hold(self, work: Work, claim: Claim) -> None:
        state = self._state_of(work.queue)
        state.waiting.pop(work, None)
        state.claimed[claim.hash] = work
        work.claim, work.since, work.written = claim, self._clock(), asyncio.Event()

    def _extend(self, work: Work) -> None:
        _stop_expiry(work)
        work.expiry = asyncio.get_running_loop().call_later(work.claim_timeout / 1000, self._take_back, work, "expired")

    def _take_back(self, work: Work, what: str) -> None:
        assert work.claim is not None
        note = f"the claim of {work.claim.worker} {what}"
        self._past[work.claim.hash] = note
        self._unclaim(work)
        self._offer(work, note)

    def _unclaim(self, work: Work) -> None:
        _stop_expiry(work)
        if work.claim:
            del self._queues[work.queue].claimed[work.claim.hash]
        work.claim = None
        work.written.set()

    def _drop(self, work: Work) -> None:
        if self._works.get(_key(work.attempt)) is work:
            del self._works[_key(work.attempt)]
            self._unclaim(work)
            self._queues[work.queue].waiting.pop(work, None)
            self._wake_poll(work.queue)

    def _wake_poll(self, queue: Queue) -> None:
        """Wake one poll if there is work for it, and forget a queue that nothing uses."""
        state = self._state_of(queue)
        if state.waiting and state.polls:
            state.polls.popitem(last=False)[0].set()
        elif not (state.waiting or state.claimed or state.polls):
            del self._queues[queue]

    def _state_of(self, queue: Queue) -> QueueState:
        return self._queues.get(queue) or self._queues.setdefault(queue, QueueState())

    def _require_open(self) -> None:
        if self._closed:
            raise TryAgainError("this operator no longer leads")


def _key(attempt: Attempt) -> tuple[str, str]:
    return attempt.run.uid, attempt.step.name


def _stop_expiry(work: Work) -> None:
    if work.expiry:
        work.expiry.cancel()


async def _until_written(work: Work) -> None:
    if not await until_set(work.written, _WRITE_SECONDS):
        raise TryAgainError(f"the state of run {work.attempt.run.name} is not stored yet")


def _receipt_or_refusal(work: Work, ending: facts.StepFact) -> Receipt | str:
    """A cancel or a timeout can overtake an outcome on its way to the store."""
    sent = work.outcome.result() if work.outcome.done() and not work.outcome.cancelled() else None
    error = ending.error if isinstance(ending, facts.StepFailed | facts.RetryScheduled) else None
    if isinstance(ending, facts.StepCancelled):
        return "the step was cancelled"
    if error and error.reason == "Timeout" and not (isinstance(sent, Fault) and sent.reason == "Timeout"):
        return "the attempt timed out"
    return Receipt(error) if sent else "the attempt has ended"
