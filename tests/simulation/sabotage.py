"""Faults put into the runtime on purpose, to show that the simulation finds them."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple
from unittest.mock import patch

from stepwell.engine.rules import attempts
from stepwell.engine.rules.effects import running_attempts
from stepwell.runtime.concurrency.semaphores import Semaphores
from stepwell.runtime.memory_store import MemoryStore
from stepwell.runtime.runs import recovery
from stepwell.runtime.runs.reconciler import RunReconciler
from stepwell.runtime.runs.retention import Retention
from stepwell.runtime.signals.router import SignalRouter
from stepwell.runtime.storage.ledger import Ledger


class Sabotage(NamedTuple):
    owner: object
    attribute: str
    broken: Callable
    """It is given the original, and then the arguments."""
    rule: str
    """What the simulation says is broken."""
    seed: int
    """One that shows it. A change to the runtime may shift a seed's faults, so the test goes on to the next ones."""

    def patch(self):
        original = getattr(self.owner, self.attribute)
        return patch.object(self.owner, self.attribute, lambda *given, **named: self.broken(original, *given, **named))


async def _act_before_writing(decide, run):
    decision, inputs = await decide(run)
    if run.stored.plan and decision.facts:
        run.dispatcher.match(running_attempts(run.ref, run.stored.plan, decision.state))
    return decision, inputs


def _write_without_fence(write_status, store, kind, resource, status):
    newest = store.peek(kind, resource["metadata"]["namespace"], resource["metadata"]["name"])
    is_same = newest and all(newest["metadata"][key] == resource["metadata"][key] for key in ("uid", "generation"))
    return write_status(store, kind, newest if is_same else resource, status)


def _drop_unmirrored_facts(extended, ledger, store, run, state, facts, _mirrored, **named):
    return extended(ledger, store, run, state, facts, ledger.state.seq, **named)


def _delete_before_mirroring(add, retention, resource, ledger=None):
    services, retention._services = retention._services, replace(retention._services, mirror=None)
    add(retention, resource, ledger)
    retention._services = services


def _forget_holders(_adopt_lease, _semaphores, queue, lease):
    queue.lease = lease


def _forget_receipts(pending, *arguments):
    signals = pending(*arguments)
    return signals and replace(signals, unsettled=set())


def _retry_too_little(retry_delay, txn, step, fault):
    return retry_delay(txn, step, fault) if txn.state.step(step.name).attempts == 1 else None


async def _forget_stopped_jobs(_still_stopping, *_):
    return []


SABOTAGE = {
    "act-before-writing": Sabotage(RunReconciler, "_decide", _act_before_writing, "write, then act", 0),
    "no-fence": Sabotage(MemoryStore, "write_status", _write_without_fence, "only a current write", 15),
    "drop-unmirrored-facts": Sabotage(Ledger, "extended", _drop_unmirrored_facts, "fold", 3),
    "delete-before-mirroring": Sabotage(Retention, "add", _delete_before_mirroring, "deletion", 3),
    "forget-slot-holders": Sabotage(Semaphores, "_adopt_lease", _forget_holders, "permits", 0),
    "forget-receipts": Sabotage(SignalRouter, "pending", _forget_receipts, "signals", 38),
    "forget-stopped-jobs": Sabotage(recovery, "still_stopping", _forget_stopped_jobs, "stopping", 62),
    "one-retry-too-few": Sabotage(attempts, "retry_delay", _retry_too_little, "the model", 25),
}
