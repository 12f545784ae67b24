"""Claim tokens, and what a run's stored state says of one. Only a token's hash is ever stored."""

import asyncio
import secrets
from dataclasses import dataclass
from typing import NoReturn

from stepwell.api import limits
from stepwell.api.buckets import as_bucket
from stepwell.api.names import RUN, digest, is_object_name
from stepwell.engine.rules.effects import Attempt
from stepwell.engine.state.facts import Failure
from stepwell.runtime.storage.ledger import Ledger, state_text
from stepwell.runtime.store import Store, StoreError


class ClaimLostError(Exception):
    """The token is refused for good, so its worker must stop."""


class TryAgainError(Exception):
    """There is no answer yet. The same call can be repeated."""


@dataclass(frozen=True)
class Queue:
    namespace: str
    name: str

    def hash_of(self, token: str) -> str:
        """A token is good only on the queue that gave it, since that is what its caller was authorised for."""
        return digest(self.namespace, self.name, token)[:32]


@dataclass(frozen=True)
class Receipt:
    """Says that a worker's outcome is stored. `error` is why the attempt failed, which a bad output also causes."""

    error: Failure | None = None


@dataclass(frozen=True)
class Claim:
    hash: str
    worker: str

    def __str__(self) -> str:
        return f"{self.hash} {self.worker}"

    @classmethod
    def parse(cls, text: str | None) -> "Claim | None":
        return cls(*text.split(" ", 1)) if text else None


def new_token(attempt: Attempt) -> str:
    """It names its bucket, run and step, so that an operator that does not know it can pass it on or look it up."""
    return f"{as_bucket(attempt.bucket)}.{secrets.token_urlsafe(24)}:{attempt.run.name}:{attempt.step.name}"


def bucket_of_token(token: str) -> str:
    return as_bucket(token.partition(".")[0])


class StoredClaims:
    def __init__(self, store: Store) -> None:
        self._store = store
        # The workers of a big fan-out all ask at once after a restart, and must not each load its state.
        self._loading, self._last = asyncio.Lock(), Ledger()

    async def refuse(self, queue: Queue, token: str) -> NoReturn:
        """Raise for a token that this operator does not hold: for now if its run has the claim, else for good."""
        _, run, name = (*token.split(":", 2), "", "")[:3]
        if not is_object_name(run) or len(run) > limits.NAME_LENGTH:
            raise ClaimLostError("this is not a claim token; send the `token` that the claim returned")
        try:
            step = (await self._load(queue.namespace, run)).state.step(name)
        except StoreError as error:
            raise TryAgainError(f"cannot read run {run}: {error}") from None
        claim = Claim.parse(step.claim)
        if claim and claim.hash == queue.hash_of(token):
            raise TryAgainError(f"run {run} is not loaded yet")
        cause = f"{step.phase} ({step.reason})" if step.reason else step.phase
        raise ClaimLostError(f"the token holds no claim on step {name} of run {run}, which is {cause}; stop the work")

    async def _load(self, namespace: str, name: str) -> Ledger:
        run = await self._store.get(RUN, namespace, name)
        if run is None or "deletionTimestamp" in run["metadata"]:
            raise ClaimLostError(f"run {name} has been deleted; stop the work")
        async with self._loading:
            if self._last.text != state_text(run):
                self._last = await Ledger.load(self._store, run)
            return self._last
