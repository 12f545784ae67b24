"""The executors of a simulation. They use a step's fake, or else its real action, and never leave the process."""

import asyncio
from abc import abstractmethod
from collections import Counter
from collections.abc import Awaitable, Callable, Mapping
from copy import deepcopy
from dataclasses import replace
from typing import Any, NoReturn

from stepwell.actions.base import Action, ActionContext, Defer, Event, WaitForSignal
from stepwell.actions.builtin import CONNECTORS
from stepwell.actions.registry import Registry, catalog_of
from stepwell.api.durations import to_datetime
from stepwell.api.steps import Step
from stepwell.api.values import Json, Object
from stepwell.engine.definition.problems import suggest
from stepwell.engine.plan.catalog import Catalog, Signature
from stepwell.engine.plan.secret_calls import secret_texts
from stepwell.engine.plan.step_path import parse_step
from stepwell.engine.rules.effects import Attempt, AttemptKind
from stepwell.engine.state.reports import Outcome, Progress, Report, Success, Update
from stepwell.local.environment import expand
from stepwell.local.errors import SetupError
from stepwell.local.external import as_action, can_serve
from stepwell.local.session import Session
from stepwell.local.specs import has_custom_actions, has_programs
from stepwell.runtime.executors import containers
from stepwell.runtime.executors.action import ActionExecutor
from stepwell.runtime.executors.job import BaseJobExecutor
from stepwell.runtime.executors.job_output import declared_types, read_output
from stepwell.runtime.ports import Executor
from stepwell.runtime.store import Store
from stepwell.testing.fakes import Exit, call_fake
from stepwell.testing.results import Call
from stepwell.testing.timeline import Timeline

_FAKE_ONLY = Action(Signature())


class MissingConnector:
    """Fails the test when a step uses a connector that the test has not replaced."""

    def __init__(self, name: str, timeline: Timeline) -> None:
        self.__name, self.__timeline = name, timeline

    def __call__(self, *_: object, **__: object) -> NoReturn:
        self.__timeline.refuse(f"use the connector {self.__name!r}", f" or connectors={{{self.__name!r}: ...}}")

    __getattr__ = __getitem__ = __aenter__ = __aexit__ = __call__


def _fake_names(workflow: str, step: Step, target: str | None = None) -> list[str]:
    """The names that a fake for the step may have, most specific first."""
    own = (step.name, parse_step(step.name).stem)
    callee = target or step.action or (step.external and step.external.queue) or (step.workflow and step.workflow.name)
    return [*(name for each in own for name in (f"{workflow}.{each}", each)), *([callee] if callee else [])]


