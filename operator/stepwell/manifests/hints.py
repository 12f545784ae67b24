"""Says what the author did wrong, where a YAML parser only says what it expected."""

import json
import re
import unicodedata

import yaml

from stepwell.manifests.errors import START, Position

UNQUOTED_TEMPLATE = 'YAML reads an unquoted {{ as the start of a map; quote the template: "{{ input.name }}"'
UNQUOTED_NEGATION = (
    "YAML reads an unquoted ! as a tag, and kubectl silently drops it with the word that it starts; "
    'quote the whole value: "!has(input.name)"'
)
UNICODE_SPACE = "[\u00a0\u1680\u2000-\u200b\u202f\u205f\u2060\u3000\ufeff]"

_QUOTED = re.compile(r"""(?<!\w)("(?:[^"\\]|\\.)*+"|'[^']*+')|(^|\s)#.*""")
_HINTS_BY_LINE = (
    (re.compile(r"^[ -]*\t"), "this line is indented with a tab, which YAML forbids; indent with spaces"),
    (re.compile(r"^(<{7}|={7}|>{7})"), "this is a merge conflict's marker; resolve the conflict"),
    (re.compile(r"^```"), "this is a Markdown code fence; remove the line"),
    (re.compile(r"(^\s*|[-:,\[]\s+|\[)!(?!!(str|int|float|bool|null|map|seq)\b)"), UNQUOTED_NEGATION),
    (re.compile(r"(^\s*|[-:]\s+|[\[{].*)\{\{"), UNQUOTED_TEMPLATE),
)
_REMEDIES_BY_PROBLEM = {
    "unexpected ':'": "put a space after the colon, or quote the value",
    "nesting depth": "flatten it",
    "mapping values are not allowed": "quote a value that holds ': ', or line this key up with its neighbours",
    "escape": "inside double quotes write a backslash as \\\\, or use single quotes",
    "hexdecimal": "inside double quotes write a backslash as \\\\, or use single quotes",
    "quoted scalar": "add the closing quote",
    "cannot start any token": "quote a value that starts with @, ` or %",
    "simple key": "write 'key: value' with a space after the colon, or indent text that continues a value",
    "flow": "close each bracket, put commas between items, and quote text that holds any of , [ ] { }",
    "document start": "start the next document with a line of ---, or line this one up with the first",
    "alias": "quote a value that starts with *",
    "anchor": "quote a value that starts with &",
    "block scalar": "quote a value that starts with | or >, or begin the block's text on the next line",
}
_USUAL_REMEDY = "check the indentation, and if a value starts with a quote or a bracket, quote the whole of it"


def describe_unicode_space(character: str) -> str:
    name = unicodedata.name(character).lower()
    return (
        f"U+{ord(character):04X} ({name}) is not a space to YAML or JSON, and often comes from a web page; "
        "replace it with an ordinary space, or quote the value to keep it"
    )


def explain(error: yaml.MarkedYAMLError, text: str) -> tuple[Position, str]:
    problem = " ".join(filter(None, (error.problem, error.context)))
    marks = [mark for mark in (error.problem_mark, error.context_mark) if mark]
    # These are noticed only on a later line; the mistake is where they began.
    if "simple key" in problem or "quoted scalar" in problem:
        marks.reverse()
    position = Position(marks[0].line + 1, marks[0].column + 1) if marks else START
    line = _QUOTED.sub(_blank, "".join(text.split("\n")[position.line - 1 : position.line]))
    if space := re.search(rf"(^ *|:|- ?)({UNICODE_SPACE})", line):
        return Position(position.line, space.start(2) + 1), describe_unicode_space(space[2])
    if "quoted scalar" not in problem:
        for pattern, hint in _HINTS_BY_LINE:
            if pattern.search(line[: position.column + 200][-1000:]):
                return position, hint
    remedy = next((remedy for words, remedy in _REMEDIES_BY_PROBLEM.items() if words in problem), _USUAL_REMEDY)
    if len(marks) > 1 and marks[1].line < marks[0].line:
        problem += f" that starts on line {marks[1].line + 1}"
    return position, f"this is not valid YAML ({problem}); {remedy}"


def explain_json(error: json.JSONDecodeError) -> tuple[Position, str]:
    position = Position(error.lineno, error.colno)
    if space := re.match(UNICODE_SPACE, error.doc[error.pos :]):
        return position, describe_unicode_space(space[0])
    problem = error.msg.removesuffix(" at")
    return position, f"this is not valid JSON ({problem}); check the commas, quotes and brackets up to here"


def _blank(quoted: re.Match[str]) -> str:
    return "_" * len(quoted[0])
