"""Turns JSON into YAML parser events, so that one tree builder serves both formats.

YAML's own parser is not enough: it refuses surrogate pairs, long keys and some tabs, all of which JSON allows.
"""

import json
import re
from collections.abc import Iterator

import yaml

from stepwell.manifests.scalars import STANDARD_TAG

_SPACE = re.compile(r"[ \t\r\n]*")
_TOKEN = re.compile(r'"(?:[^"\\]++|\\.)*+"|[{}\[\]\n]|[^\s{}\[\]",:]+')
_EXPONENT = re.compile(r"[0-9][eE]")


def check_json(text: str) -> None:
    """Raise JSONDecodeError unless the text is one JSON value, or several in a row as jq prints them."""
    decoder = json.JSONDecoder(parse_int=str)
    index = 0
    while (space := _SPACE.match(text, index)) and space.end() < len(text):
        _, index = decoder.raw_decode(text, space.end())


def json_events(text: str) -> Iterator[yaml.Event]:
    """The events of text that passed `check_json`."""
    line = line_start = 0
    for match in _TOKEN.finditer(text):
        token = match[0]
        if token == "\n":
            line, line_start = line + 1, match.end()
        else:
            yield _event(token, yaml.Mark("", match.start(), line, match.start() - line_start, None, 0))


def _event(token: str, mark: yaml.Mark) -> yaml.Event:
    match token[0]:
        case "{":
            return yaml.MappingStartEvent(None, None, True, mark)
        case "[":
            return yaml.SequenceStartEvent(None, None, True, mark)
        case "}" | "]":
            return yaml.CollectionEndEvent(mark)
        case '"':
            return yaml.ScalarEvent(None, None, (False, True), json.loads(token), mark, style='"')
        case _:
            # Untagged, a number too large for a float would be taken for text.
            tag = f"{STANDARD_TAG}float" if _EXPONENT.search(token) else None
            return yaml.ScalarEvent(None, tag, (True, False), token, mark)
