"""Prometheus metrics. No label names a run, so the number of series does not grow with use."""

from collections.abc import Callable, Iterator, Mapping, Sequence

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from stepwell.api.names import Ref
from stepwell.api.run import FINAL_PHASES, RunPhase
from stepwell.engine import facts
from stepwell.engine.state import RunState
from stepwell.mirror.writer import PostgresMirror

_WORKFLOW = ("namespace", "workflow")
_SECONDS = (0.01, 0.05, 0.25, 1, 5, 30, 120, 600, 3600, 6 * 3600, 24 * 3600)

Census = Callable[[], Mapping[tuple[str, str, RunPhase], int]]


class Metrics:
    def __init__(self) -> None:
        registry = self.registry = CollectorRegistry()
        ProcessCollector(registry=registry)

        def counter(name: str, about: str, *labels: str) -> Counter:
            return Counter(f"stepwell_{name}", about, labels, registry=registry)

        def histogram(name: str, about: str) -> Histogram:
            return Histogram(f"stepwell_{name}", about, _WORKFLOW, registry=registry, buckets=_SECONDS)

        self._started = counter("runs_started", "Runs that left Pending.", *_WORKFLOW)
        self._finished = counter("runs_finished", "Runs that reached a final phase.", *_WORKFLOW, "phase")
        self._failures = counter("step_failures", "Steps that failed for good.", *_WORKFLOW, "reason")
        self._retries = counter("step_retries", "Attempts that failed and were tried again.", *_WORKFLOW, "reason")
        self._errors = counter("reconcile_errors", "Times that a run could not be moved on.")
        self._requests = counter("api_requests", "Calls to the API server. Code 0 is no reply.", "method", "code")
        self._run_seconds = histogram("run_duration_seconds", "From a run's start to its end.")
        self._step_seconds = histogram("step_duration_seconds", "From a step's first attempt to its end.")

    def watch_runs(self, census: Census) -> None:
        self.registry.register(_Unfinished(census))

    def watch_mirror(self, mirror: PostgresMirror) -> None:
        up = Gauge("stepwell_mirror_up", "Whether the last write to Postgres succeeded.", registry=self.registry)
        up.set_function(lambda: mirror.is_up)
        backlog = Gauge("stepwell_mirror_backlog_runs", "Runs with facts not yet in Postgres.", registry=self.registry)
        backlog.set_function(lambda: mirror.backlog)

    def count_request(self, method: str, status: int) -> None:
        self._requests.labels(method, status).inc()

    def stored(self, run: Ref, workflow: str, new_facts: Sequence[facts.AnyFact], state: RunState) -> None:
        labels = run.namespace, workflow
        for fact in new_facts:
            if isinstance(fact, facts.StepSucceeded | facts.StepFailed):
                self._step_seconds.labels(*labels).observe(
                    (fact.at - (state.step(fact.step).started_at or fact.at)) / 1000
                )
            match fact:
                case facts.RunStarted():
                    self._started.labels(*labels).inc()
                    for phase in FINAL_PHASES:
                        self._finished.labels(*labels, phase)
                case facts.StepFailed():
                    self._failures.labels(*labels, fact.error.reason).inc()
                case facts.RetryScheduled():
                    self._retries.labels(*labels, fact.error.reason).inc()
                case facts.RunFinished():
                    self._finished.labels(*labels, fact.phase).inc()
                    if state.start:
                        self._run_seconds.labels(*labels).observe((fact.at - state.start.at) / 1000)

    def troubled(self, run: Ref, error: Exception) -> None:
        self._errors.inc()


class _Unfinished(Collector):
    def __init__(self, census: Census) -> None:
        self._census = census

    def collect(self) -> Iterator[GaugeMetricFamily]:
        family = GaugeMetricFamily("stepwell_runs", "Runs that have not finished.", labels=(*_WORKFLOW, "phase"))
        for labels, count in self._census().items():
            family.add_metric(labels, count)
        yield family
