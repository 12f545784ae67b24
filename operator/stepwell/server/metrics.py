"""Counts what the process has done, across changes of leader. No label names a run, which would add endless series."""

from collections.abc import Iterator, Mapping, Sequence

from prometheus_client import CollectorRegistry, Counter, Histogram, Metric, ProcessCollector, disable_created_metrics

from stepwell.api.durations import parse_duration
from stepwell.api.names import Ref
from stepwell.api.run import FINAL_PHASES, Lateness, RunPhase
from stepwell.api.signal import DELIVERED, REJECTED
from stepwell.api.values import Object
from stepwell.engine.state import facts
from stepwell.engine.state.run import RunState
from stepwell.kube.admission.handlers import WEBHOOKS
from stepwell.kube.replies import is_api_fault
from stepwell.runtime.ports import Clock

WORKFLOW_LABELS = ("namespace", "workflow")
_SECONDS = (0.01, 0.05, 0.25, 1, 5, 30, 120, 600, 3600, 6 * 3600, 24 * 3600)
_KEPT_AFTER_LAST_USE = parse_duration("1h")

_RUN_REASONS = (
    *("StepFailed", "Timeout", "InvalidInput", "InvalidOutput", "InvalidWorkflow", "WorkflowNotFound"),
    *("NoRouteMatched", "ExpressionError", "StateNotStored", "CompensationFailed", "UnsafeReplay"),
    *("ProgramFailed", "InvalidProgram", "ConcurrencyDeadlock"),
)
_STEP_REASONS = ("Timeout", "ExpressionError", "InvalidInput", "InvalidOutput", "OutputRejected")
_REASONS_BY_KIND = {
    "approval": ("Rejected",),
    "workflow": ("ChildFailed", "ChildRefused", "ChildDeleted"),
    "external": ("Failed", "ActionCrashed"),
    "action": ("Failed", "HttpError", "ActionCrashed", "SecretUnavailable", "RecoveryBudgetExceeded"),
    "program": ("SideEffectFailed", "UnknownAction", "UnknownJob", "UnknownCompensation", "Forbidden"),
    "job": (
        *("JobFailed", "OOMKilled", "Evicted", "NodeLost", "PodDeleted", "JobDeleted", "JobRejected", "OutputLost"),
        *("ImagePullFailed", "PodNotCreated", "PodNotStarted", "Unschedulable", "ShellInjection"),
    ),
}


