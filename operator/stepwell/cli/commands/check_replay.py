"""`stepwell check-replay`: tries the programs' code on the histories of stored runs. It only reads."""

import asyncio
import contextlib
import json
import sys
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass

from stepwell.actions.program import Program
from stepwell.api.names import Ref
from stepwell.api.values import Object
from stepwell.cli.connection import ClusterFlags
from stepwell.cli.errors import ExitCode, UsageError
from stepwell.cli.output.terminal import printable
from stepwell.client import Client, ClientError, ForbiddenError, NotFoundError, UnavailableError
from stepwell.engine.state.facts import ProgramContinued
from stepwell.engine.state.run import RunState
from stepwell.mirror.database import Database
from stepwell.mirror.reader import read_earlier_history, read_run
from stepwell.programs.checking import difference
from stepwell.runtime.store import StoreError

MATCHES, DIFFERS, UNCHECKED = "matches", "differs", "unchecked"


@dataclass(frozen=True)
class Finding:
    run: str
    result: str
    message: str


def check_replay(
    names: Sequence[str],
    programs: Mapping[str, Program],
    *,
    workflow: str | None,
    cluster: ClusterFlags,
    database_url: str | None,
    as_json: bool,
) -> int:
    """Returns the exit code."""
    if bool(names) == bool(workflow):
        raise UsageError("name the runs to check, or give --workflow, but not both")

    async def work(client: Client) -> list[Finding]:
        checker = _Checker(client, programs, database_url)
        return [await checker.check(name) for name in (await checker.runs_of(workflow) if workflow else names)]

    # A program may print, and that must not mix with the results.
    with contextlib.redirect_stdout(sys.stderr):
        findings = cluster.call(work, exit_code=ExitCode.USAGE)
    if as_json:
        print(json.dumps([asdict(each) for each in findings], indent=2))
    else:
        lines = [f"{each.run} {each.result}: {each.message}" for each in findings]
        print(*map(printable, lines or [f"Workflow {workflow} has no unfinished run of a program"]), sep="\n")
    results = {each.result for each in findings}
    return 1 if DIFFERS in results else 2 if UNCHECKED in results else 0


@dataclass(frozen=True)
class _Checker:
    client: Client
    programs: Mapping[str, Program]
    database_url: str | None

    async def runs_of(self, workflow: str) -> list[str]:
        runs = [run async for run in self.client.each_run(workflow=workflow)]
        if not runs:
            await self.client.workflow(workflow)
        return [run["name"] for run in runs if "program" in run and "finishedAt" not in run]

    async def check(self, name: str) -> Finding:
        try:
            return await self._check(name)
        except (ClientError, StoreError, UsageError) as error:
            return Finding(name, UNCHECKED, str(error))

    async def _check(self, name: str) -> Finding:
        run, state = await self._read(name)
        if state.start is None:
            raise UsageError("it has not started, so it has no history")
        if state.start.program is None:
            raise UsageError("it follows a graph of steps; only programs are replayed")
        if (program := self.programs.get(state.start.program)) is None:
            raise UsageError(f"the program {state.start.program!r} is not loaded; give its module with --actions")
        # On a thread, so that a program that never awaits can be stopped.
        if found := await asyncio.to_thread(difference, program, run, state):
            return Finding(name, DIFFERS, found)
        if state.continued is None:
            return Finding(name, MATCHES, f"{state.calls} call(s)")
        checked = f"{state.calls - state.continued.calls} call(s) since it continued as new"
        if not (earlier := await self._earlier(run)):
            return Finding(name, MATCHES, checked)
        if found := await asyncio.to_thread(difference, program, run, *earlier):
            return Finding(name, DIFFERS, f"before it last continued as new, {found}")
        return Finding(name, MATCHES, f"{checked}, and the history before")

    async def _read(self, name: str) -> tuple[Ref, RunState]:
        try:
            record = await self.client.record(name)
        except NotFoundError:
            if self.database_url and (
                past := await read_run(_database(self.database_url), self.client.namespace, name)
            ):
                return past.run, past.state
            raise
        return record.ref, record.state

    async def _earlier(self, run: Ref) -> tuple[RunState, Object] | None:
        """The state just before it last continued as new, and the input with which it did."""
        if self.database_url:
            return await read_earlier_history(_database(self.database_url), run)
        state, found = RunState(), None
        # What the cluster holds can be checked while the operator is down.
        with contextlib.suppress(UnavailableError, ForbiddenError):
            async for fact in self.client.facts(run):
                if fact.seq != state.seq + 1:
                    return None
                if isinstance(fact, ProgramContinued):
                    found, state = (state, fact.input), state.fork()
                state.apply(fact)
            return found
        return None


def _database(url: str) -> Database:
    return Database(url, migrates=False)
