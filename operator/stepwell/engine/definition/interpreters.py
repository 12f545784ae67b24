"""Finds the arguments of a command line that an interpreter runs as code, and keeps data there from being syntax."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from stepwell.api.job import Job
from stepwell.api.values import Json
from stepwell.engine.expressions.expression import Expression, InjectionError, Scope
from stepwell.engine.expressions.templates import Template
from stepwell.engine.plan.catalog import members

_PLAIN_MARKS = "._-:/@,"


class _Interpreter(NamedTuple):
    """The name and the options are regular expressions."""

    name: str
    code_options: str
    options_with_value: str = ""
    """Needed only where the first operand matters."""
    operands: str = "script"
    """`script`: the first names a program, which owns the rest. `program`: the first is code, in place of that name.
    `statements`: all but the first are code. `other`: none is code, and options may follow them."""
    last_options: str = ""
    """Those that give the program, so that the arguments after them are the program's own."""


_INTERPRETERS = (
    _Interpreter(
        r"(python|pypy|ipython)[\d.]*", r"-[bBdEiIOPqsSuvx]*c", r"-[WX]", last_options=r"-[bBdEiIOPqsSuvx]*[cm]"
    ),
    _Interpreter(r"node(js)?|bun|tsx|ts-node", r"-pe|-[ep]|--eval|--print", r"-r|--(require|import|input-type)"),
    _Interpreter(r"deno", r"eval"),
    _Interpreter(r"perl[\d.]*", r"-[0-9alnpstTwW]*[eE]", r"-I"),
    _Interpreter(r"j?ruby[\d.]*", r"-[alnpsvwW]*e", r"-[CIr]"),
    _Interpreter(r"php[\d.]*", r"-[rBRE]|--run", r"-[cd]"),
    _Interpreter(r"Rscript|R|lua(jit)?[\d.]*|julia|groovy|elixir|octave", r"-e|--eval", r"-l"),
    _Interpreter(r"powershell(\.exe)?", r"-[cC]ommand|-c", r"-ExecutionPolicy"),
    _Interpreter(r"[gmn]?awk", r"-e|--source", r"-[vF]", "program", r"-f|--file"),
    _Interpreter(r"sqlite3|duckdb", r"-cmd|-c(?!\w)", r"-(separator|init|nullvalue|newline)", "statements"),
    _Interpreter(r"psql", r"-[1AabeEqtxXwW]*c|--command", operands="other"),
    _Interpreter(r"mysql|mariadb", r"-[BNnrstv]*e|--execute", operands="other"),
    _Interpreter(r"cqlsh|spark-sql|hive|beeline|trino|presto|cockroach", r"-e|--execute", operands="other"),
    _Interpreter(r"clickhouse(-client|-local)?|sqlcmd|snowsql", r"-[qQ]|--query", operands="other"),
    _Interpreter(r"mongo(sh)?", r"--eval", operands="other"),
)
_ANY_INTERPRETER = re.compile("|".join(f"(?P<n{n}>{each.name})" for n, each in enumerate(_INTERPRETERS)))


class CodeArgument(NamedTuple):
    interpreter: str
    option: str
    """The start of the argument, if the code is joined to its option, as in `--eval=CODE`."""


def code_arguments(job: Job) -> dict[int, CodeArgument]:
    """By index in `args`. The interpreter may follow a wrapper, such as `env`, or be the image's entrypoint."""
    if job.script is not None:
        return {}
    command = job.command or [re.split("[:@]", job.image.rpartition("/")[2])[0]]
    words, position = [*command, *(job.args or ())], 0
    found: dict[int, CodeArgument] = {}
    while position < len(words):
        match = _ANY_INTERPRETER.fullmatch(name := words[position].rpartition("/")[2])
        position += 1
        if match:
            interpreter = _INTERPRETERS[int(str(match.lastgroup)[1:])]
            # In `dbt run --target duckdb ...` the name is only a value, and no option shows that code follows.
            if interpreter.operands in ("program", "statements") and _follows_option(words, position - 1):
                interpreter = interpreter._replace(operands="other")
            code, position = _read_arguments(interpreter, words, position)
            found |= {at - len(command): CodeArgument(name, option) for at, option in code if at >= len(command)}
    return found


def _follows_option(words: Sequence[str], position: int) -> bool:
    return position > 0 and re.fullmatch(r"--\w[\w-]*", words[position - 1]) is not None


def _read_arguments(interpreter: _Interpreter, words: Sequence[str], start: int) -> tuple[list[tuple[int, str]], int]:
    """Where the code stands, and where the interpreter's own arguments end."""
    code: list[tuple[int, str]] = []
    position, has_operand = start, False
    while position < len(words):
        word = words[position]
        if re.fullmatch(interpreter.code_options, word):
            position += 1
            code += [(position, "")] if position < len(words) else []
        elif word.startswith("-") and (joined := re.match(rf"({interpreter.code_options})=?", word)):
            if not word.startswith("--") or joined[0].endswith("="):
                code.append((position, joined[0]))
        elif word and re.fullmatch(interpreter.options_with_value, word):
            position += 1
        elif not word.startswith("-"):
            # The image's name stood for its entrypoint, but the arguments name the interpreter themselves.
            if position == start and _ANY_INTERPRETER.fullmatch(word):
                break
            if {"program": not code, "statements": has_operand}.get(interpreter.operands):
                code.append((position, ""))
            if interpreter.operands in ("script", "program"):
                break
            has_operand = True
        position += 1
        if interpreter.last_options and re.match(interpreter.last_options, word):
            break
    return code, position


def is_plain(value: Json) -> bool:
    """Whether no text in `value` could close a quote, or call anything."""
    if isinstance(value, str):
        return all(each == " " or each in _PLAIN_MARKS or unicodedata.category(each)[0] in "LMN" for each in set(value))
    return all(is_plain(key) and is_plain(item) for key, item in members(value))


def data_in(template: Template) -> Iterator[Expression]:
    """An expression that reads nothing, such as '{{', is the author's own text."""
    return (part for part in template.parts if isinstance(part, Expression) and part.outline.reads)


def is_whole_code(template: Template, argument: CodeArgument) -> bool:
    own = "".join(part for part in template.parts if isinstance(part, str))
    return sum(isinstance(part, Expression) for part in template.parts) == 1 and own.strip() == argument.option


def guarded(template: Template, argument: CodeArgument) -> Template:
    """The same template, which now refuses to put anything but plain values into the code."""
    if is_whole_code(template, argument):
        return template
    checked = {id(each): _PlainValue(each.source, each.outline) for each in data_in(template)}
    return replace(template, parts=tuple(checked.get(id(part), part) for part in template.parts))


@dataclass(frozen=True)
class _PlainValue(Expression):
    def evaluate(self, scope: Scope, is_condition: bool = False) -> Json:
        if not is_plain(value := super().evaluate(scope, is_condition)):
            raise InjectionError(
                f"`{self.source[:200]}` gave text with more than letters, digits, spaces and {_PLAIN_MARKS} in it, "
                "which could run as code; pass the value in `env`, or as an argument of its own"
            )
        return value
