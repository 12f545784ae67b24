"""Drives the engine on virtual time, and checks its invariants at every decision.

run = Run(step("a", retry={"maxAttempts": 2}), step("b", after=["a"]))
assert run.fail("a") == ["RetryScheduled a"]
assert run.wake() == ["AttemptStarted a"]
"""

import copy
import itertools

from pydantic import TypeAdapter

from stepwell.actions.builtin import SIGNATURES
from stepwell.api.actors import stamps
from stepwell.api.durations import format_time, parse_duration, parse_time
from stepwell.api.names import REQUEUE_ANNOTATION, Ref
from stepwell.api.steps import STEP_KINDS
from stepwell.api.values import format_path
from stepwell.engine import decide
from stepwell.engine.definition.workflow import compile_workflow
from stepwell.engine.expressions import cel
from stepwell.engine.plan.catalog import Catalog, Signature
from stepwell.engine.rules.decision import Context, Policy
from stepwell.engine.rules.effects import next_wake, running_attempts
from stepwell.engine.rules.replay_history import Source
from stepwell.engine.rules.signals import SignalBatch
from stepwell.engine.state.facts import AnyFact
from stepwell.engine.state.reports import Fault, Report, Success
from stepwell.engine.state.run import RunState, fold
from stepwell.engine.status import project

START = parse_time("2030-01-02T03:04:05Z")
CATALOG = Catalog(SIGNATURES | {"work": Signature()})

_FACTS = TypeAdapter(list[AnyFact])
_SERIALS = itertools.count(1)


def step(name, **fields):
    """Unless it is given a kind, an action that runs until the test reports on it. `with_` stands for `with`."""
    kind = {} if fields.keys() & STEP_KINDS else {"action": "work"}
    return {"name": name, **kind, **{key.rstrip("_"): value for key, value in fields.items()}}


def job(name="a", **fields):
    return step(name, job={"image": "busybox", **fields})


def undoable(name, undo=None, **fields):
    """A step with a compensation, to which `undo` adds fields."""
    return step(name, compensate={"action": "work", **(undo or {})}, **fields)


def route(*to, **fields):
    return {"to": list(to), **fields}


def nested(levels):
    """A value with this many levels of maps."""
    return {"k": nested(levels - 1)} if levels else 1


def problems(*steps, **spec):
    return compile_workflow({"steps": list(steps), **spec}, CATALOG).problems


def mistakes(*steps, **spec):
    """Each problem as `Code path`, without the leading `spec.`."""
    return [f"{each.code} {format_path(each.path).removeprefix('spec.')}" for each in problems(*steps, **spec)]


def evaluated(template, **values):
    """What `template` gives as an output, with `values` as untyped inputs."""
    run = _evaluate(template, values)
    assert run.outcome == "Succeeded", run.status
    return run.status["output"]["v"]


def evaluation_error(template, **values):
    run = _evaluate(template, values)
    assert run.outcome == "Failed ExpressionError"
    return run.status["message"]


def _evaluate(template, values):
    return Run(step("a", action="set"), input={name: {} for name in values}, given=values, output={"v": template})


