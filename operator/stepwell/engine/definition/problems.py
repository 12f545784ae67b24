"""The mistakes that validation finds, each with its field, a code, and a message that says how to fix it."""

import heapq
from collections.abc import Collection
from dataclasses import dataclass
from enum import StrEnum
from typing import get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from stepwell.api.steps import NAME_PATTERN
from stepwell.api.values import Object, Path, as_message, format_path, to_json
from stepwell.engine.definition.foreign_words import describe_our_word, our_word
from stepwell.engine.plan.spelling import closest

_PROBLEMS_WITH_SUGGESTIONS = 50
_EXPECTED = {
    "string_type": "text; put it in quotes",
    "int_type": "a whole number",
    "float_type": "a number",
    "bool_type": "true or false",
    "list_type": "a list",
    "dict_type": "a map",
    "model_type": "a map",
}


class Code(StrEnum):
    CYCLE = "Cycle"
    DEAD_END = "DeadEnd"
    DUPLICATE_STEP = "DuplicateStep"
    FAN_OUT_NOT_JOINED = "FanOutNotJoined"
    FORBIDDEN = "Forbidden"
    INVALID_EXPRESSION = "InvalidExpression"
    INVALID_FIELD = "InvalidField"
    INVALID_INPUT = "InvalidInput"
    INVALID_SCHEDULE = "InvalidSchedule"
    INVALID_SCHEMA = "InvalidSchema"
    NOT_UPSTREAM = "NotUpstream"
    SHELL_INJECTION = "ShellInjection"
    TEMPLATE_NOT_ALLOWED = "TemplateNotAllowed"
    UNDECLARED_EVENT = "UndeclaredEvent"
    UNHANDLED_EVENT = "UnhandledEvent"
    UNKNOWN_ACTION = "UnknownAction"
    UNKNOWN_INPUT = "UnknownInput"
    UNKNOWN_PROGRAM = "UnknownProgram"
    UNKNOWN_STEP = "UnknownStep"
    UNREACHABLE = "Unreachable"


class WarningCode(StrEnum):
    """For what is legal, but almost surely wrong."""

    AMBIGUOUS_YAML = "AmbiguousYaml"
    CACHED_WORKSPACE = "CachedWorkspace"
    CODE_INJECTION = "CodeInjection"
    FIXED_CONDITION = "FixedCondition"
    FOREIGN_TEMPLATE = "ForeignTemplate"
    NEVER_RUNS = "NeverRuns"
    ODD_SCHEDULE = "OddSchedule"
    TODAY_IN_SCHEDULE = "TodayInSchedule"
    UNKNOWN_WORKFLOW = "UnknownWorkflow"


@dataclass(frozen=True)
class Problem:
    path: Path
    code: Code | WarningCode
    message: str
    is_about_key: bool = False

    def __str__(self) -> str:
        return f"{format_path(self.path)}: {self.code}: {self.message}"

    def as_status(self) -> Object:
        return {
            "path": as_message(format_path(self.path)),
            "code": self.code.value,
            "message": as_message(self.message),
        }


def summarise(problems: list[Problem]) -> str:
    shown = "; ".join(str(problem) for problem in problems[:5])
    return as_message(shown + (f"; and {len(problems) - 5} more" if len(problems) > 5 else ""))


def suggest(name: str, known: Collection[str], earlier_problems: int = 0) -> str:
    """The remedy for an unknown name. Searching is costly, so only the first problems of a list get it."""
    if not known:
        return "declare it first"
    if earlier_problems >= _PROBLEMS_WITH_SUGGESTIONS:
        return "check its spelling"
    if close := closest(name, known):
        return f"did you mean {close!r}?"
    return f"use one of: {', '.join(heapq.nsmallest(20, known))}" + (", …" if len(known) > 20 else "")


def field_problems(model: type[BaseModel], error: ValidationError, base: Path) -> list[Problem]:
    return [
        Problem(
            (*base, *(part for part in each["loc"] if part != "[key]")),
            Code.INVALID_FIELD,
            _describe(model, each, position),
            is_about_key=each["type"] == "extra_forbidden" or "[key]" in each["loc"],
        )
        for position, each in enumerate(error.errors())
    ]


def _describe(model: type[BaseModel], error: ErrorDetails, position: int) -> str:
    kind, location = error["type"], error["loc"]
    if kind == "extra_forbidden":
        word, fields = str(location[-1]), fields_at(model, location[:-1])
        remedy = describe_our_word(ours) if (ours := our_word(word, fields)) else suggest(word, fields, position)
        return f"there is no field {location[-1]!r} here; {remedy}"
    if kind == "too_long":
        limit, length = error["ctx"]["max_length"], error["ctx"]["actual_length"] or len(error["input"])
        return f"{length:,} entries are over the limit of {limit:,}; use fewer"
    if kind == "string_pattern_mismatch" and error["ctx"]["pattern"] == NAME_PATTERN:
        return f"{error['input']!r} is not a name; use letters, digits, `-` and `_`, from a letter to a letter or digit"
    if kind == "missing":
        return "this field is required; add it"
    if kind == "value_error":
        return str(error["ctx"]["error"])
    found = as_message(to_json(error["input"]), 80)
    if kind in _EXPECTED:
        return f"{found} must be {_EXPECTED[kind]}"
    return f"{found} is not allowed: {error['msg'][0].lower()}{error['msg'][1:]}"


def fields_at(model: type[BaseModel], location: Path) -> list[str]:
    for key in location:
        for name, field in model.model_fields.items():
            if key == (field.alias or name):
                model = _model_in(field.annotation) or model
    return [field.alias or name for name, field in model.model_fields.items()]


def _model_in(annotation: object) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, get_args(annotation))), None)
