"""Carries out a simulation's attempts: by a fake if there is one, else by the real action, and never outside."""

import asyncio
from collections import Counter
from collections.abc import Awaitable, Callable, Mapping
from copy import deepcopy
from dataclasses import replace
from typing import Any, NoReturn

from stepwell.actions.base import Action, ActionContext, Defer, Event, WaitForSignal
from stepwell.actions.builtin import CONNECTORS
from stepwell.api.durations import to_datetime
from stepwell.api.steps import Step
from stepwell.api.values import Json, Object
from stepwell.engine.definition.problems import suggest
from stepwell.engine.plan.catalog import Catalog, Signature
from stepwell.engine.plan.plan import split_item
from stepwell.engine.rules.effects import Attempt
from stepwell.engine.state.reports import Outcome, Report, Success, Update
from stepwell.local.environment import expand
from stepwell.local.errors import SetupError
from stepwell.local.external import as_action, can_serve
from stepwell.local.session import Session
from stepwell.local.specs import has_custom_actions, has_programs, stem
from stepwell.runtime.executors import containers
from stepwell.runtime.executors.action import ActionExecutor
from stepwell.runtime.store import Store
from stepwell.testing.fakes import Exit, play
from stepwell.testing.results import Call
from stepwell.testing.timeline import Timeline

_FAKE_ONLY = Action(Signature())


class Unplugged:
    """Takes the place of a connector that the test has not replaced."""

    def __init__(self, name: str, timeline: Timeline) -> None:
        self.__name, self.__timeline = name, timeline

    def __call__(self, *_: object, **__: object) -> NoReturn:
        self.__timeline.refuse(f"use the connector {self.__name!r}", f" or connectors={{{self.__name!r}: ...}}")

    __getattr__ = __getitem__ = __aenter__ = __aexit__ = __call__


def _names(workflow: str, step: Step, target: str | None = None) -> list[str]:
    """What a fake for the step may be named, the most particular first."""
    own = (step.name, stem(step.name))
    doer = target or step.action or (step.external and step.external.queue) or (step.workflow and step.workflow.name)
    return [*(name for each in own for name in (f"{workflow}.{each}", each)), *([doer] if doer else [])]


