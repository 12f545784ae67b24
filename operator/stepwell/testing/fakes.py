"""The fakes that a test can give for a step, and how each becomes the step's result."""

import asyncio
import inspect
from copy import deepcopy
from dataclasses import dataclass

from pydantic_core import PydanticSerializationError, to_jsonable_python

from stepwell.actions.base import ActionError, Defer, Event, Span, WaitForSignal
from stepwell.api.values import Json, Object
from stepwell.local.errors import SetupError
from stepwell.testing.timeline import duration


class InTurn:
    """One fake for each call of the step, in order. The last one repeats."""

    def __init__(self, *fakes: object) -> None:
        if not fakes:
            raise SetupError("InTurn() is empty; give it a fake for each call")
        self.fakes = fakes


class Takes:
    """Virtual time passes, and then the step ends as `then` says."""

    def __init__(self, time: Span, then: object = None) -> None:
        self.milliseconds, self.then = duration("the time of Takes", time), then


@dataclass(frozen=True)
class Exit:
    """A Job's container fails with this exit code."""

    code: int
    log: str = ""

    def __post_init__(self) -> None:
        if self.code not in range(1, 256):
            raise SetupError(f"Exit({self.code!r}) is not a failure; give 1 to 255, or fake the Job's output instead")


async def call_fake(fake: object, given: Object, turn: int) -> object:
    """How the step ends: JSON, one of an action's other endings, an Exit, or an exception to fail it with."""
    if isinstance(fake, InTurn):
        return await call_fake(fake.fakes[min(turn, len(fake.fakes) - 1)], given, turn)
    if isinstance(fake, Takes):
        await asyncio.sleep(fake.milliseconds / 1000)
        return await call_fake(fake.then, given, turn)
    if isinstance(fake, type) and issubclass(fake, Exception):
        raise SetupError(f"the fake {fake.__name__} is a class; pass an instance, as in {fake.__name__}('why')")
    if callable(fake):
        try:
            result = fake(deepcopy(given))
            result = await result if inspect.isawaitable(result) else result
        except ActionError as error:
            return error
        return await call_fake(result, given, turn)
    if isinstance(fake, Event):
        return Event(fake.name, _as_json(fake.output))
    return fake if isinstance(fake, Exception | Exit | Defer | WaitForSignal) else _as_json(fake)


def _as_json(value: object) -> Json:
    try:
        return to_jsonable_python(value, by_alias=True)
    except PydanticSerializationError:
        raise SetupError(f"the fake output {value!r} is not JSON; give plain values or a pydantic model") from None
