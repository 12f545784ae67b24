"""Prompts at the terminal for the signal or approval that a step waits for, without blocking the run."""

import asyncio
import os
import sys
from collections.abc import Callable

from stepwell.api.signal import SignalSpec
from stepwell.cli.local_run.script import make_signal
from stepwell.engine.plan.plan import OK, REJECTED, Plan
from stepwell.engine.plan.step_path import parse_step
from stepwell.engine.rules.approvals import APPROVED
from stepwell.engine.state.facts import Call
from stepwell.engine.state.step import StepState
from stepwell.local.errors import SetupError
from stepwell.local.specs import deciding_votes

_DECISIONS = {"y": APPROVED, "yes": APPROVED, "n": REJECTED, "no": REJECTED}
_LONGEST_LINE = 4096


def has_terminal() -> bool:
    return all(stream is not None and stream.isatty() for stream in (sys.stdin, sys.stderr))


async def ask(plan: Plan, run: str, step: str, state: StepState, show: Callable[[str], None]) -> list[SignalSpec]:
    """The signals that answer a waiting step. Raises EOFError if the terminal has no more to give."""
    if state.call and state.call.signals is not None:
        return [await _ask_for_message(run, state.call, show)]
    declared, index = parse_step(step)
    # A dynamic node or a call is not in the plan, and has neither a gate nor events.
    spec = plan.steps[declared].spec if declared in plan.steps else None
    while spec and spec.approval:
        show("approve? Type y or n, then any comment")
        word, _, comment = (await _read_line()).partition(" ")
        if event := _DECISIONS.get(word.lower()):
            return deciding_votes(plan, run, step, event, comment or None, [vote.actor for vote in state.votes])
    event, events = None, (*(spec.events if spec else ()), OK)
    while len(events) > 1 and event not in events:
        show(f"which event? Type one of: {', '.join(events)}")
        event = await _read_line()
    while True:
        show(f"payload of {state.awaits!r}? Type JSON or text, or only Enter")
        try:
            return [make_signal(run, state.awaits or step, event, await _read_line() or None, index)]
        except SetupError as error:
            show(str(error))


async def _ask_for_message(run: str, receive: Call, show: Callable[[str], None]) -> SignalSpec:
    updates = receive.updates or ()
    names = dict.fromkeys((*(receive.signals or ()), *updates))
    while True:
        show(f"which message? Type NAME or NAME=PAYLOAD, with one of: {', '.join(names)}")
        name, _, payload = (part.strip() for part in (await _read_line()).partition("="))
        try:
            if name in names:
                return make_signal(run, name, None, payload or None, update=name in updates)
        except SetupError as error:
            show(str(error))


async def _read_line() -> str:
    # Not on a thread, which could not be stopped when the step times out.
    loop, terminal, readable = asyncio.get_running_loop(), sys.stdin.fileno(), asyncio.Event()
    loop.add_reader(terminal, readable.set)
    try:
        await readable.wait()
        line = os.read(terminal, _LONGEST_LINE)
    except OSError:
        raise EOFError from None
    finally:
        loop.remove_reader(terminal)
    if not line:
        raise EOFError
    return line.decode(errors="replace").strip()
