"""Items, child runs, nodes, workers and concurrency in a Simulation."""

from datetime import timedelta

import pytest

import stepwell
from hack.files import CHECKOUT
from stepwell.testing import Exit, InTurn, NotFakedError, SetupError, Simulation, StuckError, Takes

EXAMPLES = CHECKOUT / "examples"
CALL = {"name": "call", "workflow": {"name": "kid"}}
RENDER = {"name": "draw", "external": {"queue": "render"}, "with": {"size": 2}}


def workflow(name, *steps, **spec):
    head = {"apiVersion": "stepwell.dev/v1alpha1", "kind": "Workflow", "metadata": {"name": name}}
    return head | {"spec": {"steps": list(steps), **spec}}


def each(step, count=3):
    return workflow("main", {"name": "each", "forEach": list(range(count)), **step})


@stepwell.action("render")
async def render(context: stepwell.ActionContext, _: dict) -> str:
    return context.step


@stepwell.action("spawn")
async def spawn(context: stepwell.ActionContext, _: dict) -> str:
    return await context.start_child("only", "kid")


def test_a_step_fakes_its_items_and_an_item_wins():
    step = {"job": {"image": "x", "script": "true"}, "with": {"n": "{{ item }}"}, "retry": {"maxAttempts": 2}}
    fakes = {"each": InTurn(Exit(1), lambda given: given["n"] * 2), "each[1]": "own"}
    with Simulation(each(step), fakes=fakes) as simulation:
        run = simulation.start().finish()
    assert run.steps["each"].output == [0, "own", 4]
    assert [(item.attempts, item.output) for item in run.items("each")] == [(2, 0), (1, "own"), (2, 4)]
    assert (len(run.calls_to("each")), len(run.calls_to("each[2]")), len({call.key for call in run.calls})) == (5, 2, 3)


def test_items_are_answered_by_index():
    gates = {"name": "gates", "forEach": ["a", "b"], "approval": {}, "continueOnError": True}
    with Simulation(workflow("main", gates, {"name": "mail", "forEach": [0, 1], "signal": {}})) as simulation:
        run = simulation.start()
        run.approve("gates", index=1)
        run.signal("mail", "second", index=1)
        with pytest.raises(StuckError, match=r"call approve\('gates', index=0\)"):
            run.finish()
        run.reject("gates", index=0, by="ada")
        run.signal("mail", "first")
        assert run.finish().steps["mail"].output == ["first", "second"]
    assert [item.phase for item in run.items("gates")] == ["Failed", "Succeeded"]


def test_the_other_workflows_are_children_and_take_fakes():
    fakes = {"deploy-region.deploy": InTurn(None, None, stepwell.FinalError("no room"))}
    with Simulation(EXAMPLES / "regions.yaml", fakes=fakes) as simulation:
        run = simulation.start({"release": "v2"}).finish()
    assert [child.phase for child in run.children] == ["Succeeded", "Succeeded", "Failed", "Failed"]
    assert run.items("regions")[2].run == run.children[-1].name
    assert [item.phase for item in run.items("compensate:regions")] == ["Succeeded", "Succeeded", "Pending"]


def test_a_child_is_driven_like_any_run():
    with Simulation(workflow("main", CALL), workflow("kid", {"name": "review", "approval": {}})) as simulation:
        run = simulation.start()
        with pytest.raises(StuckError, match=r"one of `children`.*call approve\('review'\)"):
            run.finish()
        run.children[0].approve("review")
        assert run.finish().phase == "Succeeded"


def test_a_missing_child_is_refused_at_once_unless_it_is_faked():
    with pytest.raises(SetupError, match="step 'call' of 'main' starts the Workflow 'kid', which was not given"):
        Simulation(workflow("main", CALL)).__enter__()
    with Simulation(workflow("main", CALL), fakes={"call": {"id": 7}}) as simulation:
        run = simulation.start().finish()
    assert (run.steps["call"].output, run.children) == ({"id": 7}, [])


def test_so_is_a_missing_version_and_the_missing_child_of_an_action():
    pinned = {"name": "call", "workflow": {"name": "kid", "version": "2"}}
    with pytest.raises(SetupError, match="the one given has version '1'"):
        Simulation(workflow("main", pinned), workflow("kid", RENDER, version="1")).__enter__()
    source = workflow("main", {"name": "go", "action": "spawn"})
    with Simulation(source, actions=[spawn]) as simulation, pytest.raises(SetupError, match="'kid', which was not"):
        simulation.start()


def test_nodes_are_steps_and_take_fakes():
    folder, fakes = EXAMPLES / "migration", {"copy/b": stepwell.FinalError("locked")}
    with Simulation(folder / "workflow.yaml", actions=[folder / "planner.py"], fakes=fakes) as simulation:
        run = simulation.start({"tables": {"b": ["a"], "a": []}}).finish()
    assert [run.steps[name].phase for name in ("copy/a", "copy/b")] == ["Succeeded", "Failed"]
    assert [call.step for call in run.calls_to("copy-table")] == ["copy/a", "copy/b"]


@pytest.mark.parametrize("name", ["draw", "render"])
def test_a_faked_worker_outlasts_the_operator(name):
    with Simulation(workflow("main", RENDER), fakes={name: Takes("1h", lambda given: given["size"])}) as simulation:
        run = simulation.start().advance("30m")
        simulation.restart_operator(down_for="1m")
        run.finish()
    assert (run.steps["draw"].output, len(run.calls), run.elapsed) == (2, 1, timedelta(hours=1))


def test_an_external_step_needs_a_fake_or_an_action_named_like_its_queue():
    with Simulation(workflow("main", RENDER), actions=[render]) as simulation:
        assert simulation.start().finish().steps["draw"].output == "draw"
    with Simulation(workflow("main", RENDER)) as simulation, pytest.raises(NotFakedError, match="wait for a worker"):
        simulation.start()


def test_a_run_is_skipped():
    with Simulation(workflow("main", {"name": "nap", "sleep": "1h"}, concurrency={"policy": "Skip"})) as simulation:
        first, second = simulation.start(), simulation.start().finish()
    assert (second.phase, second.reason, first.name in second.message) == ("Skipped", "AlreadyRunning", True)


def test_priority_orders_the_queue():
    with Simulation(workflow("main", {"name": "nap", "sleep": "1h"}, concurrency={})) as simulation:
        runs = [simulation.start(), simulation.start(), simulation.start(priority=5)]
        assert [run.finish().elapsed // timedelta(hours=1) for run in runs] == [1, 3, 2]


def test_until_takes_a_step_that_waits_for_its_slot_as_pending():
    with Simulation(workflow("main", {"name": "nap", "sleep": "1h", "concurrency": {"key": "bed"}})) as simulation:
        _, second = simulation.start(), simulation.start()
        assert second.until("nap", "Pending").elapsed == timedelta(0)
        assert (second.until("nap").steps["nap"].phase, second.elapsed) == ("Waiting", timedelta(hours=1))
