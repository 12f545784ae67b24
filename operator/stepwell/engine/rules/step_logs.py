"""Decides which of the lines that actions log are kept in the run.

The budget is apart from the limit on inputs and outputs, so that no run fails for what it has logged. Items get the
least of it, so that they leave room for other steps, and attempts that went wrong get the most.
"""

from collections.abc import Sequence

from stepwell.api.limits import KIB
from stepwell.engine.plan.step_path import parse_step
from stepwell.engine.rules.decision import Txn
from stepwell.engine.state import facts
from stepwell.engine.state.log_tail import NO_LINES
from stepwell.engine.state.reports import Fault, Logged, Report

ITEMS_BYTES, STEPS_BYTES, RUN_BYTES = 256 * KIB, 512 * KIB, 1024 * KIB


def keep_lines(txn: Txn, reports: Sequence[Report]) -> None:
    """Unlike other reports, log lines count even if their attempt has ended or timed out."""
    state = txn.state
    logged = [(report.step, report.body) for report in reports if isinstance(report.body, Logged)]
    faulted = {report.step for report in reports if logged and isinstance(report.body, Fault)}
    for name, news in logged:
        if name not in state.steps:
            continue
        budget = ITEMS_BYTES if parse_step(name).is_item else STEPS_BYTES
        if name in faulted or state.cancel or state.step(name).error or not state.is_in_time(name, txn.now):
            budget = RUN_BYTES
        before = state.logs.get(name, NO_LINES)
        if before.dropped:  # A tail that is full only replaces its lines.
            budget = RUN_BYTES
        growth = before.extended(news.lines, news.dropped).size - before.size
        if state.log_size + growth <= budget:
            txn.record(facts.StepLogged(step=name, lines=news.lines, dropped=news.dropped))
        elif state.logs_filled is None:
            txn.record(facts.LogsFilled())
