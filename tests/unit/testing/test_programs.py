"""A user's tests of a program."""

from datetime import timedelta

import pytest

import stepwell
from stepwell import FinalError, Reply, StepError, Stop, Undo, Update
from stepwell.api.names import API_VERSION
from stepwell.testing import (
    Exit,
    InTurn,
    NotFakedError,
    QueryError,
    SetupError,
    Simulation,
    StuckError,
    Takes,
    UpdateError,
)

JOBS = {"build": {"image": "busybox", "script": "true", "env": [{"name": "REF", "value": "{{ input.ref }}"}]}}


def simulate(function, *sources, given=(), **options):
    program = stepwell.program("main", jobs=JOBS, secrets=["token"])(function)
    spec = {"program": "main", "input": {name: {"type": "string"} for name in given}}
    return Simulation(spec, *sources, actions=[program], workflow="workflow", **options)


def positive(_, amount):
    if amount <= 0:
        raise ValueError("the amount must be positive")


@stepwell.program("counter", queries={"times": lambda total, factor: total * factor})
async def counter(ctx, _):
    async def add(total, amount):
        await ctx.sleep("1m")
        ctx.publish_state(total + amount)
        return Reply(total + amount, total + amount)

    updates = {"add": Update(add, positive), "break": lambda total, _: total / 0}
    return {"total": (await ctx.receive(0, signals={"stop": lambda total, _: Stop(total)}, updates=updates)).state}


@pytest.fixture
def counting():
    with Simulation({"program": "counter"}, actions=[counter]) as simulation:
        yield simulation


def test_updates_give_replies_across_a_restart_and_queries_answer_after_the_end(counting):
    run = counting.start()
    assert run.published is None
    assert run.update("add", 2) == 2
    pending = run.signal("add", 3, update=True)
    counting.restart_operator(down_for="10s")
    assert pending.phase == "Pending"
    assert run.update("add", 4) == 9
    assert pending.reply == 5
    run.signal("stop")
    assert (run.finish().output, run.published, run.elapsed) == ({"total": 9}, 9, timedelta(minutes=3))
    assert run.query("times", factor=2) == 18
    with pytest.raises(QueryError, match=r"no query 'time'.*'times'"):
        run.query("time")


def test_an_update_without_a_reply_says_why(counting):
    run = counting.start()
    with pytest.raises(UpdateError, match=r"'add' was rejected \(InvalidUpdate\): the amount must be positive"):
        run.update("add", -1)
    with pytest.raises(UpdateError, match="UnexpectedUpdate"):
        run.update("ad", 1)
    with pytest.raises(StuckError, match=r"call signal\('stop'\) or update\('add'\)"):
        run.finish()
    with pytest.raises(UpdateError, match=r"has no reply \(HandlerFailed\): ZeroDivisionError"):
        run.update("break")
    with pytest.raises(UpdateError, match="was rejected"):
        run.update("add", 1)


def test_fakes_are_named_by_call_action_job_queue_or_workflow():
    async def main(ctx, _):
        return {
            "pages": [await ctx.action("http", {"url": "https://example.com"}) for _ in range(4)],
            "named": await ctx.action("http", {"url": "https://example.com"}, name="login"),
            "pure": await ctx.action("set", {"a": 1}, name="note"),
            "job": await ctx.job("build", {"ref": "v1"}, name="compile", retry=2),
            "queue": await ctx.external("gpu", {"n": 1}),
            "child": await ctx.workflow("absent"),
        }

    fakes = {"http": InTurn(1, 2, 3), "http.4": 40, "login": "in", "note": "noted", "build": InTurn(Exit(1), "built")}
    with simulate(main, fakes=fakes | {"gpu": Takes("1h", "done"), "absent": {"x": 1}}) as simulation:
        run = simulation.start().until("gpu", "Running")
        simulation.restart_operator()
        expected = {"pages": [1, 2, 3, 40], "named": "in", "pure": "noted", "job": "built", "queue": "done"}
        assert run.finish().output == expected | {"child": {"x": 1}}
        assert [len(run.calls_to(name)) for name in ("http", "http.2", "login", "compile", "gpu")] == [5, 1, 1, 2, 1]
        assert run.calls_to("build")[0].env["REF"] == "v1"
        assert list(run.steps)[4:] == ["login.5", "note.6", "compile.7", "gpu.8", "absent.9"]


@pytest.mark.parametrize(("kind", "name"), [("job", "build"), ("external", "gpu")])
def test_a_call_that_would_leave_the_test_fails_it_even_if_the_program_catches_errors(kind, name):
    async def main(ctx, _):
        try:
            await getattr(ctx, kind)(name, {"ref": "v1"})
        except StepError:
            return

    with simulate(main) as simulation, pytest.raises(NotFakedError, match=f"fakes={{'{name}': "):
        simulation.start()


def test_a_child_that_only_the_code_names_is_run_or_asked_for():
    async def main(ctx, given):
        return await ctx.workflow(given["child"])

    child = {"apiVersion": API_VERSION, "kind": "Workflow", "metadata": {"name": "nap"}}
    child["spec"] = {"steps": [{"name": "rest", "sleep": "1h"}], "output": {"rested": True}}
    with simulate(main, child, given=["child"]) as simulation:
        run = simulation.start({"child": "nap"}).finish()
        assert (run.output, run.children[0].workflow) == ({"rested": True}, "nap")
        with pytest.raises(SetupError, match="'other', which was not given"):
            simulation.start({"child": "other"})


def test_compensations_are_faked_and_calls_outlast_continue_as_new():
    async def main(ctx, given):
        await ctx.external("charge", given, compensate=Undo(job="build", input={"ref": "undo"}))
        if not given:
            ctx.continue_as_new({"again": True})
        await ctx.external("ship")

    with simulate(main, fakes={"charge": {}, "build": {}, "ship": FinalError("no van")}) as simulation:
        run = simulation.start().finish()
        assert run.phase == "Failed"
        assert [call.input for call in run.calls_to("charge")] == [{}, {"again": True}]
        assert list(run.steps) == ["charge.2", "ship.3", "compensate:charge.2"]
        assert len(run.calls_to("compensate:charge")) == 1


def test_other_code_is_deployed_under_a_run_in_flight():
    def release(is_changed):
        @stepwell.program("main")
        async def main(ctx, _):
            if changed := is_changed(ctx):
                await ctx.action("set", {"new": True})
            await ctx.wait_for_signal("go")
            return {"changed": changed}

        return [main]

    with Simulation({"program": "main"}, actions=release(lambda _: False)) as simulation:
        old = simulation.start()
        simulation.deploy(release(lambda _: True))
        assert (old.phase, old.reason) == ("Suspended", "MigrationRequired")
        old.signal("go")
        with pytest.raises(StuckError, match=r"MigrationRequired.*deploy\(\)"):
            old.finish()
        simulation.deploy(release(lambda ctx: ctx.patched("new")))
        new = simulation.start()
        new.signal("go")
        assert (old.finish().output, new.finish().output) == ({"changed": False}, {"changed": True})
