"""Finds the unquoted keys and values that YAML reads as something other than what their author meant."""

import re
from collections.abc import Iterator, Sequence

from stepwell.api.values import Path, to_json
from stepwell.engine.definition.problems import Problem, WarningCode
from stepwell.engine.definition.warnings.yaml_values import is_data
from stepwell.manifests.tree import Node

_LEADING_ZERO = re.compile(r"[-+]?0[0-9_]+(\.[0-9]*)?")
_FILE_MODE = re.compile(r"0[0-7]{3}")
_VERSION_KEY = re.compile(r"(^|[_-])(version|tag|release)s?$|(Version|Tag|Release)s?$")
_ENDS_IN_ZERO = re.compile(r"([0-9]+\.)[0-9]*0")
_RARELY_BOOLEAN = ("y", "Y", "n", "N", "NO")


def misreadings(node: Node, path: Path = (), siblings: Sequence[Node] = ()) -> Iterator[Problem]:
    for key, written in node.written_keys.items():
        message = f"YAML turns the key {written} into {key!r}; quote it"
        yield Problem((*path, key), WarningCode.AMBIGUOUS_YAML, message, is_about_key=True)
    for key, entry in (node.entries or {}).items():
        yield from misreadings(entry, (*path, key))
    if node.items:
        # One of each sort is enough to compare with, and keeps a long list quick.
        sorts = list({(type(item.scalar), len(item.written or "")): item for item in node.items}.values())
        for index, item in enumerate(node.items):
            yield from misreadings(item, (*path, index), sorts)
    if node.written and _is_misread(node, node.written, path, siblings):
        kind = "boolean" if isinstance(node.scalar, bool) else "number"
        value = to_json(node.scalar)
        message = f"YAML reads {node.written} as the {kind} {value}; quote it if it is text, or else write {value}"
        yield Problem(path, WarningCode.AMBIGUOUS_YAML, message)


def _is_misread(node: Node, written: str, path: Path, siblings: Sequence[Node]) -> bool:
    key = next((part for part in reversed(path) if isinstance(part, str)), "")
    if isinstance(node.scalar, bool):
        is_choice = key == "enum" or any(isinstance(each.scalar, str) for each in siblings)
        return is_data(path) and written.lower() not in ("true", "false") and (is_choice or written in _RARELY_BOOLEAN)
    if _LEADING_ZERO.fullmatch(written):
        # A file's mode is meant as octal, and a typed number below 8 is the same in either base.
        is_mode = key.lower().endswith("mode") and _FILE_MODE.fullmatch(written)
        return not is_mode and (is_data(path) or node.scalar != float(written.replace("_", "")))
    if match := _ENDS_IN_ZERO.fullmatch(written):
        # In a list, 3.10 after 3.9 is a version.
        follows = match[1] != "0." and any(each.written == f"{match[1]}9" for each in siblings) and len(written) > 3
        return is_data(path) and (follows or _VERSION_KEY.search(key) is not None)
    return False
