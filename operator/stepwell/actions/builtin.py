"""The actions that every installation has. Validation imports this, so it must not import aiohttp."""

import logging
from typing import TYPE_CHECKING, Literal, NoReturn

from stepwell.actions.base import Action, ActionContext, ActionError
from stepwell.actions.http_input import HttpInput
from stepwell.api.base import Model
from stepwell.api.values import Json, as_message, to_text
from stepwell.engine.catalog import Signature

if TYPE_CHECKING:
    from stepwell.actions.http import HttpClient

_logger = logging.getLogger("stepwell.steps")


class LogInput(Model):
    """A line for the operator's log."""

    message: Json
    """What to log. Anything but text is shown as JSON."""
    level: Literal["debug", "info", "warning", "error"] = "info"
    """How serious it is."""


class FailInput(Model):
    """A deliberate failure."""

    message: Json = None
    """Why the step fails. Anything but text is shown as JSON."""
    retryable: bool = False
    """Whether the step's `retry` applies."""


SIGNATURES: dict[str, Signature] = {
    "set": Signature(pure=lambda given: given),
    "log": Signature(input=LogInput),
    "fail": Signature(input=FailInput),
    "http": Signature(input=HttpInput, url_field="url", secret_fields=("secretHeaders",)),
}


def builtin_actions(http: "HttpClient") -> dict[str, Action]:
    return {
        "set": Action(SIGNATURES["set"]),
        "log": Action(SIGNATURES["log"], _log),
        "fail": Action(SIGNATURES["fail"], _fail),
        "http": Action(SIGNATURES["http"], http.call),
    }


async def _log(context: ActionContext, given: LogInput) -> None:
    _logger.log(logging.getLevelNamesMapping()[given.level.upper()], "%s", to_text(given.message))


async def _fail(context: ActionContext, given: FailInput) -> NoReturn:
    message = "the workflow reached a fail step" if given.message in (None, "") else to_text(given.message)
    raise ActionError("Failed", as_message(message), retryable=given.retryable)
