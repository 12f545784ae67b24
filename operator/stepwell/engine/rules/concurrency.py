"""Works out a run's concurrency key, and the Lease that holds that key's permits."""

from stepwell.api import limits
from stepwell.api.names import generated_name
from stepwell.api.run import RunPhase
from stepwell.api.values import BadValueError, to_text
from stepwell.engine.expressions.expression import ExpressionError, Scope
from stepwell.engine.expressions.templates import render
from stepwell.engine.plan.plan import Plan
from stepwell.engine.rules import cleanup
from stepwell.engine.rules.decision import Context, Decision
from stepwell.engine.rules.variables import run_variables
from stepwell.engine.state.run import RunState

KEY_LENGTH = limits.IDEMPOTENCY_KEY_LENGTH


def run_key(context: Context, begun: RunState) -> str:
    """`begun` is the state that the run would start with. Raises ExpressionError."""
    scope = Scope(run_variables(context.run, context.plan, begun), context.evaluator)
    too_long = f"concurrency.key: the key is longer than the limit of {KEY_LENGTH} characters; use an ID as the key"
    try:
        value = render(context.plan.concurrency_key or "", scope, limits.KIB)
    except BadValueError:
        raise ExpressionError(too_long) from None
    if len(key := to_text(value)) > KEY_LENGTH:
        raise ExpressionError(too_long)
    return key


def lease_name(plan: Plan, workflow: str, key: str) -> str:
    """Runs with the same Lease share a limit. A definition with no `version` counts as a version of its own."""
    assert plan.spec.concurrency is not None
    scope = plan.spec.concurrency.scope
    within = {"Namespace": (), "Workflow": (workflow,), "Version": (workflow, plan.spec.version or plan.fingerprint)}
    return generated_name("stepwell-run", scope, *within[scope], key)


def skip(state: RunState, plan: Plan, now: int, message: str) -> Decision:
    decision = Decision(state.fork(), now)
    cleanup.finish(decision, plan, cleanup.Ending(RunPhase.SKIPPED, "AlreadyRunning", message))
    return decision
