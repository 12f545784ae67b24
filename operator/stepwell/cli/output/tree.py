"""Formats a run for `stepwell get` and `stepwell watch`: a heading, and a tree of its steps."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from rich.console import Console
from rich.text import Text

from stepwell.api.names import status_of
from stepwell.api.values import Object
from stepwell.cli.output.tables import as_text, elapsed, padded, widths_of
from stepwell.cli.output.terminal import one_line
from stepwell.engine.plan.step_path import parse_step
from stepwell.engine.state.run import ITEMS_LISTED
from stepwell.views.record import RunRecord
from stepwell.views.runs import run_detail, step_summary

_STYLES = {
    "Succeeded": "green",
    "Failed": "red",
    "Running": "cyan",
    **dict.fromkeys(("Waiting", "Retrying", "Deferred", "Suspended", "Compensating"), "yellow"),
    **dict.fromkeys(("Pending", "Skipped", "Cancelled"), "dim"),
}
_INACTIVE = ("Succeeded", "Skipped", "Cancelled", "Pending")
_HEADINGS = ("STEP", "KIND", "PHASE", "ATTEMPTS", "DURATION", "MESSAGE")
_OUTPUT_LENGTH = 200


def console() -> Console:
    return Console(markup=False, highlight=False, emoji=False, soft_wrap=True)


def show(lines: Iterable[Text]) -> None:
    if (screen := console()).is_terminal:
        screen.print(*lines, sep="\n")
    else:
        print(*(line.plain for line in lines), sep="\n", flush=True)


def with_items(record: RunRecord, *, payloads: bool = False) -> Object:
    """The run's detail, with the first few open or failed items of each `forEach` step."""
    detail, listed = run_detail(record, payloads=payloads), defaultdict[str, list[str]](list)
    for name in dict.fromkeys((*record.state.failed_items, *record.state.open)):
        if (path := parse_step(name)).is_item and len(listed[path.base]) < ITEMS_LISTED:
            listed[path.base].append(name)
    items = [step_summary(record, name) for names in listed.values() for name in names]
    return detail | {"steps": [*detail["steps"], *items], "output": status_of(record.resource).get("output")}


def items_named(record: RunRecord, names: Iterable[str]) -> list[Object]:
    return [step_summary(record, name) for name in names if parse_step(name).is_item]


def run_lines(run: Object, *, height: int | None = None, payloads: bool = False) -> list[Text]:
    """To fit `height`, inactive steps are left out first."""
    output = None if run.get("output") is None else as_text(run["output"])
    if output and not payloads and len(output) > _OUTPUT_LENGTH:
        output = f"{output[:_OUTPUT_LENGTH]}... (--payloads shows all)"
    lines = fields(
        {
            "Run": run["name"] + (" (deleted; from the mirror)" if run["archived"] else ""),
            "Namespace": run["namespace"],
            "Workflow": run["workflow"] + (f" (version {run['version']})" if "version" in run else ""),
            "Parent": run.get("parent"),
            "Replay of": run.get("replayOf"),
            "Phase": run["phase"],
            "Message": cause_of(run),
            "Started": "startedAt" in run and f"{run['startedAt']} by {run.get('startedBy')}",
            "Duration": elapsed(run.get("startedAt"), run.get("finishedAt")),
            "Progress": run.get("progress"),
            "Metadata": "metadata" in run and as_text(run["metadata"]),
            "Input": "input" in run and as_text(run["input"]),
            "Published": "published" in run and as_text(run["published"]),
            "Output": output,
        }
    )
    steps = list(_branches(run["steps"]))
    omitted = run["stepCount"] - sum(not parse_step(step["name"]).is_item for step in run["steps"])
    if height is not None and len(steps) > (room := max(height - len(lines) - 4, 1)):
        kept = sorted(sorted(range(len(steps)), key=lambda at: _priority(at, steps[at][1]))[:room])
        steps, omitted = [steps[at] for at in kept], omitted + len(steps) - room
    if steps:
        lines += [Text(), *step_lines(steps)]
    return [*lines, Text(f"{omitted:,} more steps are not shown", "dim")] if omitted > 0 else lines


def _priority(place: int, step: Object) -> tuple[bool, bool, int]:
    is_pending = step["phase"] == "Pending"
    return step["phase"] in _INACTIVE, is_pending, place if is_pending else -place


def fields(values: Object) -> list[Text]:
    shown = {label: one_line(str(value)) for label, value in values.items() if value}
    width = max(map(len, shown)) + 3
    return [
        Text.assemble((f"{label}:".ljust(width), "bold"), (text, _STYLES.get(text, "") if label == "Phase" else ""))
        for label, text in shown.items()
    ]


def step_lines(steps: Sequence[tuple[str, Object]]) -> list[Text]:
    """Each step is paired with the tree lines to draw before its name."""
    rows = [_HEADINGS, *(_cells(branch, step) for branch, step in steps)]
    widths, lines = widths_of(rows), []
    for row in rows:
        cells = padded(row, widths)
        lines.append(Text.assemble(*cells[:2], (cells[2], _STYLES.get(row[2], "")), *cells[3:]))
        lines[-1].rstrip()
    return lines


def _cells(branch: str, step: Object) -> tuple[str, ...]:
    kind, duration = step.get("action") or step.get("kind", ""), elapsed(step.get("startedAt"), step.get("finishedAt"))
    cells = (kind, step["phase"], str(step.get("attempts") or ""), duration, note_on(step))
    return branch + one_line(step["name"]), *map(one_line, cells)


def _branches(steps: Sequence[Object]) -> Iterator[tuple[str, Object]]:
    """Nests items under their step, nodes under the step that added them, and a child run's steps under its step."""
    names, below = {step["name"] for step in steps}, defaultdict[str | None, list[Object]](list)
    for step in steps:
        declared, index = parse_step(step["name"])
        parent = step.get("addedBy") if index is None else declared
        below[parent if parent in names else None].append(step)

    for siblings in below.values():
        siblings.sort(key=lambda step: parse_step(step["name"]).item_index or 0)

    def children(parent: str | None, indent: str) -> list[tuple[str, bool, Object]]:
        return [(indent, step is below[parent][-1], step) for step in reversed(below[parent])]

    stack = children(None, "")
    while stack:
        indent, is_last, step = stack.pop()
        yield indent + ("└─ " if is_last else "├─ "), step
        indent += "   " if is_last else "│  "
        if "child" in step:
            yield from ((indent + branch, each) for branch, each in _branches(step["child"]["steps"]))
        stack += children(step["name"], indent)


def cause_of(subject: Object) -> str:
    return ": ".join(filter(None, (subject.get("reason"), subject.get("message"))))


def note_on(step: Object) -> str:
    items = step.get("items")
    notes = (
        items and f"{items['succeeded']:,} of {items['total']:,} items succeeded",
        items and items["failed"] and f"{items['failed']:,} failed",
        # A failure's reason says more than its event.
        step["phase"] != "Failed" and step.get("event") not in (None, "ok") and f"event {step['event']}",
        "run" in step and f"run {step['run']}",
        step.get("childOmitted"),
        "approvedBy" in step and f"approved by {', '.join(step['approvedBy'])}",
        "wakeAt" in step and f"until {step['wakeAt']}",
        cause_of(step),
    )
    return "; ".join(note for note in notes if note)
