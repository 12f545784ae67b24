"""Parses the expressions and templates of a definition, and checks what each may read where it stands."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field

from stepwell.api.values import Json, Path, format_path
from stepwell.engine.definition.problems import Code, Problem, suggest
from stepwell.engine.expressions.expression import Expression, ExpressionError, parse_expression
from stepwell.engine.expressions.functions import NAMESPACED
from stepwell.engine.expressions.syntax import Read
from stepwell.engine.expressions.templates import Joiner, Template, embedded_expressions, parse_parts
from stepwell.engine.plan.catalog import members
from stepwell.engine.plan.variable_names import (
    ATTEMPT,
    CLEANUP_FIELDS,
    FAILURE_FIELDS,
    FIELDS,
    ITEM_VARIABLES,
    OUTCOME_VARIABLES,
    RUN_VARIABLES,
    STEP_FIELDS,
)

_MUST_BE_FIXED = "this field decides what a run may reach, so it cannot hold a template; write a fixed value"
_MISPLACED_SECRET = (
    "secret() works only in what `http` and `mcp` send and in `sql` params, alone in its braces and with a fixed name "
    "and key, as in \"Bearer {{ secret('api', 'token') }}\"; give a Job its Secret in `env`"
)
# Not `attempt`: a script that has it in braces for another program must stay valid.
_EVERY_VARIABLE = frozenset({*RUN_VARIABLES, *OUTCOME_VARIABLES, *ITEM_VARIABLES})


def strings_in(value: Json, path: Path) -> Iterator[tuple[Path, str]]:
    """Every string in `value`, keys included."""
    if isinstance(value, str):
        yield path, value
    for key, item in members(value):
        yield from strings_in(key, (*path, key))
        yield from strings_in(item, (*path, key))


def holds_template(text: str, *, constants_too: bool = True) -> bool:
    """Whether braces in `text` are meant for Stepwell, rather than for a program such as Helm or awk."""
    for expression in embedded_expressions(text):
        variables = {read[0] for read in expression.outline.reads}
        if variables & _EVERY_VARIABLE or (constants_too and not variables):
            return True
    return False


@dataclass(frozen=True)
class Site:
    """A place in a definition that holds expressions: what they may read there, and where their problems go."""

    problems: list[Problem]
    inputs: Collection[str]
    steps: Collection[str]
    """All steps, as expressions name them."""
    may_read_step: Callable[[str], bool]
    variables: Collection[str] = RUN_VARIABLES
    is_cleanup: bool = False
    """True in compensations and `finally`, which may read `run.outcome` and `run.failure`."""
    expressions: list[tuple[Path, Expression]] = field(default_factory=list)
    """All that were parsed, here and at the sites that were made from this one."""

    def report(self, path: Path, code: Code, message: str) -> None:
        self.problems.append(Problem(path, code, message))

    def suggest(self, name: str, known: Collection[str]) -> str:
        return suggest(name, known, len(self.problems))

    def condition(self, source: str | None, path: Path) -> Expression | None:
        if source is None:
            return None
        try:
            if source.lstrip().startswith("{{"):
                raise ExpressionError("`when` is a bare expression; remove the {{ and }}")
            expression = parse_expression(source)
            if expression.outline.is_non_boolean_literal:
                raise ExpressionError(f"`{source}` is not true or false; write a comparison")
        except ExpressionError as error:
            self.report(path, Code.INVALID_EXPRESSION, str(error))
            return None
        self._check(expression, path)
        return expression

    def tree(self, value: Json, path: Path, join: Joiner | None = None) -> Json:
        """`value`, with a Template for each string that needs rendering."""
        if isinstance(value, dict):
            for key in filter(holds_template, value):
                message = "keys are never rendered; make the whole map one template, as in {{ {input.key: 1} }}"
                self.report((*path, key), Code.INVALID_EXPRESSION, message)
            return {key: self.tree(item, (*path, key), join) for key, item in value.items()}
        if isinstance(value, list):
            return [self.tree(item, (*path, index), join) for index, item in enumerate(value)]
        if not isinstance(value, str) or ("{{" not in value and join is None):
            return value
        try:
            parts = parse_parts(value)
        except ExpressionError as error:
            self.report(path, Code.INVALID_EXPRESSION, str(error))
            parts = (value,)
        for part in parts:
            if isinstance(part, Expression):
                self._check(part, path)
        return Template(path[3:] if path[1] in ("steps", "finally") else path[1:], parts, join)

    def forbid_templates(self, value: Json, path: Path, message: str = _MUST_BE_FIXED) -> None:
        for where, text in strings_in(value, path):
            if holds_template(text):
                self.report(where, Code.TEMPLATE_NOT_ALLOWED, message)

    def _check(self, expression: Expression, path: Path) -> None:
        self.expressions.append((path, expression))
        for function in expression.outline.bad_calls:
            message = (
                f"CEL has no `{function}` for these arguments, in `{expression.source[:200]}`; check its name and use"
            )
            self.report(path, Code.INVALID_EXPRESSION, _MISPLACED_SECRET if function == "secret" else message)
        for message in expression.outline.bad_literals:
            self.report(path, Code.INVALID_EXPRESSION, message)
        for read in expression.outline.reads:
            if problem := self._read_problem(read, expression):
                self.report(path, *problem)

    def _read_problem(self, read: Read, expression: Expression) -> tuple[Code, str] | None:
        variable, key = read[0], read[1] if len(read) > 1 else None
        if variable not in self.variables:
            remedy = self.suggest(variable, self.variables)
            if variable in OUTCOME_VARIABLES:
                remedy = f"only a step's own routes and retry.when have it; elsewhere write steps.NAME.{variable}"
            elif variable in ITEM_VARIABLES:
                remedy = "only the items of a `forEach` have it, and `when` and routes are about the whole step"
            elif variable == ATTEMPT:
                remedy = "only what a step renders for each attempt has it, and its retry.when"
            elif functions := [name for name in NAMESPACED if name.startswith(f"{variable}.")]:
                remedy = f"if you mean a function, there is {' and '.join(functions)}"
            elif f"-{variable}" in expression.source:
                remedy = "write a step's `-` as `_`, and other keys as map['a-b']"
            return Code.INVALID_EXPRESSION, f"there is no variable {variable!r} here; {remedy}"
        if variable == "steps":
            return self._step_problem(read)
        if variable == "input" and key is not None and key not in self.inputs:
            return Code.UNKNOWN_INPUT, f"{format_path(read[:2])} is not in spec.input; {self.suggest(key, self.inputs)}"
        if variable == "run" and key in CLEANUP_FIELDS:
            return self._cleanup_problem(read)
        if variable in FIELDS and key is not None and key not in FIELDS[variable]:
            return Code.INVALID_EXPRESSION, f"{variable} has no field {key!r}; {self.suggest(key, FIELDS[variable])}"
        return None

    def _cleanup_problem(self, read: Read) -> tuple[Code, str] | None:
        if not self.is_cleanup:
            return Code.INVALID_EXPRESSION, f"run.{read[1]} is known only in `compensate` and `finally`; read it there"
        if read[1] == "failure" and len(read) > 2 and read[2] not in FAILURE_FIELDS:
            remedy = self.suggest(read[2], FAILURE_FIELDS)
            return Code.INVALID_EXPRESSION, f"run.failure has no field {read[2]!r}; {remedy}"
        return None

    def _step_problem(self, read: Read) -> tuple[Code, str] | None:
        if len(read) == 1:
            return Code.INVALID_EXPRESSION, "`steps` needs a fixed name, as in steps.NAME.output"
        name = read[1]
        if name not in self.steps:
            return Code.UNKNOWN_STEP, f"{format_path(read[:2])} is not a step; {self.suggest(name, self.steps)}"
        if not self.may_read_step(name):
            return Code.NOT_UPSTREAM, f"steps.{name} may not have ended by then; add it to `after`, or route from it"
        if len(read) > 2 and read[2] not in STEP_FIELDS:
            return Code.INVALID_EXPRESSION, f"a step has no field {read[2]!r}; {self.suggest(read[2], STEP_FIELDS)}"
        return None
