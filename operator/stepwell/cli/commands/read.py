"""The bodies of `stepwell list`, `approvals`, `get`, `watch`, `history` and `logs`."""

import contextlib
import sys
from collections.abc import AsyncIterator, Callable, Iterator
from functools import partial

from rich.live import Live
from rich.text import Text

from stepwell.api.durations import format_time
from stepwell.api.run import RunPhase
from stepwell.api.values import Object
from stepwell.cli.commands.waiting import Waiter
from stepwell.cli.errors import ExitCode, UsageError
from stepwell.cli.output import tree
from stepwell.cli.output.data import Format, print_data, print_in_stream
from stepwell.cli.output.tables import Table, as_text, elapsed
from stepwell.cli.output.terminal import one_line, print_err, print_out
from stepwell.client import Client
from stepwell.client.children import with_children
from stepwell.runtime.services import system_clock
from stepwell.views.record import RunRecord
from stepwell.views.runs import run_detail

_PAGE, _ARCHIVED_BY_DEFAULT = 500, 100
_DATA = tuple(Format)


def qualified(run: str) -> str:
    """The run's name as kubectl accepts it."""
    return f"workflowrun/{run}"


def exit_code(run: Object) -> int:
    return 0 if run["phase"] == RunPhase.SUCCEEDED else ExitCode.FAILED


async def list_runs(client: Client, filters: Object, limit: int | None, cursor: str, output: str | None) -> None:
    if filters["payloads"] and output not in _DATA:
        raise UsageError("a table has no room for --payloads; add -o json or -o yaml")
    limit = limit or (_ARCHIVED_BY_DEFAULT if filters["archived"] else None)
    columns = _run_columns(all_namespaces=filters["all_namespaces"], wide=output == "wide")
    table, kept, count = Table(*columns), [], 0
    while True:
        page = await client.runs(**filters, limit=min(_PAGE, limit - count) if limit else _PAGE, cursor=cursor)
        cursor, count = page["cursor"], count + len(page["items"])
        if output in _DATA:
            kept += page["items"]
        elif output == "name":
            print("".join(f"{qualified(run['name'])}\n" for run in page["items"]), end="", flush=True)
        else:
            table.print([[cell(run) for cell in columns.values()] for run in page["items"]])
        if not cursor or (limit and count >= limit):
            break
    if output in _DATA:
        print_data({"items": kept, "cursor": cursor}, output)
    elif cursor:
        print_err(f"There may be more: add --cursor={cursor}")
    elif not count:
        print_err(f"No runs found{_where(client, filters['all_namespaces'])}.")


def _run_columns(*, all_namespaces: bool, wide: bool) -> dict[str, Callable[[Object], object]]:
    def field(name: str) -> Callable[[Object], object]:
        return lambda run: run.get(name)

    columns = {"NAMESPACE": field("namespace")} if all_namespaces else {}
    columns |= {name.upper(): field(name) for name in ("name", "workflow", "phase", "progress", "duration")}
    columns["AGE"] = lambda run: elapsed(run["createdAt"])
    if wide:
        columns |= {"VERSION": field("version"), "STARTED-BY": field("startedBy"), "PARENT": field("parent")}
    is_whole = wide or not sys.stdout.isatty()
    return columns | {"MESSAGE": tree.cause_of if is_whole else lambda run: _clipped(tree.cause_of(run))}


def _clipped(text: str, length: int = 80) -> str:
    return text if len(text) <= length else f"{text[: length - 3]}..."


def _where(client: Client, all_namespaces: bool) -> str:
    return "" if all_namespaces else f" in namespace {client.namespace}"


async def list_approvals(client: Client, all_namespaces: bool, output: str | None) -> None:
    gates = await client.approvals(all_namespaces=all_namespaces)
    if output:
        print_data({"items": gates}, output)
        return
    if not gates:
        print_err(f"Nothing waits for approval{_where(client, all_namespaces)}.")
    first = 0 if all_namespaces else 1
    table = Table(*("NAMESPACE", "RUN", "STEP", "VOTES", "APPROVERS", "AGE", "EXPIRES", "MESSAGE")[first:])
    table.print([_gate_cells(gate)[first:] for gate in gates])


def _gate_cells(gate: Object) -> list[object]:
    who = [*gate["approvers"]["users"], *(f"group:{group}" for group in gate["approvers"]["groups"])]
    return [
        *(gate[name] for name in ("namespace", "run", "step")),
        f"{len(gate['approvedBy'])}/{gate['quorum']}",
        ",".join(who) or "anyone",
        elapsed(gate["openedAt"]),
        gate.get("expiresAt", "never"),
        gate.get("message"),
    ]


async def get_run(client: Client, run: str, payloads: bool, children: bool, output: str | None) -> None:
    if output in _DATA:
        print_data(await client.get(run, payloads=payloads, children=children), output)
    elif output == "name":
        print_out(qualified((await client.record(run)).ref.name))
    else:
        record, view = await client.record(run), partial(tree.with_items, payloads=payloads)
        detail = await with_children(record, client.record, view) if children else view(record)
        tree.show(tree.run_lines(detail, payloads=payloads))


