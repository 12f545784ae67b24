"""Renders what a step needs in order to start, within the limits."""

from collections.abc import Callable
from typing import Any, TypeVar

from stepwell.api import limits
from stepwell.api.durations import parse_duration
from stepwell.api.values import BadValueError, Json, Object, check_value
from stepwell.engine.expressions.expression import ExpressionError, InjectionError
from stepwell.engine.expressions.templates import render
from stepwell.engine.plan.plan import PlannedStep
from stepwell.engine.rules.decision import NOT_STORED, Txn
from stepwell.engine.state.reports import Fault

T = TypeVar("T")


class CannotStartError(Exception):
    def __init__(self, reason: str, message: str) -> None:
        self.fault = Fault(reason, message)


def rendered(
    txn: Txn, step: PlannedStep, field: str, tree: Json, limit: int, convert: Callable[[Any], T]
) -> tuple[T, int]:
    """The value, and its size."""
    try:
        value = render(tree, txn.scope_of(step), limit)
        size = check_value(value, limit)
        return convert(value), size
    except InjectionError as error:
        raise CannotStartError("ShellInjection", str(error)) from None
    except ExpressionError as error:
        raise CannotStartError("ExpressionError", str(error)) from None
    except BadValueError as error:
        raise CannotStartError("InvalidInput", error.describe(field)) from None
    except ValueError as error:
        raise CannotStartError("ExpressionError", f"{field}: {error}") from None


def state_overflow(txn: Txn, growth: int) -> Fault | None:
    if txn.shortage and growth > txn.shortage.value_bytes:
        return Fault(NOT_STORED, txn.shortage.message)
    # Cleanup has room of its own, or a run that failed at the limit could not be undone.
    largest = limits.RUN_STATE_BYTES + (limits.CLEANUP_STATE_BYTES if txn.state.is_cleaning_up else 0)
    if txn.state.size + growth <= largest:
        return None
    limit = limits.describe_size(largest)
    return Fault("StateTooLarge", f"the run's inputs and outputs pass the limit of {limit}; pass names, not data")


def due_times(txn: Txn, step: PlannedStep) -> Object:
    deadline = step.spec.deadline
    if deadline is None or txn.state.step(step.name).attempts:
        return {}
    due_at = txn.now + parse_duration(deadline.within)
    return {"due_at": due_at, "due_soon_at": due_at - parse_duration(deadline.due_soon) if deadline.due_soon else None}