class Cast:
    """Which fake plays which step, and the calls that have been made."""

    def __init__(self, session: Session, catalog: Catalog, fakes: Mapping[str, object], timeline: Timeline) -> None:
        self.timeline, self.catalog = timeline, catalog
        self.calls: list[Call] = []
        self._states, self._plans, self._fakes = session.states, session.selection.plans, dict(fakes)
        self._turns: Counter[tuple[str, str]] = Counter()
        self._may_add_nodes = has_custom_actions(self._plans.values())
        self._has_programs = has_programs(self._plans.values())
        if not self._has_programs:
            self._check_names(catalog)

    def _check_names(self, catalog: Catalog) -> None:
        steps = [(workflow, step.spec) for workflow, plan in self._plans.items() for step in plan.steps.values()]
        waiting = {step.name for _, step in steps if step.sleep or step.signal or step.approval}
        known = {
            name
            for workflow, step in steps
            if step.action or step.job or step.workflow or step.external
            for name in _names(workflow, step)
        } | set(catalog if self._may_add_nodes else ())
        for name in (split_item(name)[0] for name in self._fakes):
            if name in known or ("/" in name and self._may_add_nodes):
                continue
            if name in waiting:
                raise SetupError(f"fakes: step {name!r} only waits; use the run's advance(), signal() or approve()")
            raise SetupError(f"fakes: the Workflow has no step or action {name!r}; {suggest(name, known)}")

    def has_fake(self, workflow: str, step: Step) -> bool:
        return any(name in self._fakes for name in _names(workflow, step))

    def plays(self, attempt: Attempt) -> bool:
        return self._fake_name(attempt) is not None

    def _fake_name(self, attempt: Attempt) -> str | None:
        names = _names(attempt.workflow, attempt.step, self._target(attempt))
        return next((name for name in names if name in self._fakes), None)

    def _target(self, attempt: Attempt) -> str | None:
        call = self._states[attempt.run.name].step(attempt.step.name).call
        return call.target if call else None

    def fakes_action(self, action: str) -> bool:
        faked = {split_item(name)[0] for name in self._fakes}
        if self._has_programs and not faked <= self.catalog.keys():
            # It may be the name of a call to any action.
            return True
        return any("/" in name or name == action for name in faked) or any(
            step.spec.action == action and not faked.isdisjoint(_names(workflow, step.spec))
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

    async def perform(self, attempt: Attempt) -> object:
        name = self._fake_name(attempt)
        assert name is not None
        # Each call of a program is a new step, so there the turns are the fake's.
        self._turns[step := (attempt.workflow, name if self._target(attempt) else attempt.step.name)] += 1
        return await self.guarded(play(self._fakes[name], attempt.input, self._turns[step] - 1), Exception)

    async def guarded(self, work: Awaitable[object], *mistakes: type[Exception]) -> object:
        """A test's own mistakes and failed assertions must fail the test, and not merely the step."""
        try:
            return await work
        except (asyncio.CancelledError, GeneratorExit, SystemExit):
            raise
        except BaseException as error:
            # pytest.fail raises no Exception.
            if isinstance(error, mistakes) or not isinstance(error, Exception):
                self.timeline.fail(error)
            raise


class Actions:
    outlives_operator = False

    def __init__(self, actions: Mapping[str, Action], replaced: Mapping[str, object], cast: Cast, store: Store) -> None:
        self._replaced, self._cast, self._store = replaced, cast, store
        self._actions = {
            name: _called(action.signature.pure) if action.signature.pure and cast.fakes_action(name) else action
            for name, action in actions.items()
        }
        self.catalog = Catalog(
            {name: action.signature for name, action in self._actions.items()}, cast.catalog.programs
        )

    async def run(self, attempt: Attempt, show: Callable[[Update], None]) -> Outcome:
        name, timeline = attempt.step.action or "", self._cast.timeline
        action, is_faked = self._actions.get(name, _FAKE_ONLY), self._cast.plays(attempt)
        if not is_faked and name in CONNECTORS and name not in self._replaced:
            # At once, since a missing Secret would fail the step before it came to its connector.
            Unplugged(name, timeline)()

        async def call(context: ActionContext, given: object) -> Any:
            self._cast.record(attempt)
            if not is_faked:
                assert action.call is not None
                return await self._cast.guarded(action.call(context, given), AssertionError)
            ending = await self._cast.perform(attempt)
            if isinstance(ending, Exit):
                timeline.fail(SetupError(f"fakes: step {attempt.step.name!r} is no Job; fail it with a FinalError"))
            if isinstance(ending, Exception):
                raise ending
            return ending

        return await self._runner(self._actions | {name: replace(action, call=call)}).run(attempt, show)

    async def recover(self, attempt: Attempt) -> Report:
        return await self._runner({}).recover(attempt)

    async def release(self, attempt: Attempt) -> None:
        """A cancelled coroutine leaves nothing behind."""

    def _runner(self, actions: Mapping[str, Action]) -> ActionExecutor:
        return ActionExecutor(actions, self._store, self._cast.timeline.now)


def _called(pure: Callable[[Object], Json]) -> Action:
    """The engine applies a pure action itself, where no fake could take its place."""

    async def call(_: ActionContext, given: Object) -> Json:
        return pure(given)

    return Action(Signature(), call)


class Outside:
    """Jobs, workers and faked children. As on a cluster, they go on while the operator is down, and start only once."""

    outlives_operator = True

    def __init__(self, cast: Cast) -> None:
        self._cast = cast
        self._started: dict[tuple[str, str, int, int], asyncio.Task[Report]] = {}
        self.actions: Actions | None = None

    def stand_in(self, attempt: Attempt) -> "Outside | None":
        is_faked_child = attempt.kind == "workflow" and self._cast.plays(attempt)
        return self if is_faked_child or attempt.kind == "external" else None

    async def run(self, attempt: Attempt, show: Callable[[Update], None]) -> Outcome:
        if _identity(attempt) not in self._started:
            self._started[_identity(attempt)] = asyncio.create_task(self._execute(attempt))
        news = (await asyncio.shield(self._started[_identity(attempt)])).news
        assert isinstance(news, Outcome)
        return news

    async def recover(self, attempt: Attempt) -> Report | None:
        task = self._started.get(_identity(attempt))
        return task.result() if task and task.done() else None

    async def release(self, attempt: Attempt) -> None:
        if task := self._started.pop(_identity(attempt), None):
            task.cancel()

    async def _execute(self, attempt: Attempt) -> Report:
        outcome = await (self._job(attempt) if attempt.step.job else self._call(attempt))
        return Report(*attempt.key, self._cast.timeline.now(), outcome, attempt.deferrals)

    async def _job(self, attempt: Attempt) -> Outcome:
        timeline = self._cast.timeline
        if not self._cast.plays(attempt):
            timeline.refuse("start a Job")
        self._cast.record(attempt)
        ending = await self._cast.perform(attempt)
        if isinstance(ending, Exception | Event | Defer | WaitForSignal):
            cause = f"step {attempt.step.name!r} is a Job, which cannot end with {type(ending).__name__}"
            timeline.fail(SetupError(f"fakes: {cause}; give its output, or Exit(CODE) to fail it"))
        return containers.exit_fault(ending.code, ending.log) if isinstance(ending, Exit) else Success(ending)

    async def _call(self, attempt: Attempt) -> Outcome:
        assert self.actions is not None
        external = attempt.step.external
        if external and can_serve(self.actions.catalog, external.queue):
            attempt = as_action(attempt)
        elif external and not self._cast.plays(attempt):
            self._cast.timeline.refuse("wait for a worker", f" or an action named {external.queue!r}")
        return await self.actions.run(attempt, lambda _: None)


def _identity(attempt: Attempt) -> tuple[str, str, int, int]:
    return attempt.run.uid, *attempt.key, attempt.deferrals
