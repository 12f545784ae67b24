"""`stepwell check-replay`: tries the programs' code on the histories of stored runs. It only reads."""

import asyncio
import contextlib
import json
import sys
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass

from stepwell.api.names import RUN, WORKFLOW, Ref
from stepwell.cli.errors import UsageError
from stepwell.cli.terminal import printable
from stepwell.engine.catalog import Program
from stepwell.engine.state import RunState
from stepwell.kube.client import NoClusterError, connect
from stepwell.kube.store import KubeStore
from stepwell.mirror.database import Database
from stepwell.mirror.reader import read_earlier_history, read_run
from stepwell.programs.checking import difference
from stepwell.runtime.ledger import Ledger, state_text
from stepwell.runtime.packing import UnreadableError
from stepwell.runtime.ports import StoreError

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
    namespace: str | None,
    kubeconfig: str | None,
    context: str | None,
    database_url: str | None,
    as_json: bool,
) -> int:
    """Returns the exit code."""
    if bool(names) == bool(workflow):
        raise UsageError("name the runs to check, or give --workflow, but not both")

    async def work() -> list[Finding]:
        async with connect(kubeconfig=kubeconfig, context=context) as client:
            checker = _Checker(KubeStore(client, ()), namespace or client.namespace, programs, database_url)
            return [await checker.check(name) for name in (await checker.runs_of(workflow) if workflow else names)]

    try:
        # A program may print.
        with contextlib.redirect_stdout(sys.stderr):
            findings = asyncio.run(work())
    except (NoClusterError, StoreError) as error:
        raise UsageError(str(error)) from None
    if as_json:
        print(json.dumps([asdict(each) for each in findings], indent=2))
    else:
        lines = [f"{each.run} {each.result}: {each.message}" for each in findings]
        print(*map(printable, lines or [f"Workflow {workflow} has no unfinished run of a program"]), sep="\n")
    results = {each.result for each in findings}
    return 1 if DIFFERS in results else 2 if UNCHECKED in results else 0


@dataclass(frozen=True)
class _Checker:
    store: KubeStore
    namespace: str
    programs: Mapping[str, Program]
    database_url: str | None

    async def runs_of(self, workflow: str) -> list[str]:
        runs = await self.store.select(RUN, self.namespace, fields=f"spec.workflow={workflow}")
        if not runs and await self.store.get(WORKFLOW, self.namespace, workflow) is None:
            raise UsageError(f"there is no Workflow {workflow!r} in namespace {self.namespace!r}; check it and -n")
        statuses = {run["metadata"]["name"]: run.get("status") or {} for run in runs}
        return [name for name, status in statuses.items() if status.get("program") and "finishedAt" not in status]

    async def check(self, name: str) -> Finding:
        try:
            return await self._check(name)
        except (StoreError, UnreadableError, UsageError) as error:
            return Finding(name, UNCHECKED, str(error))

    async def _check(self, name: str) -> Finding:
        run, state = await self._read(name)
        if state.start is None:
            raise UsageError("it has not started, so it has no history")
        if state.start.program is None:
            raise UsageError("it follows a graph of steps; only programs are replayed")
        if (program := self.programs.get(state.start.program)) is None:
            raise UsageError(f"the program {state.start.program!r} is not loaded; give its module with --actions")
        # On a thread, where code that never awaits is stopped.
        if found := await asyncio.to_thread(difference, program, run, state):
            return Finding(name, DIFFERS, found)
        if state.continued is None:
            return Finding(name, MATCHES, f"{state.calls} call(s)")
        checked = f"{state.calls - state.continued.calls} call(s) since it continued as new"
        if not self.database_url or not (earlier := await read_earlier_history(_database(self.database_url), run)):
            return Finding(name, MATCHES, checked)
        if found := await asyncio.to_thread(difference, program, run, *earlier):
            return Finding(name, DIFFERS, f"before it last continued as new, {found}")
        return Finding(name, MATCHES, f"{checked}, and the history before")

    async def _read(self, name: str) -> tuple[Ref, RunState]:
        failed_on = None
        while resource := await self.store.get(RUN, self.namespace, name):
            try:
                return Ref.of(resource), (await Ledger.load(self.store, resource)).state
            except UnreadableError:
                # A later write may have merged a page away.
                if failed_on == state_text(resource):
                    raise
                failed_on = state_text(resource)
        if self.database_url and (source := await read_run(_database(self.database_url), self.namespace, name)):
            return source.run, source.state
        remedy = "check the name and -n" + ("" if self.database_url else ", or give --database-url for a deleted run")
        raise UsageError(f"there is no such run in namespace {self.namespace!r}; {remedy}")


def _database(url: str) -> Database:
    return Database(url, migrates=False)
