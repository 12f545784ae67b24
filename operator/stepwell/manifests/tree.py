"""Builds values from a parser's events, keeping where each was written and refusing what kubectl would misread."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import yaml

from stepwell.api.values import Json
from stepwell.manifests import hints, scalars
from stepwell.manifests.errors import START, ManifestError, Position

# Room for a value at the API's own limit, deep inside a manifest inside a List.
MAX_DEPTH = 100
MAX_ALIASED_VALUES = 200_000
MAX_ALIASED_CHARACTERS = 16_000_000

_COLLECTION_TAGS = frozenset({f"{scalars.STANDARD_TAG}map", f"{scalars.STANDARD_TAG}seq"})
_UNICODE_SPACE_AS_SYNTAX = re.compile(rf"(?:^-?|:)({hints.UNICODE_SPACE})|({hints.UNICODE_SPACE})$")
_TOO_DEEP = f"this is nested deeper than the limit of {MAX_DEPTH} levels; flatten it"


@dataclass(slots=True)
class Node:
    position: Position
    scalar: Json = None
    items: "list[Node] | None" = None
    entries: "dict[str, Node] | None" = None
    key_positions: dict[str, Position] = field(default_factory=dict)
    written: str | None = None
    """The text of an unquoted boolean or number."""
    written_keys: dict[str, str] = field(default_factory=dict)
    """What the author wrote, for each key that YAML turned into another."""
    # Its size once aliases are expanded, so that limits apply before anything is copied.
    values: int = 1
    characters: int = 0
    height: int = 0

    def to_value(self) -> Json:
        if self.entries is not None:
            return {key: node.to_value() for key, node in self.entries.items()}
        if self.items is not None:
            return [node.to_value() for node in self.items]
        return scalars.as_value(self.scalar)

    def count(self, child: "Node") -> None:
        self.values += child.values
        self.characters += child.characters
        self.height = max(self.height, child.height + 1)


class TreeBuilder:
    def __init__(self, events: Iterable[yaml.Event], file: str) -> None:
        self._events = iter(events)
        self._file = file
        self._anchors: dict[str, Node | None] = {}
        """None while the anchored value is still open."""
        self._aliased = Node(START)

    def documents(self) -> Iterator[Node]:
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                self._anchors.clear()
                yield self._node(event, 0)

    def _node(self, event: yaml.Event, depth: int) -> Node:
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event, depth)
        assert isinstance(event, yaml.ScalarEvent | yaml.CollectionStartEvent)
        if event.tag and event.tag not in scalars.SCALAR_TAGS and event.tag not in _COLLECTION_TAGS:
            raise self._error(event, hints.UNQUOTED_NEGATION)
        if event.anchor:
            self._anchors[event.anchor] = None
        if isinstance(event, yaml.ScalarEvent):
            node = Node(_position(event), self._scalar(event), characters=len(event.value))
            if isinstance(node.scalar, int | float) and not event.tag:
                node.written = event.value
        elif depth >= MAX_DEPTH:
            raise self._error(event, _TOO_DEEP)
        elif isinstance(event, yaml.MappingStartEvent):
            node = self._mapping(event, depth)
        else:
            node = self._sequence(event, depth)
        # A value inside this one may have taken the name since, and then keeps it.
        if event.anchor and self._anchors[event.anchor] is None:
            self._anchors[event.anchor] = node
        return node

    def _alias(self, event: yaml.AliasEvent, depth: int) -> Node:
        name = event.anchor or ""
        if name not in self._anchors:
            raise self._error(
                event, f"*{name} is an alias, but no &{name} comes before it in this document; add one, or quote it"
            )
        if (node := self._anchors[name]) is None:
            raise self._error(event, f"the alias *{name} is inside the value that it names; move it out")
        if depth + node.height > MAX_DEPTH:
            raise self._error(event, _TOO_DEEP)
        self._aliased.count(node)
        if self._aliased.values > MAX_ALIASED_VALUES or self._aliased.characters > MAX_ALIASED_CHARACTERS:
            raise self._error(
                event,
                f"aliases expand past the limit of {MAX_ALIASED_VALUES:,} values or {MAX_ALIASED_CHARACTERS:,} "
                "characters in a file; use fewer aliases of aliases",
            )
        return replace(node, position=_position(event))

    def _scalar(self, event: yaml.ScalarEvent) -> Json:
        if not event.style and (space := _UNICODE_SPACE_AS_SYNTAX.search(event.value)):
            raise self._error(event, hints.describe_unicode_space(space[1] or space[2]))
        try:
            if event.tag:
                return scalars.read_tagged(event.value, event.tag)
            return event.value if event.style else scalars.read_plain(event.value)
        except ValueError as error:
            raise self._error(event, str(error)) from None

    def _sequence(self, start: yaml.Event, depth: int) -> Node:
        items: list[Node] = []
        node = Node(_position(start), items=items, height=1)
        for event in self._until_end():
            items.append(self._node(event, depth + 1))
            node.count(items[-1])
        return node

    def _mapping(self, start: yaml.Event, depth: int) -> Node:
        entries: dict[str, Node] = {}
        node = Node(_position(start), entries=entries, height=1)
        written: dict[str, Position] = {}
        for event in self._until_end():
            key = self._key(event, start, depth)
            value = self._node(next(self._events), depth + 1)
            node.count(value)
            node.characters += len(key)
            if _is_merge(event):
                # Unlike the YAML specification, kubectl lets a merge overwrite the keys written above it.
                for source in reversed([value] if value.items is None else value.items):
                    if source.entries is None:
                        raise self._error(event, "<< merges a map or a list of maps; give it one, or quote the key")
                    entries.update(source.entries)
                    node.key_positions.update(source.key_positions)
                    node.written_keys.update(source.written_keys)
            elif key in written:
                raise self._error(event, _describe_duplicate(event, key, written[key]))
            else:
                entries[key] = value
                written[key] = node.key_positions[key] = _position(event)
                if isinstance(event, yaml.ScalarEvent) and not event.tag and event.value != key:
                    node.written_keys[key] = event.value
        return node

    def _key(self, event: yaml.Event, mapping: yaml.Event, depth: int) -> str:
        if isinstance(event, yaml.MappingStartEvent):
            raise self._error(mapping, hints.UNQUOTED_TEMPLATE)
        key = self._node(event, depth + 1)
        if key.height:
            raise self._error(event, "a key must be text, but this is read as a list or a map; quote it")
        try:
            return scalars.as_key(key.scalar)
        except ValueError as error:
            raise self._error(event, str(error)) from None

    def _until_end(self) -> Iterator[yaml.Event]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _error(self, event: yaml.Event, message: str) -> ManifestError:
        return ManifestError(self._file, _position(event), message)


def _position(event: yaml.Event) -> Position:
    mark = event.start_mark
    return Position(mark.line + 1, mark.column + 1) if mark else START


def _is_merge(key: yaml.Event) -> bool:
    if not isinstance(key, yaml.ScalarEvent) or key.value != "<<":
        return False
    return key.tag == f"{scalars.STANDARD_TAG}merge" if key.tag else not key.style


def _describe_duplicate(event: yaml.Event, key: str, first: Position) -> str:
    if isinstance(event, yaml.ScalarEvent) and event.value != key:
        return f"the key {event.value} is read as {key!r}, a duplicate of the key on line {first.line}; quote both"
    return (
        f"duplicate key {key!r}, first on line {first.line}; remove one, "
        "or add the '-' or '---' that starts a new item or document"
    )