class FakeRegistry:
    """Finds the fake for a step, and records the calls that steps make."""

    def __init__(self, session: Session, registry: Registry, fakes: Mapping[str, object], timeline: Timeline) -> None:
        self.timeline, self.registry = timeline, registry
        self.calls: list[Call] = []
        self._states, self._plans, self._fakes = session.states, session.selection.plans, dict(fakes)
        self._call_counts: Counter[tuple[str, str]] = Counter()
        self._may_add_nodes = has_custom_actions(self._plans.values())
        self._has_programs = has_programs(self._plans.values())
        if not self._has_programs:
            self._check_names(registry.catalog)

    def _check_names(self, catalog: Catalog) -> None:
        steps = [(workflow, step.spec) for workflow, plan in self._plans.items() for step in plan.steps.values()]
        waiting = {step.name for _, step in steps if step.sleep or step.signal or step.approval}
        known = {
            name
            for workflow, step in steps
            if step.action or step.job or step.workflow or step.external
            for name in _fake_names(workflow, step)
        } | set(catalog if self._may_add_nodes else ())
        for name in (parse_step(name).declared for name in self._fakes):
            if name in known or (parse_step(name).scope and self._may_add_nodes):
                continue
            if name in waiting:
                raise SetupError(f"fakes: step {name!r} only waits; use the run's advance(), signal() or approve()")
            raise SetupError(f"fakes: the Workflow has no step or action {name!r}; {suggest(name, known)}")

    def has_fake(self, workflow: str, step: Step) -> bool:
        return any(name in self._fakes for name in _fake_names(workflow, step))

    def is_faked(self, attempt: Attempt) -> bool:
        return self._fake_name(attempt) is not None

    def _fake_name(self, attempt: Attempt) -> str | None:
        names = _fake_names(attempt.workflow, attempt.step, self._target(attempt))
        return next((name for name in names if name in self._fakes), None)

    def _target(self, attempt: Attempt) -> str | None:
        call = self._states[attempt.run.name].step(attempt.step.name).call
        return call.target if call else None

    def fakes_action(self, action: str) -> bool:
        faked = {parse_step(name).declared for name in self._fakes}
        if self._has_programs and not faked <= self.registry.catalog.keys():
            # A fake that is not named after an action may be named after a call, which can be to any action.
            return True
        return any(parse_step(name).scope or name == action for name in faked) or any(
            step.spec.action == action and not faked.isdisjoint(_fake_names(workflow, step.spec))
            for workflow, plan in self._plans.items()
            for step in plan.steps.values()
        )

    def record(self, attempt: Attempt) -> None:
        variables = (attempt.container or {}).get("env", [])
        call = Call(
            run=attempt.run.name,
            step=attempt.step.name,
            action=attempt.step.action,
            attempt=attempt.number,
            input=deepcopy(attempt.input),
            env={each["name"]: expand(each["value"], {}) for each in variables if "value" in each},
            key=attempt.idempotency_key,
            at=to_datetime(self.timeline.now()),
            target=self._target(attempt),
        )
        self.calls.append(call)

    async def call(self, attempt: Attempt) -> object:
        name = self._fake_name(attempt)
        assert name is not None
        # Each call of a program is a new step, so a program's calls are counted by fake.
        self._call_counts[step := (attempt.workflow, name if self._target(attempt) else attempt.step.name)] += 1
        return await self.failing_test_on(
            call_fake(self._fakes[name], attempt.input, self._call_counts[step] - 1), Exception
        )

    async def failing_test_on(self, work: Awaitable[object], *errors: type[Exception]) -> object:
        """A test's own mistakes and failed assertions must fail the test, and not merely the step."""
        try:
            return await work
        except (asyncio.CancelledError, GeneratorExit, SystemExit):
            raise
        except BaseException as error:
            # pytest.fail raises no Exception.
            if isinstance(error, errors) or not isinstance(error, Exception):
                self.timeline.fail(error)
            raise


class FakingActionExecutor(Executor):
    def __init__(
        self, actions: Mapping[str, Action], replaced: Mapping[str, object], fakes: FakeRegistry, store: Store
    ) -> None:
        self._replaced, self._fakes, self._store = replaced, fakes, store
        self._actions = {
            name: _as_callable(action.signature.pure) if action.signature.pure and fakes.fakes_action(name) else action
            for name, action in actions.items()
        }
        self.catalog = catalog_of(self._actions, fakes.registry.programs)

    async def run(self, attempt: Attempt, show: Callable[[Update], None]) -> Outcome:
        name, timeline = attempt.step.action or "", self._fakes.timeline
        action, is_faked = self._actions.get(name, _FAKE_ONLY), self._fakes.is_faked(attempt)
        if not is_faked and name in CONNECTORS and name not in self._replaced:
            # Fail now, since a missing Secret would fail the step before it used its connector.
            MissingConnector(name, timeline)()

        async def call(context: ActionContext, given: object) -> Any:
            self._fakes.record(attempt)
            if not is_faked:
                assert action.call is not None
                return await self._fakes.failing_test_on(action.call(context, given), AssertionError)
            result = await self._fakes.call(attempt)
            if isinstance(result, Exit):
                timeline.fail(SetupError(f"fakes: step {attempt.step.name!r} is no Job; fail it with a FinalError"))
            if isinstance(result, Exception):
                raise result
            return result

        if is_faked and any(secret_texts(attempt.step.with_, action.signature.secret_places)):
            # A fake needs no Secrets, and the input is not valid without them.
            action = replace(action, signature=replace(action.signature, input=None, secret_places=()))
        return await self._runner(self._actions | {name: replace(action, call=call)}).run(attempt, show)

    async def recover(self, attempt: Attempt) -> Report | None:
        return await self._runner({}).recover(attempt)

    def _runner(self, actions: Mapping[str, Action]) -> ActionExecutor:
        return ActionExecutor(actions, self._store, self._fakes.timeline.now)