class Metrics:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        disable_created_metrics()  # They would double the number of series.
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self._by_workflow: list[Counter | Histogram] = []
        self._last_used: dict[tuple[str, str], int] = {}
        self._prepared: dict[tuple[str, str], object] = {}

        self._started = self._counter("runs_started", "Runs that left Pending.")
        self._finished = self._counter("runs_finished", "Runs that reached a final phase.", "phase")
        self._run_failures = self._counter("run_failures", "Runs that failed.", "reason")
        self._step_failures = self._counter("step_failures", "Steps that failed for good.", "reason")
        self._retries = self._counter("step_retries", "Attempts that failed and were tried again.")
        self._missed = self._counter("deadlines_missed", "Steps that passed their deadline.")
        self._signals = self._counter("signals", "Signals that reached an unfinished run.", "phase")
        self._run_seconds = self._histogram("run_duration_seconds", "From a run's start to its end.")
        self._step_seconds = self._histogram("step_duration_seconds", "From a step's first attempt to its end.")

        def counter(name: str, about: str, *labels: str) -> Counter:
            return Counter(f"stepwell_{name}", about, labels, registry=self.registry)

        self._errors = counter("reconcile_errors", "Times that a run could not be moved on.")
        self._requests = counter("api_requests", "Calls to the API server. Code 0 is no reply.", "method", "code")
        self._api_errors = counter("api_errors", "Calls to the API server that got no reply, 401, 403, 429 or 5xx.")
        self._reviews = counter("admission_reviews", "Requests that a webhook answered.", "webhook", "allowed")
        for webhook in WEBHOOKS:
            for allowed in ("true", "false"):
                self._reviews.labels(webhook, allowed)

    def by_workflow(self, specs: Mapping[tuple[str, str], Object]) -> Iterator[Metric]:
        """The series of these Workflows, at zero if need be, and of others that were used within the last hour."""
        self._match(specs)
        return (family for metric in self._by_workflow for family in metric.collect())

    def count_request(self, method: str, status: int) -> None:
        self._requests.labels(method, status).inc()
        if is_api_fault(status):
            self._api_errors.inc()

    def count_review(self, webhook: str, allowed: bool) -> None:
        self._reviews.labels(webhook, str(allowed).lower()).inc()

    def _match(self, specs: Mapping[tuple[str, str], Object]) -> None:
        now = self._clock()
        for labels, spec in specs.items():
            self._last_used[labels] = now
            if self._prepared.get(labels) is not spec:
                self._prepared[labels] = spec
                self._prepare(labels, spec)
        for labels in [labels for labels, at in self._last_used.items() if now - at > _KEPT_AFTER_LAST_USE]:
            del self._last_used[labels]
            self._prepared.pop(labels, None)
            for metric in self._by_workflow:
                metric.remove_by_labels(dict(zip(WORKFLOW_LABELS, labels, strict=True)))

    def stored(self, run: Ref, workflow: str, new_facts: Sequence[facts.AnyFact], state: RunState) -> None:
        labels = run.namespace, workflow
        self._last_used[labels] = state.at
        for fact in new_facts:
            if isinstance(fact, facts.StepSucceeded | facts.StepFailed):
                began = state.step(fact.step).started_at or fact.at
                self._step_seconds.labels(*labels).observe((fact.at - began) / 1000)
            match fact:
                case facts.RunStarted():
                    self._started.labels(*labels).inc()
                case facts.StepFailed():
                    self._step_failures.labels(*labels, fact.error.reason).inc()
                case facts.RetryScheduled():
                    self._retries.labels(*labels).inc()
                case facts.DeadlineChanged(state=Lateness.OVERDUE | Lateness.ESCALATED):
                    self._missed.labels(*labels).inc()
                case facts.SignalFact():
                    phase = REJECTED if isinstance(fact, facts.SignalRejected) else DELIVERED
                    self._signals.labels(*labels, phase).inc()
                case facts.RunFinished():
                    self._finished.labels(*labels, fact.phase).inc()
                    if fact.phase is RunPhase.FAILED:
                        self._run_failures.labels(*labels, fact.reason).inc()
                    if state.start:
                        self._run_seconds.labels(*labels).observe((fact.at - state.start.at) / 1000)

    def troubled(self, run: Ref, error: Exception) -> None:
        self._errors.inc()

    def _prepare(self, labels: tuple[str, str], spec: Object) -> None:
        kinds = {kind for step in spec.get("steps", []) for kind in step}
        if spec.get("program"):
            kinds = _REASONS_BY_KIND.keys() - {"approval"}
        step_reasons = [*_STEP_REASONS, *(reason for kind in kinds for reason in _REASONS_BY_KIND.get(kind, ()))]
        for counter in (self._started, self._retries, self._missed):
            counter.labels(*labels)
        for counter, values in (
            (self._finished, FINAL_PHASES),
            (self._signals, (DELIVERED, REJECTED)),
            (self._run_failures, _RUN_REASONS),
            (self._step_failures, step_reasons),
        ):
            for value in values:
                counter.labels(*labels, value)

    def _counter(self, name: str, about: str, *labels: str) -> Counter:
        counter = Counter(f"stepwell_{name}", about, (*WORKFLOW_LABELS, *labels), registry=None)
        self._by_workflow.append(counter)
        return counter

    def _histogram(self, name: str, about: str) -> Histogram:
        histogram = Histogram(f"stepwell_{name}", about, WORKFLOW_LABELS, registry=None, buckets=_SECONDS)
        self._by_workflow.append(histogram)
        return histogram
