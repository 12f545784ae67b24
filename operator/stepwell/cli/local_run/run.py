"""The body of `stepwell run`: reads the files, starts a local session, and prints the result."""

import asyncio
import contextlib
import json
import logging
import secrets
import signal
import tempfile
from collections.abc import Callable, Coroutine, Sequence
from pathlib import Path
from typing import Any

import yaml
from rich.console import Console

from stepwell.actions.guard import LOOPBACK, AddressGuard
from stepwell.actions.loading import RegistryError
from stepwell.actions.proxy import Proxy
from stepwell.actions.registry import Registry
from stepwell.api.names import RUN, generated_name
from stepwell.api.run import RunPhase
from stepwell.api.signal import SignalSpec
from stepwell.api.values import Object, without_whole_decimals
from stepwell.cli.errors import ExitCode, UsageError
from stepwell.cli.input_flags import gather_input
from stepwell.cli.local_run.progress import ProgressDisplay
from stepwell.cli.local_run.responder import DeadlockError, Responder
from stepwell.cli.local_run.script import read_script
from stepwell.cli.output.terminal import printable
from stepwell.engine.plan.plan import Plan
from stepwell.engine.rules.effects import AttemptKind
from stepwell.engine.state.run import RunState
from stepwell.engine.status import step_view
from stepwell.local.bundle import Bundle, RunFile, read_files
from stepwell.local.external import LocalWorkers, can_serve, describe_unserved
from stepwell.local.jobs import LocalJobs, unapplied_fields
from stepwell.local.launchers import DockerLauncher, Launcher, ProcessLauncher
from stepwell.local.selection import Selection, select
from stepwell.local.session import Session
from stepwell.local.specs import has_custom_actions, has_programs
from stepwell.runtime.executors.action import ActionExecutor
from stepwell.runtime.sandbox.pool import Sandbox
from stepwell.runtime.services import system_clock


def run(
    paths: Sequence[str],
    registry: Registry,
    *,
    workflow: str | None,
    pairs: Sequence[str],
    input_file: str | None,
    signals: Sequence[str],
    approve: Sequence[str],
    reject: Sequence[str],
    use_docker: bool,
    allow: Sequence[str],
    deny: Sequence[str],
    proxy: Proxy | None,
    output: str | None,
    index: int | None = None,
    updates: Sequence[str] = (),
    order: Sequence[str] = (),
) -> int:
    """`order` names the parameter of each flag, as they stood on the command line."""
    console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
    bundle = read_files(paths, registry.catalog)
    for warning in sorted(bundle.warnings):
        console.print(printable(str(warning)), style="yellow")
    if bundle.findings:
        console.print(*(printable(str(finding)) for finding in sorted(bundle.findings)), sep="\n")
        return 1
    chosen = select(bundle, workflow, ", ".join(paths), "--workflow")
    base = _base_run(bundle, chosen, console)
    spec = dict(base.manifest.spec) if base else {}
    spec["input"] = spec.get("input", {}) | gather_input(chosen.plan.spec.input, input_file, pairs)
    given_name = base.manifest.metadata.name if base else None
    name = given_name or generated_name(chosen.name, secrets.token_hex())
    plans = chosen.reachable_plans()
    _check_queues(list(plans.values()), registry)
    if has_programs(plans.values()):
        plans = dict(chosen.plans)
    startable = chosen.plans if has_custom_actions(plans.values()) else plans
    children = [plan for workflow, plan in startable.items() if workflow != chosen.name]
    from_files = _signals_for(given_name, bundle, console)
    script = read_script(chosen.plan, name, from_files, signals, approve, reject, children, index, updates, order)
    launcher = _launcher(list(plans.values()), use_docker, console)
    display = ProgressDisplay(console, chosen.plan.steps, lambda run: session.resource(RUN, run)["spec"])
    session: Session = Session(chosen, system_clock, observers=[display])
    responder = Responder(session, name, script, display)

    async def work() -> None:
        async with registry.connect(AddressGuard([LOOPBACK, *allow], deny, proxy=proxy)) as actions:
            with (
                contextlib.closing(Sandbox()) as sandbox,
                tempfile.TemporaryDirectory(prefix="stepwell-", ignore_cleanup_errors=True) as workspaces,
            ):
                runner = ActionExecutor(actions, session.store, system_clock)
                executors = {
                    AttemptKind.ACTION: runner,
                    AttemptKind.JOB: LocalJobs(launcher, session.store, Path(workspaces)),
                    AttemptKind.EXTERNAL: LocalWorkers(runner, registry.catalog),
                }
                async with session.serving(registry.catalog, registry.programs, executors, sandbox):
                    await responder.run_to_end(spec, base.manifest.metadata.labels if base else {})

    logger = logging.getLogger("stepwell")
    logger.addHandler(display)
    logging.getLogger("stepwell.steps").setLevel(logging.DEBUG)
    try:
        asyncio.run(_until_terminated(work(), responder.interrupt))
    except RegistryError as error:
        raise UsageError(str(error)) from None
    except DeadlockError as error:
        display.notice("", str(error))
        return 1
    except (KeyboardInterrupt, asyncio.CancelledError):
        console.print("interrupted")
        return ExitCode.INTERRUPTED
    finally:
        logger.removeHandler(display)
    _print_result(finished := session.resource(RUN, name), session.states[name], output)
    if responder.is_interrupted:
        return ExitCode.INTERRUPTED
    return 0 if finished["status"]["phase"] == RunPhase.SUCCEEDED else 1


