"""What `stepwell run` and `stepwell.testing` both need to inspect plans, and to build valid runs and signals."""

from collections.abc import Collection, Iterable
from itertools import chain, count, islice
from typing import TypeVar

from pydantic import BaseModel, ValidationError

from stepwell.actions.builtin import ACTIONS
from stepwell.api.signal import SignalSpec
from stepwell.api.values import BadValueError, Object, check_storable
from stepwell.engine.definition.problems import field_problems, suggest, summarise
from stepwell.engine.plan.plan import Plan
from stepwell.engine.plan.step_path import parse_step
from stepwell.engine.rules.approvals import APPROVED
from stepwell.engine.state.run import RunState
from stepwell.local.errors import SetupError

M = TypeVar("M", bound=BaseModel)


def checked(model: type[M], subject: str, fields: Object) -> M:
    try:
        for name, value in fields.items():
            check_storable(value, (name,))
        return model.model_validate(fields)
    except BadValueError as error:
        raise SetupError(error.describe(subject)) from None
    except ValidationError as error:
        raise SetupError(summarise(field_problems(model, error, (subject,)))) from None


def has_custom_actions(plans: Iterable[Plan]) -> bool:
    """A custom action may wait for any signal, start any child and add any node."""
    return any(step.spec.action not in (None, *ACTIONS) for plan in plans for step in plan.steps.values())


def has_programs(plans: Iterable[Plan]) -> bool:
    """What a program calls, starts and waits for is known only when it runs."""
    return any(plan.spec.program for plan in plans)


def gates(plan: Plan) -> list[str]:
    return [name for name, step in plan.steps.items() if step.spec.approval]


def check_gate(known: Collection[str], step: str, subject: str) -> None:
    if step not in known:
        remedy = suggest(step, known) if known else "the Workflow has none, so leave it out"
        raise SetupError(f"{subject}: {step!r} is not an approval step; {remedy}")


def deciding_votes(
    plan: Plan,
    run: str,
    step: str,
    event: str,
    comment: str | None = None,
    voted: Collection[str] = (),
    state: RunState | None = None,
) -> list[SignalSpec]:
    """Enough votes to decide a gate: from its named users, and then from made-up members of its groups."""
    step, index = parse_step(step)
    approval = plan.steps[step].spec.approval
    assert approval is not None
    barred = state.start.starters if state and state.start and not approval.self_approval else ()
    named = (user for user in dict.fromkeys(approval.approvers.users) if user not in barred)
    people = chain(named, (f"approver-{number}" for number in count(1)))
    needed = max(approval.quorum - len(voted), 1) if event == APPROVED else 1
    fields = {"run": run, "name": step, "event": event, "payload": comment, "groups": approval.approvers.groups[:1]}
    voters = islice((person for person in people if event != APPROVED or person not in voted), needed)
    return [checked(SignalSpec, "signal", fields | {"actor": person, "index": index}) for person in voters]
