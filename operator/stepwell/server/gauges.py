"""Computes the gauges from the leader's state at each scrape, so that nothing has to keep them up to date."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping

from prometheus_client import Metric
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from stepwell.api.durations import parse_duration, parse_time
from stepwell.api.names import created_at, status_of
from stepwell.api.run import RunPhase, StepPhase
from stepwell.runtime.manager import Manager
from stepwell.runtime.ports import Clock
from stepwell.runtime.runs.reconciler import RunReconciler
from stepwell.runtime.shard import Shard
from stepwell.runtime.workflows.triggers import trigger_statuses
from stepwell.server.leader import Leader
from stepwell.server.metrics import WORKFLOW_LABELS, Metrics

_UNSTORED_FOR_TOO_LONG = parse_duration("1m")
_TRIGGER_LABELS = (*WORKFLOW_LABELS, "trigger")

Samples = Mapping[tuple[str, ...], float]


class Gauges(Collector):
    def __init__(
        self,
        metrics: Metrics,
        current_leader: Callable[[], Leader | None],
        stall_after: int,
        clock: Clock,
        shard: Shard | None = None,
    ) -> None:
        self._metrics, self._current_leader, self._shard = metrics, current_leader, shard or Shard()
        self._stall_after, self._clock = stall_after, clock

    def collect(self) -> Iterator[Metric]:
        leader, now = self._current_leader(), self._clock()
        known = leader.manager.workflows.known if leader else {}
        yield from self._metrics.by_workflow({labels: each.newest["spec"] for labels, each in known.items()})
        if self._shard.is_alone:
            yield _single("leader", "Whether this replica leads.", leader is not None)
        else:
            yield _gauge("leader", "Whether this replica leads.", ("shard",), {(str(self._shard.index),): bool(leader)})
        yield _single("shards", "How many shards this replica was told of.", self._shard.count)
        if leader is None:
            return
        yield _single("watches_connected", "Whether every watch is connected.", leader.watches.are_connected)
        refused = len(leader.watches.refused_namespaces)
        yield _single("namespaces_refused", "Listed namespaces in which the operator has no rights.", refused)
        yield from self._runs(leader.manager, now)
        if self._shard.is_first:
            yield from _workflows(leader.manager, now)
        work: Samples = {
            (queue.namespace, queue.name, state): len(works)
            for queue, held in leader.external.queues.items()
            if held.waiting or held.claimed  # Any worker can name a queue, but only a step gives it work.
            for state, works in (("waiting", held.waiting), ("claimed", held.claimed))
        }
        yield _gauge("external_work", "Attempts on a queue for outside workers.", ("namespace", "queue", "state"), work)
        if mirror := leader.mirror:
            yield _single("mirror_up", "Whether the last write to Postgres succeeded.", mirror.is_up)
            yield _single("mirror_backlog_runs", "Runs with facts that are not yet in Postgres.", mirror.backlog)
            age = (now - (mirror.waiting_since or now)) / 1000
            yield _single("mirror_backlog_oldest_seconds", "How long the first of them has waited.", age)

    def _runs(self, manager: Manager, now: int) -> Iterator[Metric]:
        by_phase: Counter[tuple[str, ...]] = Counter()
        stalled: Counter[tuple[str, ...]] = Counter(dict.fromkeys(manager.workflows.known, 0))
        pending: dict[tuple[str, ...], float] = dict.fromkeys(manager.workflows.known, 0)
        held: Counter[tuple[str, ...]] = Counter(dict.fromkeys(manager.workflows.known, 0))
        deadlines: Counter[tuple[str, ...]] = Counter()
        for run in manager.unfinished:
            labels, phase = (run.ref.namespace, run.resource["spec"]["workflow"]), run.ledger.state.phase
            by_phase[(*labels, phase)] += 1
            state = run.ledger.state
            # An item or a node has no deadline of its own, so no label names one.
            deadlines.update((*labels, name, late) for name in state.open if (late := state.steps[name].lateness))
            stalled[labels] += self._is_stalled(run, now)
            held[labels] += state.needs_migration
            status = status_of(run.resource)
            # Waiting for a concurrency permit is no fault, however long it takes.
            if phase is RunPhase.PENDING and not status.get("startedAt") and status.get("reason") != "Queued":
                pending[labels] = max(pending.get(labels, 0), (now - created_at(run.resource)) / 1000)
        waits = [now - run.waiting_since for run in manager.unfinished if run.waiting_since]
        yield _gauge("runs", "Runs that have not finished.", (*WORKFLOW_LABELS, "phase"), by_phase)
        yield _gauge("runs_stalled", "Runs that should be moving, and are not.", WORKFLOW_LABELS, stalled)
        yield _gauge(
            "runs_migration_required", "Runs whose program does not match their history.", WORKFLOW_LABELS, held
        )
        yield _gauge(
            "runs_pending_oldest_seconds", "The age of the oldest unqueued Pending run.", WORKFLOW_LABELS, pending
        )
        yield _gauge(
            "step_deadlines", "Open steps that have a deadline.", (*WORKFLOW_LABELS, "step", "state"), deadlines
        )
        yield _single("queue_depth", "Runs that wait for the operator to decide or write.", len(waits))
        yield _single("queue_oldest_seconds", "How long the first of them has waited.", max(waits, default=0) / 1000)

    def _is_stalled(self, run: RunReconciler, now: int) -> bool:
        state = run.ledger.state
        # A step with a timeout may take as long as that says. One that waits for items, a slot or a child does no work.
        steps = (step for name in state.open if (step := state.steps[name]).attempts and not step.child)
        is_executing = any(step.phase is StepPhase.RUNNING and step.deadline is None for step in steps)
        is_unstored = run.waiting_since is not None and now - run.waiting_since > _UNSTORED_FOR_TOO_LONG
        return is_unstored or ((is_executing or state.awaits_stop) and now - state.at > self._stall_after)


def _workflows(manager: Manager, now: int) -> Iterator[Metric]:
    invalid: dict[tuple[str, ...], float] = {}
    lateness, next_slots, successes = dict(invalid), dict(invalid), dict(invalid)
    skipped = CounterMetricFamily(
        "stepwell_trigger_skipped_slots", "Missed slots that were left out.", labels=_TRIGGER_LABELS
    )
    for workflow, known in manager.workflows.known.items():
        invalid[workflow] = any(each["status"] != "True" for each in status_of(known.newest).get("conditions", []))
        for name, trigger in trigger_statuses(known.newest).items():
            labels = (*workflow, name)
            skipped.add_metric(labels, known.skipped_slots[name])
            for field, times in (("nextSlot", next_slots), ("lastSuccess", successes)):
                if field in trigger:
                    times[labels] = parse_time(trigger[field]) / 1000
            lateness[labels] = max(now / 1000 - next_slots.get(labels, now), 0)
    yield _gauge("workflow_invalid", "Whether the Workflow is not Ready.", WORKFLOW_LABELS, invalid)
    yield _gauge("trigger_lateness_seconds", "How overdue the next slot is.", _TRIGGER_LABELS, lateness)
    yield _gauge("trigger_next_slot_timestamp_seconds", "The next slot.", _TRIGGER_LABELS, next_slots)
    yield _gauge(
        "trigger_last_success_timestamp_seconds", "When a run of it last succeeded.", _TRIGGER_LABELS, successes
    )
    yield skipped


def _gauge(name: str, about: str, labels: tuple[str, ...], samples: Samples) -> Metric:
    family = GaugeMetricFamily(f"stepwell_{name}", about, labels=labels)
    for values, value in samples.items():
        family.add_metric(values, value)
    return family


def _single(name: str, about: str, value: float) -> Metric:
    return _gauge(name, about, (), {(): value})
