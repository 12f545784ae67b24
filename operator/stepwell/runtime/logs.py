"""Structured logs. Whatever a run's tasks log carries the names of the run and the step."""

import asyncio
import json
import logging
from collections import Counter
from collections.abc import Mapping, Sequence
from contextvars import ContextVar
from types import MappingProxyType
from typing import Any

from stepwell.api.durations import format_time
from stepwell.api.names import Ref
from stepwell.engine.narration import narrate
from stepwell.engine.plan.step_path import parse_step
from stepwell.engine.state.facts import AnyFact, RetryScheduled, StepFailed
from stepwell.engine.state.run import RunState
from stepwell.runtime.storage.packing import UnreadableError
from stepwell.runtime.store import StoreError

logger = logging.getLogger("stepwell")
log_fields: ContextVar[Mapping[str, object]] = ContextVar("log_fields", default=MappingProxyType({}))

_FIELDS = ("namespace", "workflow", "run", "step", "attempt", "fact")
_WARNED_ITEMS = 3


def fields_of(record: logging.LogRecord) -> dict[str, object]:
    return {**log_fields.get(), **{name: getattr(record, name) for name in _FIELDS if hasattr(record, name)}}


def log_loop_error(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """uvloop calls it fatal when TLS still has bytes to send on a connection that has just closed. Nothing is lost."""
    error = context.get("exception")
    is_about_tls = context["message"].startswith("Fatal error on SSL protocol")
    if is_about_tls and isinstance(error, RuntimeError) and "the handler is closed" in str(error):
        logger.debug("a TLS connection closed while it was being read")
    else:
        loop.default_exception_handler(context)


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": format_time(int(record.created * 1000)),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
            **fields_of(record),
        }
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        return json.dumps(line, default=str)


class FactLog:
    """Logs each stored fact. Inputs and outputs stay out of the log.

    A step may have thousands of items, so their facts are for debugging, but for the first few failures of a write.
    """

    def stored(self, run: Ref, workflow: str, new_facts: Sequence[AnyFact], state: RunState) -> None:
        troubles: Counter[str] = Counter()
        for fact in new_facts:
            level = logging.WARNING if isinstance(fact, StepFailed | RetryScheduled) else logging.INFO
            declared, index = parse_step(name := getattr(fact, "step", None) or "")
            if index is not None:
                troubles[declared] += level == logging.WARNING
                if level != logging.WARNING or troubles[declared] > _WARNED_ITEMS:
                    level = logging.DEBUG
            if logger.isEnabledFor(level) and (text := narrate(fact)):
                logger.log(level, "%s", text, extra={"fact": fact.type, **({"step": name} if name else {})})
        for declared, count in troubles.items():
            if count > _WARNED_ITEMS:
                logger.warning("%d more attempts of its items failed", count - _WARNED_ITEMS, extra={"step": declared})

    def troubled(self, run: Ref, error: Exception) -> None:
        expected = isinstance(error, StoreError | UnreadableError)
        logger.error("the run cannot go on, and will be tried again: %s", error, exc_info=None if expected else error)