async def _until_terminated(work: Coroutine[Any, Any, None], on_first_interrupt: Callable[[], None]) -> None:
    loop, task = asyncio.get_running_loop(), asyncio.create_task(work)

    def interrupt(*_: object) -> None:
        # Python's own handler takes the second Ctrl-C, since it stops even an action that blocks the event loop.
        signal.signal(signal.SIGINT, signal.default_int_handler)
        loop.call_soon_threadsafe(on_first_interrupt)

    signal.signal(signal.SIGINT, interrupt)
    for number in (signal.SIGTERM, signal.SIGHUP):
        loop.add_signal_handler(number, task.cancel)
    try:
        await task
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _base_run(bundle: Bundle, chosen: Selection, console: Console) -> RunFile | None:
    """The first WorkflowRun of the Workflow in the files, whose spec is the starting point."""
    own = [run for run in bundle.runs if run.spec.workflow == chosen.name]
    base = next((run for run in own if run.spec.version in (None, chosen.plan.spec.version)), None)
    for other in (run for run in own if run is not base):
        cause = "this command runs only the first of the version in the files"
        console.print(printable(f"{_location(other)}: this WorkflowRun is passed over: {cause}."), style="yellow")
    if base and base.spec.replay:
        raise UsageError(
            f"{_location(base, 'spec', 'replay')}: spec.replay: this command keeps no earlier runs; "
            "apply it to a cluster, or replay in a test with stepwell.testing"
        )
    if base and base.spec.suspend and not base.spec.cancel:
        raise UsageError(f"{_location(base, 'spec', 'suspend')}: spec.suspend: nothing could resume it here; remove it")
    return base


def _location(run: RunFile, *path: str) -> str:
    line, column = run.document.locate(path, key=True)
    return f"{run.document.file}:{line}:{column}"


def _signals_for(run: str | None, bundle: Bundle, console: Console) -> list[SignalSpec]:
    """The files' signals for this run. If the files give the run no name, it gets all of them."""
    for other in (each for each in bundle.signals if each.run and run not in (None, each.run)):
        console.print(
            f"The signal {other.name!r} is not sent: its spec.run is {other.run!r}, not {run!r}.", style="yellow"
        )
    return [each for each in bundle.signals if not each.run or run in (None, each.run)]


def _check_queues(plans: Sequence[Plan], registry: Registry) -> None:
    for step in (step.spec for plan in plans for step in plan.steps.values()):
        if step.external and not can_serve(registry.catalog, queue := step.external.queue):
            raise UsageError(f"step {step.name!r} {describe_unserved(queue)}")


def _launcher(plans: Sequence[Plan], use_docker: bool, console: Console) -> Launcher:
    launcher: Launcher = DockerLauncher() if use_docker else ProcessLauncher()
    jobs = {name: step.spec.job for plan in plans for name, step in plan.steps.items() if step.spec.job}
    jobs |= {name: job for plan in plans if plan.program for name, job in plan.program.jobs.items()}
    if not jobs:
        return launcher
    if use_docker and (problem := DockerLauncher.why_unusable()):
        raise UsageError(
            f"step {next(iter(jobs))!r} is a Job, and {problem}; "
            "pass --jobs local to run Job steps as processes on this machine, with no isolation"
        )
    console.print(f"Job steps run {launcher.description}.")
    for name, job in jobs.items():
        if fields := list(unapplied_fields(job)):
            console.print(f"Step {name}: only a cluster applies {' and '.join(fields)}.", style="yellow")
    return launcher


def _print_result(finished: Object, state: RunState, output: str | None) -> None:
    status = {key: value for key, value in finished["status"].items() if key != "state"}
    if output and state.start:
        status["steps"] = _all_steps(state, status["steps"])
    if output == "json":
        print(json.dumps(finished | {"status": status}, indent=2))
    elif output == "yaml":
        print(yaml.safe_dump(finished | {"status": status}, allow_unicode=True), end="")
    elif "output" in status:
        print(printable(json.dumps(status["output"], indent=2, ensure_ascii=False)))


def _all_steps(state: RunState, listed: Object) -> Object:
    """A stored status leaves out steps and outputs to stay small. This adds them back."""
    steps = dict(listed)
    for name, step in state.steps.items():
        steps[name] = step_view(step) | ({} if step.output is None else {"output": without_whole_decimals(step.output)})
        if fan := state.fans.get(name):
            steps[name]["items"] = {count: getattr(fan, count) for count in ("total", "running", "succeeded", "failed")}
    return steps
