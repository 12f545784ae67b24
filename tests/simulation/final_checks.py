"""The checks at the end of a seed: each run against the model and the mirror, and each signal against its run."""

from stepwell.api.durations import parse_time
from stepwell.api.names import Ref
from stepwell.mirror.rows import SNAPSHOT, fold_events
from tests.simulation.model import Step, did_work, expect

_UNDO = "compensate:"


def check_outcomes(world):
    runs = [run for run in world.checker.runs.values() if run.state.end]
    if any(step.reason == "RecoveryBudgetExceeded" for run in runs for step in run.state.steps.values()):
        # The model knows nothing of crashes, so it cannot say what follows from this.
        world.context.require(len(world.leaders) > 4, "recovery budget", "it was used up by fewer than four crashes")
        return
    for run in runs:
        signals = ((uid, each["spec"]) for uid, each in world.checker.signals.items())
        taken = [
            spec
            for uid, spec in signals
            if spec.get("run") == run.name and (uid in run.taken or not spec.get("update"))
        ]
        expected = expect(world.scenario.workflows, run.resource["spec"], taken)
        for problem in _differences(run, expected, world.scenario.workflows):
            world.context.require(False, "the model", f"{run.name}: {problem}"[:500])


def _phase(resource):
    return resource.get("status", {}).get("phase")


def _differences(run, expected, workflows):
    state, status, workflow = run.state, run.resource["status"], workflows[run.resource["spec"]["workflow"]]
    is_cancelled = run.resource["spec"].get("cancel")
    if not state.start:
        is_skipped = status["phase"] == "Skipped" and workflow.get("concurrency", {}).get("policy") == "Skip"
        if not is_skipped and not (is_cancelled and status["phase"] == "Cancelled"):
            yield f"it never started: {status.get('message')}"
        return
    reason = state.halt and state.halt.reason
    is_stopped = (reason == "Cancelled" and is_cancelled) or (
        reason == "Timeout" and state.halt.at >= state.start.deadline
    )
    if not is_stopped and bool(state.halt) != expected.fails:
        yield f"it should {'fail' if expected.fails else 'not fail'}, but says {status.get('message')!r}"
    seen = {name: Step(step.phase.value, step.output, step.attempts) for name, step in state.steps.items()}
    yield from _step_differences(seen, expected, bool(state.halt))
    yield from _cleanup_differences(run, seen, expected, workflows)
    undo_failed = any(name.startswith(_UNDO) and step.phase == "Failed" for name, step in seen.items())
    phase = "Succeeded" if expected.succeeds and not is_stopped else "Failed"
    phase = "Cancelled" if reason == "Cancelled" and not undo_failed else phase
    if status["phase"] != phase:
        yield f"it is {status['phase']}, not {phase}"
    if phase == "Succeeded" and (status.get("output") or {}) != expected.output:
        yield f"its output is {status.get('output')}, not {expected.output}"


def _agree(seen, wanted):
    is_partial_list = seen.phase == wanted.phase == "Failed" and isinstance(wanted.output, list)
    same_output = is_partial_list or seen.output == wanted.output
    return seen.phase == wanted.phase and same_output and wanted.attempts in (None, seen.attempts)


def _step_differences(seen, expected, has_halted):
    for name, wanted in expected.steps.items():
        step = seen.get(name, Step("Absent"))
        # A run that is ending skips, cancels and no longer retries.
        if not _agree(step, wanted) and (step.phase == "Succeeded" or not has_halted):
            yield f"{name} is {step.phase}#{step.attempts} with {step.output!r:.40}, not {wanted!r:.90}"


def _cleanup_differences(run, seen, expected, workflows):
    def is_undoable(name):
        step = run.state.steps[name]
        return step.call.undoable if step.call else name.partition("[")[0] in expected.undo and step.items is None

    def is_done(name):
        step = run.state.steps[name]
        ended = step.attempts - (step.error is None)  # The last one may have been stopped.
        return step.phase == "Succeeded" or did_work(workflows, None if step.last_child else step.input or {}, ended)

    done = [name for name in seen if is_undoable(name) and is_done(name)]
    undone = [_UNDO + name for name in reversed(done)] if run.state.halt else []
    cleanup = [name for name in seen if name.startswith(_UNDO) or name in expected.last]
    if cleanup != [*undone, *expected.last]:
        yield f"it cleaned up with {cleanup}, not {[*undone, *expected.last]}"
    for name in cleanup:
        wanted = expected.last.get(name) or expected.undo.get(name.removeprefix(_UNDO).partition("[")[0])
        if not (_agree(seen[name], wanted) if wanted else seen[name].phase == "Succeeded"):
            yield f"{name} is {seen[name]!r:.90}, not {wanted!r:.90}"


def check_signals(world):
    runs = world.checker.runs.values()
    for uid, signal in world.checker.signals.items():
        name, spec, status = signal["metadata"]["name"], signal["spec"], signal.get("status", {})
        is_taken = any(uid in run.taken for run in runs)
        if "run" not in spec:
            world.context.require(sum(uid in run.taken for run in runs) <= 1, "signals", f"two runs took {name}")
        if _phase(signal) == "Delivered":
            world.context.require(is_taken, "signals", f"{name} is Delivered, but no run stored it")
        if _phase(signal) == "Delivered" and spec.get("update") and not status.get("reason"):
            is_right = spec["payload"] >= 0 and status.get("reply") == spec["payload"] * 10
            world.context.require(is_right, "signals", f"{name} was answered with {status.get('reply')}")
        if status.get("reason") in ("RunFinished", "UnexpectedUpdate", "InvalidUpdate"):
            world.context.require(
                not is_taken or spec.get("run") in world.deleted, "signals", f"{name} was also stored"
            )


def check_mirror(world):
    require = world.context.require
    for run in world.checker.runs.values():
        uid = Ref.of(run.resource).uid
        rows = world.postgres.events.get(uid, {})
        require(list(rows) == list(range(1, len(rows) + 1)), "fold", f"the events of {run.name} have a gap")
        require(all(row["type"] != SNAPSHOT for row in rows.values()), "fold", f"{run.name} lost facts")
        if run.has_expired:
            state = fold_events(
                (row["type"], parse_time(row["at"]), row.get("step"), row["data"]) for row in rows.values()
            )
            require(state.model_dump() == run.state.model_dump(), "fold", f"{run.name}'s events give another state")