def _as_callable(pure: Callable[[Object], Json]) -> Action:
    """Wrap a pure action so that it can be faked. Otherwise the engine would apply it without an executor."""

    async def call(_: ActionContext, given: Object) -> Json:
        return pure(given)

    return Action(Signature(), call)


class _DetachedExecutor(Executor):
    """As on a cluster, its attempts start once and outlive the operator."""

    outlives_operator = True

    def __init__(self, fakes: FakeRegistry) -> None:
        self._fakes = fakes
        self._started: dict[tuple[str, str, int, int], asyncio.Task[Report]] = {}

    async def run(self, attempt: Attempt, show: Callable[[Update], None]) -> Outcome:
        if _attempt_id(attempt) not in self._started:
            self._started[_attempt_id(attempt)] = asyncio.create_task(self._execute(attempt))
        news = (await asyncio.shield(self._started[_attempt_id(attempt)])).body
        assert isinstance(news, Outcome)
        return news

    async def recover(self, attempt: Attempt) -> Report | None:
        task = self._started.get(_attempt_id(attempt))
        return task.result() if task and task.done() else None

    async def release(self, attempt: Attempt) -> None:
        if task := self._started.pop(_attempt_id(attempt), None):
            task.cancel()

    async def _execute(self, attempt: Attempt) -> Report:
        outcome = await self._outcome(attempt)
        return Report(*attempt.key, self._fakes.timeline.now(), outcome, attempt.deferrals)

    @abstractmethod
    async def _outcome(self, attempt: Attempt) -> Outcome: ...


class FakeJobExecutor(_DetachedExecutor, BaseJobExecutor):
    async def _outcome(self, attempt: Attempt) -> Outcome:
        timeline = self._fakes.timeline
        if not self._fakes.is_faked(attempt):
            timeline.refuse("start a Job")
        self._fakes.record(attempt)
        result = await self._fakes.call(attempt)
        if isinstance(result, Exception | Event | Defer | WaitForSignal):
            cause = f"step {attempt.step.name!r} is a Job, which cannot end with {type(result).__name__}"
            timeline.fail(SetupError(f"fakes: {cause}; give its output, or Exit(CODE) to fail it"))
        schema = attempt.step.output_schema
        if isinstance(result, str) and (types := declared_types(schema)) and "string" not in types:
            return read_output(result, schema)
        return containers.exit_fault(result.code, result.log) if isinstance(result, Exit) else Success(result)


class FakeCallExecutor(_DetachedExecutor):
    """Takes the place of outside workers, and of the child runs that a test fakes."""

    actions: FakingActionExecutor | None = None

    def for_child(self, attempt: Attempt) -> Executor | None:
        return self if attempt.kind is AttemptKind.WORKFLOW and self._fakes.is_faked(attempt) else None

    def may_be_running(self, attempt: Attempt, progress: Progress | None, outcome: Outcome | None) -> bool:
        return attempt.kind is AttemptKind.WORKFLOW and outcome is None

    async def _outcome(self, attempt: Attempt) -> Outcome:
        assert self.actions is not None
        external = attempt.step.external
        if external and can_serve(self.actions.catalog, external.queue):
            attempt = as_action(attempt)
        elif external and not self._fakes.is_faked(attempt):
            self._fakes.timeline.refuse("wait for a worker", f" or an action named {external.queue!r}")
        return await self.actions.run(attempt, lambda _: None)


def _attempt_id(attempt: Attempt) -> tuple[str, str, int, int]:
    return attempt.run.uid, *attempt.key, attempt.deferrals
