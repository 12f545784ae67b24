"""Picks the parser as kubectl does, JSON first and YAML otherwise, and turns its complaints into ManifestError."""

import json
import re
from collections.abc import Iterator

import yaml

from stepwell.manifests import hints
from stepwell.manifests.errors import ManifestError, Position
from stepwell.manifests.json_events import check_json, json_events
from stepwell.manifests.tree import Node, TreeBuilder

# kubectl's parser is a port of libyaml, so the two agree in corners where PyYAML's own does not.
_LOADER = yaml.CSafeLoader if yaml.__with_libyaml__ else yaml.SafeLoader
_MAY_BE_JSON = re.compile(r'\s*[{\["]')
_MEANT_AS_JSON = re.compile(r'\s*\{\s*"')
_NOT_ALLOWED_IN_YAML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x84\x86-\x9f\ud800-\udfff\ufffe\uffff]")
_JSON_COMMENT = re.compile(r"\s*(//|/\*\s)")
_ESCAPE = re.compile(r"\\.", re.DOTALL)
_TEXT_AFTER_SEPARATOR = re.compile(r"^---[ \t]*[^#\s]", re.MULTILINE)


def parse_trees(text: str, file: str) -> list[Node]:
    """One tree for each document, empty ones too."""
    json_error = None
    if _MAY_BE_JSON.match(text):
        try:
            check_json(text)
        except json.JSONDecodeError as error:
            json_error = error
            if _MEANT_AS_JSON.match(text):
                _refuse_json_comment(text, error.pos, file)
        except RecursionError:
            pass  # The YAML parser does not recurse, so it gets far enough to say where.
        else:
            return list(TreeBuilder(json_events(text), file).documents())
    _check_characters(text, file)
    try:
        return list(TreeBuilder(_yaml_events(text, file), file).documents())
    except yaml.MarkedYAMLError as error:
        position, message = hints.explain(error, text)
        if json_error and _MEANT_AS_JSON.match(text) and "\n---" not in text:
            position, message = hints.explain_json(json_error)
        _refuse_json_comment(text, 0, file)
        raise ManifestError(file, position, message) from None


def check_separators(text: str, file: str) -> None:
    if match := _TEXT_AFTER_SEPARATOR.search(text):
        message = "kubectl allows only a comment after ---; write exactly three dashes, and move the rest to a new line"
        raise ManifestError(file, Position.after(text[: match.end() - 1]), message)


def _yaml_events(text: str, file: str) -> Iterator[yaml.Event]:
    """Parse, and refuse the two things that libyaml has learnt to accept since kubectl's parser was ported."""
    open_brackets = 0
    for event in yaml.parse(text, _LOADER):
        if isinstance(event, yaml.CollectionStartEvent) and event.flow_style:
            open_brackets += 1
        elif isinstance(event, yaml.CollectionEndEvent) and open_brackets:
            open_brackets -= 1
        elif isinstance(event, yaml.ScalarEvent) and (start := event.start_mark) and (end := event.end_mark):
            position = Position(start.line + 1, start.column + 1)
            if open_brackets and not event.style and "?" in event.value:
                raise ManifestError(file, position, "kubectl refuses an unquoted ? inside [ ] or { }; quote this value")
            if event.style == '"' and "\\/" in _ESCAPE.findall(text, start.index, end.index):
                raise ManifestError(file, position, "kubectl refuses the escape \\/ in YAML; write a plain /")
        yield event


def _refuse_json_comment(text: str, index: int, file: str) -> None:
    """YAML would take the comment for a key."""
    if match := _JSON_COMMENT.match(text, index):
        message = "JSON has no comments; remove this one, or write the file as YAML, where they start with #"
        raise ManifestError(file, Position.after(text[: match.start(1)]), message)


def _check_characters(text: str, file: str) -> None:
    if match := _NOT_ALLOWED_IN_YAML.search(text):
        raise ManifestError(
            file,
            Position.after(text[: match.start()]),
            f"the control character U+{ord(match[0]):04X} is not allowed; remove it, and save the file as UTF-8 text",
        )
