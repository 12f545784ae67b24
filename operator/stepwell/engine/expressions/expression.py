"""One parsed expression, and its evaluation against the variables of a run."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

from stepwell.api import limits
from stepwell.api.values import BadValueError, Json, Object, check_storable, format_path, to_json
from stepwell.engine.expressions.cel import CelError
from stepwell.engine.expressions.syntax import Outline, Read, outline

Evaluator: TypeAlias = Callable[[str, Object, bool], Json]
"""Evaluates CEL source against variables, or raises CelError. The flag says whether the source is a condition."""


class ExpressionError(Exception):
    """An expression or template is wrong, or wrong for the data that it met."""


class InjectionError(ExpressionError):
    """A value would have become a part of some code."""


class Absent(dict[str, None]):
    """A variable that is null, and whose fields read as null too."""


@dataclass(frozen=True)
class OnDemand:
    """A field that costs too much to work out for the expressions that do not read it."""

    compute: Callable[[], Json]


@dataclass(frozen=True)
class Scope:
    variables: Mapping[str, Json]
    evaluator: Evaluator


@dataclass(frozen=True)
class Expression:
    source: str
    outline: Outline

    def evaluate(self, scope: Scope, is_condition: bool = False) -> Json:
        try:
            if self.outline.is_path:
                depth, value = _follow(scope.variables, self.outline.reads[0])
                if depth < len(self.outline.reads[0]):
                    raise ExpressionError(_describe_gap(self.outline.reads[0], depth, value))
                return value
            value = scope.evaluator(self.source, self._data(scope.variables), is_condition)
            check_storable(value)
        except BadValueError as error:
            raise ExpressionError(f"{self._quoted()}: {error.describe('result')}") from None
        except CelError as error:
            raise ExpressionError(self._explain(str(error), scope.variables)) from None
        return value

    def holds(self, scope: Scope) -> bool:
        value = self.evaluate(scope, is_condition=True)
        if not isinstance(value, bool):
            raise ExpressionError(f"{self._quoted()} gave {to_json(value)[:80]}, not true or false; compare it")
        return value

    def _data(self, variables: Mapping[str, Json]) -> Object:
        """Only what the expression reads: handing over whole outputs costs far more than evaluating."""
        data: Object = {}
        whole: set[Read] = set()
        for read in sorted(self.outline.reads, key=len):
            if any(read[:length] in whole for length in range(1, len(read) + 1)):
                continue
            depth, value = _follow(variables, read)
            parent = data
            for key in read[: depth - 1]:
                parent = parent.setdefault(key, {})
            if depth < len(read) and isinstance(value, Mapping):
                parent.setdefault(read[depth - 1], {})
            else:
                parent[read[depth - 1]] = value
                whole.add(read[:depth])
        return self._narrowed(data) if self._reads_only_at_index else data

    @functools.cached_property
    def _reads_only_at_index(self) -> bool:
        """Whether `index` serves only to pick from lists that the expression uses for nothing else."""
        reads, lists = self.outline.reads, self.outline.at_index
        overlapping = (
            sum(read[: len(each)] == each[: len(read)] for read in reads) != lists.count(each) for each in lists
        )
        return bool(lists) and reads.count(("index",)) == len(lists) and not any(overlapping)

    def _narrowed(self, data: Object) -> Object:
        """Cut lists that are only read at `index` to that element, so that no item pays for the whole list."""
        index, found = data.get("index"), {read: _follow(data, read) for read in self.outline.at_index}
        for read, (depth, value) in found.items():
            if depth < len(read) or not isinstance(value, list) or type(index) is not int or index >= len(value):
                return data
        for read, (_, value) in found.items():
            _follow(data, read[:-1])[1][read[-1]] = [value[index]]
        return data | {"index": 0}

    def _explain(self, error: str, variables: Mapping[str, Json]) -> str:
        for read in self.outline.reads:
            depth, value = _follow(variables, read)
            if depth < len(read) and (f'"{read[depth]}"' if isinstance(value, Mapping) else "SELECT") in error:
                return _describe_gap(read, depth, value)
        return (
            f"{self._quoted()}: {error.replace('Applying SELECT to non-message type', 'a key was read from a non-map')}"
        )

    def _quoted(self) -> str:
        return f"`{self.source[:200]}`"


@functools.lru_cache(maxsize=4096)
def parse_expression(source: str) -> Expression:
    source = source.strip()
    if not source:
        raise ExpressionError("the expression is empty; if it starts with !, quote it, since YAML reads ! as a tag")
    if len(source) > limits.EXPRESSION_LENGTH:
        raise ExpressionError(
            f"the expression is over the limit of {limits.EXPRESSION_LENGTH:,} characters; split it up"
        )
    try:
        return Expression(source, outline(source))
    except CelError as error:
        raise ExpressionError(f"`{source[:200]}` is not valid CEL: {error}") from None


def _follow(variables: Mapping[str, Json], read: Read) -> tuple[int, Json]:
    """How many keys of `read` exist, and the value there."""
    value: Json = variables
    for depth, key in enumerate(read):
        if not isinstance(value, Mapping) or key not in value:
            return depth, value
        value = _computed(value[key])
    if isinstance(value, dict) and OnDemand in map(type, value.values()):
        value = {key: _computed(item) for key, item in value.items()}
    return len(read), None if isinstance(value, Absent) else value


def _computed(value: Json) -> Json:
    return value.compute() if isinstance(value, OnDemand) else value


def _describe_gap(read: Read, depth: int, value: Json) -> str:
    missing, parent = format_path(read[: depth + 1]), format_path(read[:depth])
    if isinstance(value, Mapping):
        keys = ", ".join(sorted(value)[:20]) or "no keys"
        return f"{missing} does not exist ({parent} has {keys}); correct the path, or test it with has()"
    return f"{missing} does not exist, because {parent} is {to_json(value)[:80]}, not a map; test for that first"
