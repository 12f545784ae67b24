"""Words a webhook's refusal and its warnings, within what the API server passes on."""

from collections.abc import Sequence

from stepwell.api.values import as_message
from stepwell.engine.definition.problems import Problem

_LISTED_PROBLEMS = 200
_WARNING_CHARACTERS = 3900
"""Past 4,096 in all, the API server cuts every warning short, and drops the last ones."""


def as_refusal(kind: str, problems: Sequence[Problem]) -> str:
    lines = [as_message(str(problem)) for problem in problems[:_LISTED_PROBLEMS]]
    lines += [f"and {len(problems) - len(lines)} more"] if len(problems) > len(lines) else []
    return "\n  ".join([f"the {kind} is refused:", *lines])


def as_warnings(warnings: Sequence[Problem]) -> list[str]:
    lines: list[str] = []
    room = _WARNING_CHARACTERS
    for index, warning in enumerate(warnings):
        # The API server drops a warning that holds a control character.
        line = "".join(each if each.isprintable() else " " for each in as_message(str(warning), 600))
        if (room := room - len(line)) < 0:
            return [*lines, f"and {len(warnings) - index} more; `stepwell validate` lists them"]
        lines.append(line)
    return lines
