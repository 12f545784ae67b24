"""Starts the runs, and signals, cancels and evicts as their cases say. A failed request is repeated."""

import threading
import time
from collections.abc import Callable
from functools import partial

from urllib3.exceptions import HTTPError

from stepwell.api.run import FINAL_PHASES
from tests.chaos.cases import Await, Cancel, Case, Evict, Send
from tests.chaos.environment import Environment
from tests.chaos.faults import EVICT, Injection
from tests.chaos.service import now
from tests.support.api import RefusedError, path_of

_RETRY_SECONDS = 180
_GAP_SECONDS = 0.06
_UNFINISHED = ",".join(f"status.phase!={phase.value}" for phase in FINAL_PHASES)


class Users:
    def __init__(self, environment: Environment, injections: list[Injection]) -> None:
        self._environment, self._namespace, self._injections = environment, environment.namespace, injections
        self._connections = threading.Semaphore(8)
        self._threads: list[threading.Thread] = []
        self.problems: list[str] = []

    def begin(self, cases: list[Case]) -> float:
        """Start the runs one after another, in the background. Returns the seconds that this will take."""
        for place, case in enumerate(cases):
            self._threads.append(timer := threading.Timer(place * _GAP_SECONDS, self._run_case, [case]))
            timer.daemon = True
            timer.start()
        return len(cases) * _GAP_SECONDS

    def are_done(self) -> bool:
        return not any(thread.is_alive() for thread in self._threads)

    def has_at_most_unfinished(self, count: int) -> bool:
        path = path_of("WorkflowRun", self._namespace.name)
        return len(self._namespace.api.call("GET", path, fieldSelector=_UNFINISHED)["items"]) <= count

    def _run_case(self, case: Case) -> None:
        namespace, names = self._namespace, iter(case.signals)
        try:
            self._retry(partial(namespace.start, case.workflow, case.name, input=case.input))
            for move in case.moves:
                match move:
                    case Await(label):
                        self._environment.service.arrival(case.name, label).wait()
                    case Send(spec):
                        sender = self._environment.approvers.get(spec.get("actor", ""), namespace)
                        spec = spec | {"run": case.name}
                        self._retry(partial(sender.create, "WorkflowSignal", next(names), spec=spec))
                    case Cancel():
                        self._retry(partial(namespace.patch, "WorkflowRun", case.name, {"spec": {"cancel": True}}))
                    case Evict():
                        self._retry(partial(self._evict, case.name))
        except (RefusedError, HTTPError) as error:
            self.problems.append(f"{case.name}: the API server did not take a request: {error}")

    def _evict(self, run: str) -> None:
        for pod in self._namespace.list("Pod", f"stepwell.dev/run={run},stepwell.dev/attempt=1"):
            if pod["status"]["phase"] not in ("Succeeded", "Failed"):
                name, began = pod["metadata"]["name"], now()
                eviction = {"apiVersion": "policy/v1", "kind": "Eviction", "metadata": {"name": name}}
                self._namespace.api.call("POST", path_of("Pod", self._namespace.name, name, "eviction"), eviction)
                self._injections.append(Injection(EVICT, began, now(), run))

    def _retry(self, request: Callable[[], object]) -> None:
        deadline = time.monotonic() + _RETRY_SECONDS
        while True:
            try:
                with self._connections:
                    request()
                return
            except (RefusedError, HTTPError) as error:
                status = getattr(error, "status", None)
                if status == 409 and "already exists" in str(error):  # Only the reply was lost.
                    return
                if status in (400, 422) or time.monotonic() > deadline:
                    raise
            time.sleep(0.5)
