"""Formats the results of `stepwell explain` and `stepwell diff` for a terminal."""

import difflib
from collections.abc import Iterator

from stepwell.api.values import Json, Object, as_message, to_json
from stepwell.cli.output.terminal import printable

_VALUE_LENGTH = 200


def explanation_text(explanation: Object) -> str:
    findings = [
        f"- {each['step']}: {each['text']}" if "step" in each else f"- {each['text']}"
        for each in explanation["findings"]
    ]
    commands = [f"  # {each['why']}\n  {each['command']}" for each in explanation["commands"]]
    parts = ([explanation["heading"]], findings, commands and ["What you can do:", *commands])
    return printable("\n\n".join("\n".join(part) for part in parts if part))


def diff_text(changes: Object) -> str:
    lines = (line for kind, entries in changes.items() for change in entries for line in _lines(kind, change))
    return printable("".join(f"{line}\n" for line in lines))


def _lines(kind: str, change: Object) -> Iterator[str]:
    head, values = f"{kind:7} {change['path']}:", [change[side] for side in ("old", "new") if side in change]
    texts = [to_json(value) for value in values]
    if kind != "changed" or (max(map(len, texts)) <= _VALUE_LENGTH and not any(map(_has_lines, values))):
        yield f"{head} {' -> '.join(as_message(text, _VALUE_LENGTH) for text in texts)}"
        return
    # Long values are not truncated, since that could hide the difference.
    old, new = (value.split("\n") if all(map(_has_lines, values)) else [to_json(value)] for value in values)
    yield head
    yield from (f"    {line}" for line in list(difflib.unified_diff(old, new, n=1, lineterm=""))[2:])


def _has_lines(value: Json) -> bool:
    return isinstance(value, str) and "\n" in value
