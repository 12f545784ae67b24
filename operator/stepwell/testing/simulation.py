"""The entry point of `stepwell.testing`: an in-memory operator with a Workflow, its fakes and a virtual clock."""

import asyncio
import contextlib
import itertools
import uuid
from collections.abc import Callable, Iterable, Mapping
from datetime import datetime
from typing import TypeVar

from stepwell.actions import loading
from stepwell.actions.base import Span
from stepwell.actions.guard import AddressGuard
from stepwell.actions.registry import Registry
from stepwell.api.durations import to_datetime
from stepwell.api.values import Object
from stepwell.engine.definition.problems import suggest
from stepwell.engine.expressions import cel
from stepwell.engine.rules.effects import AttemptKind
from stepwell.local.errors import SetupError
from stepwell.local.session import Session
from stepwell.testing.executors import (
    FakeCallExecutor,
    FakeJobExecutor,
    FakeRegistry,
    FakingActionExecutor,
    MissingConnector,
)
from stepwell.testing.run import TESTER, Run
from stepwell.testing.sources import Source, read_workflow
from stepwell.testing.timeline import Timeline, duration, instant

T = TypeVar("T")


class _InlineRunner:
    """A test trusts its own expressions, so they are evaluated here and not in the sandbox's processes."""

    evaluate = staticmethod(cel.evaluate)

    async def run(self, namespace: str, definition: str, work: Callable[[], T], **_: object) -> T:
        return work()


def _load(actions: Iterable[loading.Source]) -> Registry:
    if isinstance(actions, str) or not isinstance(actions, Iterable):
        raise SetupError(f"actions must be a list; write actions=[{actions!r}]")
    return Registry(actions)


class Simulation:
    """Use it in a `with` block. Each source is a path, YAML text, or a dict: a whole resource, or a Workflow's spec."""

    def __init__(
        self,
        *sources: Source,
        workflow: str | None = None,
        fakes: Mapping[str, object] | None = None,
        actions: Iterable[loading.Source] = (),
        connectors: Mapping[str, object] | None = None,
        secrets: Mapping[str, Mapping[str, str]] | None = None,
        start: datetime | str = "2030-01-01T00:00:00Z",
        max_wakeups: int = 5000,
    ) -> None:
        self._registry, self._connectors = _load(actions), dict(connectors or {})
        self._selection = read_workflow(sources, secrets or {}, workflow, self._registry.catalog)
        self._fakes, self._start, self._max_wakeups = fakes or {}, instant("start", start), max_wakeups
        self._is_open = False

    def __enter__(self) -> "Simulation":
        with contextlib.suppress(RuntimeError):
            asyncio.get_running_loop()
            raise SetupError("a Simulation runs an event loop of its own; write the test with `def`, not `async def`")
        # An attempt's jitter and its default key follow from the run's UID, and must be the same each time.
        numbers = itertools.count(1)
        self._timeline = Timeline(self._start, self._max_wakeups)
        self._session = Session(self._selection, self._timeline.now, new_uid=lambda: uuid.UUID(int=next(numbers)))
        self._operator = contextlib.AsyncExitStack()
        self._crashes, self._is_open = 0, True
        try:
            self._fake_registry = FakeRegistry(self._session, self._registry, self._fakes, self._timeline)
            self._selection.reachable_plans(lambda workflow, step: not self._fake_registry.has_fake(workflow, step))
            self._jobs, self._calls = FakeJobExecutor(self._fake_registry), FakeCallExecutor(self._fake_registry)
            self._timeline.do(self._boot)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._is_open = False
        self._timeline.close(self._operator.aclose)

    @property
    def now(self) -> datetime:
        self._check_open()
        return to_datetime(self._timeline.now())

    def start(
        self,
        given: Object | None = None,
        *,
        schedule: Object | None = None,
        by: str = TESTER,
        priority: int | None = None,
        workflow: str | None = None,
        labels: Mapping[str, str] | None = None,
        metadata: dict[str, str] | None = None,
    ) -> Run:
        """Create a run with that input, and do all that takes no time. `workflow` names another of the sources."""
        self._check_open()
        if (workflow := workflow or self._selection.name) not in (plans := self._selection.plans):
            raise SetupError(f"start: workflow={workflow!r} is not in the sources; {suggest(workflow, plans)}")
        spec = {"workflow": workflow, "input": given, "schedule": schedule, "priority": priority, "metadata": metadata}
        return Run.submit(self._session, self._fake_registry, spec, by, labels)

    def restart_operator(self, *, down_for: Span = "0s") -> None:
        """Kill it now. The next one starts once that much time has passed."""
        self._check_open()
        back_at = self._timeline.now() + duration("down_for", down_for)
        self._crashes = crash = self._crashes + 1

        async def return_unless_killed_again() -> None:
            if self._crashes == crash:
                await self._boot()

        self._timeline.do(self._operator.aclose)
        self._timeline.do(return_unless_killed_again, back_at)

    def deploy(self, actions: Iterable[loading.Source], *, down_for: Span = "0s") -> None:
        """Restart the operator with these actions and programs in place of all that it had."""
        self._check_open()
        self._registry = _load(actions)
        self._fake_registry.registry = self._registry
        self.restart_operator(down_for=down_for)

    def _check_open(self) -> None:
        if not self._is_open:
            raise SetupError("the Simulation is not running; use it inside `with Simulation(...) as simulation:`")

    async def _boot(self) -> None:
        missing = {name: MissingConnector(name, self._timeline) for name in self._registry.connector_names}
        connecting = self._registry.connect(AddressGuard(), missing | self._connectors)
        connected = await self._operator.enter_async_context(connecting)
        actions = self._calls.actions = FakingActionExecutor(
            connected, self._connectors, self._fake_registry, self._session.store
        )
        executors = {AttemptKind.ACTION: actions, AttemptKind.JOB: self._jobs, AttemptKind.EXTERNAL: self._calls}
        serving = self._session.serving(
            actions.catalog, self._registry.programs, executors, _InlineRunner(), self._calls.for_child
        )
        await self._operator.enter_async_context(serving)
