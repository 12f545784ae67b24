"""Reads an action's input and output types from its function, and turns what it returns into JSON."""

import inspect
import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from types import NoneType, SimpleNamespace, UnionType
from typing import Any, Never, NoReturn, Union, get_args, get_origin, get_type_hints

from pydantic import BaseModel, PydanticUserError, RootModel, TypeAdapter, ValidationError
from pydantic_core import PydanticSerializationError

from stepwell.actions.base import Defer, Event, FinalError, InvalidActionError, WaitForSignal
from stepwell.api import limits
from stepwell.api.base import Model
from stepwell.api.values import BadValueError, Json, check_value, format_path


class NoInput(Model):
    """For an action whose input is annotated None."""


@dataclass(frozen=True)
class ActionTypes:
    model: type[BaseModel] | None
    unwrap: Callable[[Any], object]
    """From what the model parsed to what the function takes."""
    output: TypeAdapter[Any]
    event_output: TypeAdapter[Any]

    def dump(self, result: object) -> Json | Event[Json] | Defer | WaitForSignal:
        if isinstance(result, Defer | WaitForSignal):
            return result
        if isinstance(result, Event):
            return Event(result.name, _dump(self.event_output, result.output))
        return _dump(self.output, result)


def read_types(function: Callable[..., object]) -> ActionTypes:
    if not inspect.iscoroutinefunction(function):
        raise InvalidActionError("it must be an async function; write `async def`, with asyncio.to_thread if it blocks")
    signature = inspect.signature(function)
    try:
        bound = signature.bind(None, None)
    except TypeError:
        raise InvalidActionError(f"it takes ({', '.join(signature.parameters)}), but must take (ctx, input)") from None
    given = _resolve(function, signature.parameters[list(bound.arguments)[-1]].annotation)
    returned = _resolve(function, signature.return_annotation)
    choices = get_args(returned) if get_origin(returned) in (Union, UnionType) else (returned,)
    events = [(get_args(each) or (Any,))[0] for each in choices if (get_origin(each) or each) is Event]
    values = [
        each for each in choices if (get_origin(each) or each) not in (Event, Defer, WaitForSignal, NoReturn, Never)
    ]
    try:
        return ActionTypes(*_input(given), _adapter(values or [NoneType]), _adapter(events or [Any]))
    except PydanticUserError as error:
        raise InvalidActionError(f"its types cannot be read from JSON or written as JSON: {error.message}") from None


def _resolve(function: Callable[..., object], annotation: object) -> Any:
    """Resolves one annotation alone, so that the context's type may be imported for type checkers only."""
    if annotation is inspect.Signature.empty:
        return Any
    holder = SimpleNamespace(__annotations__={"hint": annotation})
    try:
        return get_type_hints(holder, inspect.unwrap(function).__globals__, include_extras=True)["hint"]
    except NameError as error:
        raise InvalidActionError(f"in its annotations, {error}; define or import it above the function") from None


def _input(annotation: Any) -> tuple[type[BaseModel] | None, Callable[[Any], object]]:
    if annotation in (Any, dict, dict[str, Any]):
        return None, lambda given: given
    if annotation is NoneType:
        return NoInput, lambda _: None
    if get_origin(annotation) is dict:
        return RootModel[annotation], lambda given: given.root
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation, lambda given: given
    raise InvalidActionError(
        f"its input is annotated {inspect.formatannotation(annotation)}, but `with` is a map; "
        "annotate it with a pydantic model, dict or None"
    )


def _adapter(choices: list[Any]) -> TypeAdapter[Any]:
    return TypeAdapter(reduce(operator.or_, choices))


def _dump(adapter: TypeAdapter[Any], value: object) -> Json:
    try:
        output = adapter.dump_python(adapter.validate_python(value), mode="json", by_alias=True, warnings="error")
        check_value(output, limits.STEP_OUTPUT_BYTES)
    except ValidationError as error:
        problems = (f"{format_path(('output', *each['loc']))}: {each['msg']}" for each in error.errors())
        message = f"{'; '.join(problems)}; return what the action's annotation says"
    except BadValueError as error:
        message = error.describe("output")
    except (PydanticSerializationError, UnicodeError) as error:
        message = f"output cannot be written as JSON: {error}"
    else:
        return output
    raise FinalError(message, reason="InvalidOutput", work_done=True)
