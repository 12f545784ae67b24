"""Lets a run that could start do so only if its Workflow's `concurrency` has a permit for it."""

from collections.abc import Callable

from stepwell.api.names import GROUP, Ref, created_at, labels_of, revision
from stepwell.api.values import Object
from stepwell.engine import decide
from stepwell.engine.plan.plan import Plan
from stepwell.engine.rules import concurrency
from stepwell.engine.rules.decision import Decision
from stepwell.engine.state.run import RunState
from stepwell.runtime.concurrency.leases import Holder, LeaseKey
from stepwell.runtime.concurrency.semaphores import Semaphores
from stepwell.runtime.concurrency.wait_queue import BACKFILL, DEADLOCK, Availability, Request

ARRIVAL_LABEL = f"{GROUP}/arrival"
WAITING_REASONS = {Availability.TAKEN: "Queued", Availability.UNKNOWN: "SlotUnavailable"}


class RunAdmission:
    """One Pending run's place in the queue."""

    def __init__(self, semaphores: Semaphores, run: Object, on_answer: Callable[[], None]) -> None:
        self._semaphores, self._run, self._on_answer = semaphores, Ref.of(run), on_answer
        self._workflow, self._priority = run["spec"]["workflow"], run["spec"].get("priority", 0)
        # A creation time is in whole seconds. Within one, the version that the run was created with tells its age.
        kept = labels_of(run).get(ARRIVAL_LABEL, "")
        arrival = int(kept) if kept.isascii() and kept.isdigit() else revision(run)
        self._age = created_at(run), arrival
        self.labels = {ARRIVAL_LABEL: str(arrival)}
        self.is_queued = False

    def leave(self) -> None:
        self._semaphores.ask_for_run(self._run, None)
        self.is_queued = False

    def decision_unless_admitted(
        self, plan: Plan, key: str, resource: Object, state: RunState, now: int
    ) -> Decision | None:
        """None if the run has its permit."""
        rule, run = plan.spec.concurrency, self._run
        assert rule is not None
        lease_key = LeaseKey(run.namespace, concurrency.lease_name(plan, self._workflow, key), key)
        holder = Holder(run.name, run.uid, self._workflow)
        policy = BACKFILL if resource["spec"].get("backfill") else rule.policy
        request = Request(lease_key, holder, rule.limit, policy, self._priority, self._age, self._on_answer)
        answer, self.is_queued = self._semaphores.ask_for_run(run, request), True
        if answer is None:
            return Decision(state, now)
        if answer.availability is Availability.GRANTED:
            return None
        if answer.availability is Availability.SKIPPED:
            return concurrency.skip(state, plan, now, answer.message)
        if answer.availability is Availability.DEADLOCKED:
            return decide.refuse(state, now, DEADLOCK, answer.message, plan, resource)
        return decide.hold(state, now, WAITING_REASONS[answer.availability], answer.message)
