"""Finds out what became of the attempts that another operator began for a run."""

from collections.abc import Iterable
from dataclasses import replace

from stepwell.engine.rules.effects import Attempt, stopped_jobs
from stepwell.engine.state.reports import Report
from stepwell.runtime.ports import Executor
from stepwell.runtime.runs.stored_run import StoredRun
from stepwell.runtime.services import Services


async def recovered_reports(services: Services, attempts: Iterable[Attempt]) -> list[Report]:
    """What the executors already know of these open attempts, in the order in which it happened."""
    reports = [
        replace(report, deferrals=attempt.deferrals)
        for attempt in attempts
        if (report := await services.executor(attempt).recover(attempt))
    ]
    return sorted(reports, key=lambda report: report.at)


async def still_stopping(services: Services, run: StoredRun, known: Iterable[Attempt]) -> list[Attempt]:
    """The other operator may have gone between storing an attempt's ending and seeing its work stop."""
    keys = {attempt.key for attempt in known}
    by_executor: dict[Executor, list[Attempt]] = {}
    for attempt in stopped_jobs(run.ref, run.plan, run.ledger.state) if run.plan else ():
        if attempt.key not in keys:
            by_executor.setdefault(services.executor(attempt), []).append(attempt)
    return [each for executor, ended in by_executor.items() for each in await executor.still_running(ended)]


def may_hold_permits(run: StoredRun) -> bool:
    state = run.ledger.state
    preludes = (state.steps[name].prelude for name in state.open)
    return bool(run.plan and run.plan.spec.concurrency) or any(each and each.slot is not None for each in preludes)