class Run:
    """A run that has begun. Each input returns the facts that it caused, as `Type step`."""

    def __init__(
        self,
        *steps,
        given=None,
        run=None,
        policy=None,
        uid="uid-1",
        source=None,
        catalog=CATALOG,
        programs=None,
        **spec,
    ):
        self.programs = programs or {}
        compiled = compile_workflow({"steps": list(steps), **spec} if steps else spec, catalog)
        assert compiled.problems == []
        self.plan, self.ref = compiled.plan, Ref("shop", "order-1", uid)
        self.now, self.state, self.facts = START, RunState(), []
        self._context = Context(self.ref, self.plan, cel.evaluate, policy or Policy(), self._new_decider())
        self._folded = RunState()
        self._source = copy.deepcopy(self.plan.source)
        metadata = {"creationTimestamp": format_time(START), "generation": 1, "annotations": {}}
        wanted = self.resource = {
            "metadata": metadata,
            "spec": {"workflow": "order", "input": given or {}, **(run or {})},
        }
        self.began = self._checked(
            lambda: decide.begin(self._context, self.state, wanted, {}, self.now, source), wanted
        )

    def _new_decider(self):
        return self.plan.program and self.programs[self.plan.spec.program].new_decider()

    def ok(self, name, output=None, event="ok"):
        return self.decide(self.report(name, Success(output, event)))

    def fail(self, name, reason="Broken", message="it broke", retryable=True, **details):
        return self.decide(self.report(name, Fault(reason, message, retryable, **details)))

    def report(self, name, news, attempt=None):
        """Made now, about the current attempt, to be handed to `decide` at any later time."""
        state = self.state.step(name)
        return Report(name, attempt or state.attempts, self.now, news, state.deferrals)

    def tell(self, name, news):
        return self.decide(self.report(name, news))

    def signal(self, name, payload=None, **spec):
        """Created now, to be handed to `decide` at any later time."""
        metadata = {"uid": f"signal-{next(_SERIALS)}", "creationTimestamp": format_time(self.now, "seconds")}
        return {"metadata": metadata, "spec": {"run": self.ref.name, "name": name, "payload": payload, **spec}}

    def send(self, name, payload=None, **spec):
        return self.decide(signals=[self.signal(name, payload, **spec)])

    def approve(self, name, actor="ada", payload=None, event="approved", **spec):
        return self.send(name, payload, actor=actor, event=event, **spec)

    def requeue(self, value):
        self.resource["metadata"]["annotations"][REQUEUE_ANNOTATION] = value
        return self.decide()

    def replay(self, mode, allow=False, step=None, given=None, **changes):
        """A new run from this one. `changes` to the Workflow's spec stand for another version."""
        spec = self.plan.source | changes
        wanted = {"replay": {"run": self.ref.name, "from": mode, "step": step, "allowIrreversible": allow}}
        uid, source = f"replay-{next(_SERIALS)}", Source(self.ref, self.state, plan=self.plan)
        return Run(
            *spec.pop("steps", ()),
            given=given,
            run=wanted,
            uid=uid,
            source=source,
            catalog=self.plan.catalog,
            programs=self.programs,
            **spec,
        )

    def edit(self, *reports, by="ada", signals=(), **changes):
        """Change the run's spec. With `by=None`, the webhook is down and records nobody."""
        old, new = self.resource, copy.deepcopy(self.resource)
        new["spec"] |= changes
        new["metadata"]["generation"] += 1
        if by:
            new["metadata"]["annotations"] = {deed: stamp for deed, stamp in stamps(old, new, by).items() if stamp}
        self.resource = new
        return self.decide(*reports, signals=signals)

    def skip(self, duration):
        """Time passes with no decision, as when the operator is down."""
        self.now += parse_duration(duration)

    def wait(self, duration):
        self.skip(duration)
        return self.decide()

    def wake(self):
        self.now = next_wake(self.state)
        return self.decide()

    def decide(self, *reports, signals=()):
        """Earlier signals are taken to show their verdicts by now, unless they are handed in again."""
        offered = SignalBatch(signals, {each["metadata"]["uid"] for each in signals})
        return self._checked(
            lambda: decide.decide(self._context, self.state, self.resource, reports, self.now, offered),
            (reports, signals),
        )

    @property
    def rejection(self):
        """Why the last signal was rejected, or None."""
        last = next(fact for fact in reversed(self.facts) if hasattr(fact, "signal"))
        return getattr(last, "error", None)

    def output(self, name):
        return self.state.step(name).output

    @property
    def running(self):
        """The attempts that the runtime should be performing, by step."""
        return {each.step.name: each for each in running_attempts(self.ref, self.plan, self.state)}

    @property
    def delay(self):
        """Milliseconds until the next timer, or None."""
        wake = next_wake(self.state)
        return wake and wake - self.now

    @property
    def status(self):
        return project(self.state, self.plan, self.resource)

    @property
    def outcome(self):
        """The run's phase, and its reason if it has one."""
        return _phase_and_reason(self.status["phase"], self.status.get("reason"))

    def __getitem__(self, name):
        """A step's phase, and its reason if it has one."""
        return _phase_and_reason(self.state.step(name).phase, self.state.step(name).reason)

    def message(self, name):
        return self.state.step(name).message

    def _checked(self, make_decision, argument):
        argument_before = copy.deepcopy(argument)
        decision = make_decision()
        # `_folded` came through JSON, so it shares nothing with the state that the engine was given.
        assert (self.state, argument, self.plan.source) == (self._folded, argument_before, self._source)
        self._folded = fold(_FACTS.validate_json(_FACTS.dump_json(decision.facts)), self._folded)
        assert self._folded == decision.state
        assert RunState.model_validate_json(decision.state.model_dump_json()) == decision.state
        self.state = decision.state
        assert decision.has_more or (self.delay or 0) >= 0, "a timer in the past would spin"
        self.facts += decision.facts
        told = (fact for fact in decision.facts if fact.type != "ReceiptsDropped")
        return [f"{fact.type} {getattr(fact, 'step', None) or ''}".strip() for fact in told]


def _phase_and_reason(phase, reason):
    return f"{phase} {reason}" if reason else str(phase)
