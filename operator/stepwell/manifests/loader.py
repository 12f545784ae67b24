"""Loads documents from a file, standard input or an argument, and keeps each value's position for error messages."""

import pathlib
import sys
from collections.abc import Iterator

from stepwell.api import limits
from stepwell.api.values import Json, Path
from stepwell.engine.definition.problems import Problem
from stepwell.manifests.ambiguity import misreadings
from stepwell.manifests.encoding import decode
from stepwell.manifests.errors import START, ManifestError, Position
from stepwell.manifests.syntax import check_separators, parse_trees
from stepwell.manifests.tree import Node

MAX_FILE_BYTES = 32 * limits.MIB

_READ_PROBLEMS: dict[type[Exception], str] = {
    FileNotFoundError: "there is no such file; check the path, or pass - to read standard input",
    IsADirectoryError: "this is a directory; name the files in it, as in DIRECTORY/*.yaml",
    PermissionError: "permission to read this file is denied; check its owner and mode",
}


class Document:
    """One object from a file."""

    def __init__(self, root: Node, file: str) -> None:
        self.value: Json = root.to_value()
        self.file = file
        self._root = root

    def misreadings(self) -> Iterator[Problem]:
        return misreadings(self._root)

    def locate(self, path: Path, *, key: bool = False) -> Position:
        """Where the deepest existing value on `path` starts or, with `key`, where its key does if it has one."""
        node, key_position = self._root, None
        for part in path:
            if isinstance(part, str) and node.entries and part in node.entries:
                node, key_position = node.entries[part], node.key_positions[part]
            elif isinstance(part, int) and node.items and 0 <= part < len(node.items):
                node, key_position = node.items[part], None
            else:
                break
        return key_position if key and key_position else node.position


def load_documents(path: str) -> list[Document]:
    """Read a file, or standard input if `path` is `-`."""
    name = "<stdin>" if path == "-" else path
    try:
        data = _read(path)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        message = _READ_PROBLEMS.get(type(error), f"this cannot be read ({cause}); check the path")
        raise ManifestError(name, START, message) from None
    return parse_documents(data, name)


def parse_documents(data: bytes, name: str) -> list[Document]:
    """Every document that is not empty, with the items of a `kind: List` in its place."""
    if len(data) > MAX_FILE_BYTES:
        raise ManifestError(name, START, f"this is over the limit of {limits.describe_size(MAX_FILE_BYTES)}; split it")
    text = decode(data, name)
    check_separators(text, name)
    return [Document(node, name) for tree in parse_trees(text, name) for node in _objects(tree, name)]


def parse_value(text: str) -> Json:
    """Read one YAML or JSON value. Empty text is null."""
    name = "<value>"
    trees = parse_trees(text, name)
    if len(trees) > 1:
        raise ManifestError(name, trees[1].position, "this is a second value; give one, or put them in a list")
    return trees[0].to_value() if trees else None


def _read(path: str) -> bytes:
    if path != "-":
        with pathlib.Path(path).open("rb") as file:
            return file.read(MAX_FILE_BYTES + 1)
    if sys.stdin is None:
        raise ValueError("standard input is closed")
    return sys.stdin.buffer.read(MAX_FILE_BYTES + 1)


def _objects(node: Node, file: str) -> Iterator[Node]:
    entries = node.entries or {}
    if "kind" not in entries or entries["kind"].scalar != "List":
        if not _is_null(node):
            yield node
    elif "items" not in entries or (entries["items"].items is None and not _is_null(entries["items"])):
        position = entries.get("items", node).position
        raise ManifestError(file, position, "a List needs a list in items; write 'items:' and a '-' before each object")
    else:
        for item in entries["items"].items or ():
            yield from _objects(item, file)


def _is_null(node: Node) -> bool:
    return node.scalar is None and not node.height