async def get_step(client: Client, run: str, name: str, page: Object, output: str | None) -> None:
    """`page` chooses among its items, if it has any."""
    if output == "name":
        raise UsageError("a step is not a resource, so -o name has nothing to print; use -o json")
    step = await client.step(run, name)
    items = await client.steps(run, of=name, **page) if "items" in step else None
    if output:
        print_data(step | ({"page": items} if items else {}), output)
        return
    lines = tree.fields(
        {
            "Step": step["name"],
            "Kind": step.get("action") or step.get("kind"),
            "Phase": step["phase"],
            "Message": tree.note_on(step),
            "Job": step.get("job"),
            "Started": step.get("startedAt"),
            "Duration": elapsed(step.get("startedAt"), step.get("finishedAt")),
            "Due": step.get("dueAt"),
            **{key.title(): as_text(step[key]) for key in ("input", "output") if key in step},
            **{f"Attempt {each['attempt']}": _attempt(each) for each in step["history"]},
        }
    )
    if items and items["items"]:
        shown = [each | _output_as_message(each) for each in items["items"]]
        lines += [Text(), *tree.step_lines([("", each) for each in shown])]
    tree.show(lines)
    if items and (end := items["offset"] + len(items["items"])) < items["total"]:
        print_err(f"{items['total'] - end:,} more items: add --offset={end}")


def _output_as_message(item: Object) -> Object:
    return {"message": as_text(item["output"])} if "output" in item and "message" not in item else {}


def _attempt(attempt: Object) -> str:
    took = "finishedAt" in attempt and elapsed(attempt.get("startedAt"), attempt["finishedAt"])
    parts = (attempt.get("startedAt"), took and f"took {took}", tree.cause_of(attempt.get("error", {})))
    return ", ".join(part for part in parts if part) or "the latest"


async def watch(client: Client, run: str, waiter: Waiter, payloads: bool, output: str | None) -> int:
    name = (await client.record(run)).ref.name

    async def follow() -> int:
        with _display(output, payloads) as display:
            async for record in client.follow(name):
                display(record)
        return exit_code(record.resource["status"])

    return await waiter.wait(client, name, follow(), f"run {name!r} to end", "The run goes on.")


@contextlib.contextmanager
def _display(output: str | None, payloads: bool) -> Iterator[Callable[[RunRecord], None]]:
    screen = tree.console()
    if output:
        yield lambda record: print_in_stream(run_detail(record, payloads=payloads), output)
    elif not screen.is_terminal or screen.is_dumb_terminal:
        known: dict[str, str] = {}
        yield lambda record: _print_changes(record, known, payloads)
    else:
        run: Object = {}

        def frame() -> Text:
            lines = tree.run_lines(run, height=screen.height, payloads=payloads) if run else []
            return Text("\n", no_wrap=True, overflow="ellipsis").join(lines)

        def keep(record: RunRecord) -> None:
            nonlocal run
            run = tree.with_items(record, payloads=payloads)

        screen.soft_wrap = False
        try:
            with Live(console=screen, get_renderable=frame, transient=True):
                yield keep
        finally:
            if run:
                tree.show(tree.run_lines(run, payloads=payloads))


def _print_changes(record: RunRecord, known: dict[str, str], payloads: bool) -> None:
    run, now = tree.with_items(record, payloads=payloads), format_time(system_clock(), "seconds")
    # An item that has ended is no longer among those listed.
    steps = {step["name"]: step for step in (*tree.items_named(record, known), *run["steps"])}
    states = {name: (step, tree.note_on(step)) for name, step in steps.items() if step["phase"] != "Pending"}
    for name, (subject, note) in (states | {qualified(run["name"]): (run, tree.cause_of(run))}).items():
        output = f"output {as_text(subject['output'])}" if payloads and subject.get("output") is not None else ""
        if known.get(name) != (line := "  ".join(one_line(each) for each in (subject["phase"], note, output) if each)):
            known[name] = line
            print_out(f"{now}  {one_line(name)}  {line}")


async def history(client: Client, run: str, step: str | None, payloads: bool, output: str | None) -> None:
    events = [event async for event in client.history(run, step=step, payloads=payloads)]
    if any("outline" in event for event in events):
        print_err("The mirror cannot give all of this history, so the rest is an outline from the run's state.")
    if output:
        print_data({"items": events}, output)
        return
    rows = [
        [*map(event.get, ("seq", "at", "type", "step", "text")), *([as_text(event["data"])] if payloads else [])]
        for event in events
        if payloads or "text" in event
    ]
    Table("SEQ", "TIME", "EVENT", "STEP", "MESSAGE", *(["DATA"] if payloads else [])).print(rows)


async def print_logs(entries: AsyncIterator[Object], *, only: str | None, timestamps: bool, output: str | None) -> None:
    async for entry in entries:
        if output:
            print_in_stream(entry, output)
            continue
        head = (timestamps and entry.get("at"), entry["step"] != only and f"[{one_line(entry['step'])}]")
        for line in entry["text"].replace("\r\n", "\n").removesuffix("\n").split("\n"):
            print_out("".join(f"{part} " for part in head if part) + line)
