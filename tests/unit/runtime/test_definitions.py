"""Which definition a run gets, and how long definitions are kept."""

import asyncio

import pytest

from stepwell.api.names import RUN, WORKFLOW
from tests.support.runtime import NAMESPACE, work

pytestmark = pytest.mark.looptime


async def test_a_run_waits_for_its_workflow(world):
    await world.submit()
    await asyncio.sleep(200)
    status = await world.status()
    assert (status["phase"], status["reason"]) == ("Pending", "WorkflowNotFound")
    await world.apply([work("step")], labels={"team": "a", "kustomize.toolkit.fluxcd.io/name": "apps"})
    assert (await world.finished(within=1))["phase"] == "Succeeded"
    labels = (await world.get(RUN, "run"))["metadata"]["labels"]
    assert labels == {"team": "a", "stepwell.dev/workflow": "main", "stepwell.dev/run": "run"}


async def test_it_gives_up_after_five_minutes(world):
    await world.submit()
    status = await world.finished()
    assert (status["phase"], status["reason"]) == ("Failed", "WorkflowNotFound")
    assert status["finishedAt"].startswith("2030-01-01T00:05:00")


async def test_an_invalid_workflow_says_why_and_fails_its_runs(world):
    status = await world.run([work("step", after=["ghost"])])
    assert (status["reason"], "UnknownStep" in status["message"]) == ("InvalidWorkflow", True)
    workflow = await world.status("main", WORKFLOW)
    assert workflow["conditions"][0]["status"] == "False"
    assert [(error["path"], error["code"]) for error in workflow["errors"]] == [
        ("spec.steps[0].after[0]", "UnknownStep")
    ]
    await world.apply([work("step")])
    await asyncio.sleep(1)
    workflow = await world.status("main", WORKFLOW)
    assert (workflow["conditions"][0]["status"], workflow["errors"], workflow["observedGeneration"]) == ("True", [], 2)


async def test_a_run_uses_an_edit_that_the_watch_has_not_shown(world):
    await world.apply([work("old")])
    await asyncio.sleep(1)
    world.disconnect()
    await world.apply([work("new")])
    world.manager.on_run(await world.submit())
    await world.finished()
    assert world.steps_called == ["new"]


async def test_a_run_outlives_its_workflow_and_a_restart(world):
    await world.apply([{"name": "nap", "sleep": "3h"}, work("old", after=["nap"])])
    await world.submit()
    await asyncio.sleep(1)
    await world.store.delete(WORKFLOW, NAMESPACE, "main")
    for _ in range(2):
        await world.manager.sweep()
        await asyncio.sleep(4000)
    await world.restart()
    assert (await world.finished())["phase"] == "Succeeded"
    assert world.steps_called == ["old"]


async def test_the_last_ten_versions_can_be_started_however_fast_they_were_applied(world):
    for number in range(12):
        await world.apply([work(f"step{number}")], version=f"v{number}")
    await world.submit("kept", version="v2")
    await world.submit("dropped", version="v1")
    assert (await world.finished("kept"))["version"] == "v2"
    assert world.steps_called == ["step2"]
    assert "has no version 'v1'" in (await world.status("dropped"))["message"]
    versions = (await world.status("main", WORKFLOW))["versions"]
    assert [entry["version"] for entry in versions] == [f"v{number}" for number in range(11, 1, -1)]


async def test_a_label_that_is_used_again_means_its_last_valid_definition(world):
    await world.apply([work("first")], version="v1")
    await world.apply([work("second")], version="v1")
    await world.apply([work("broken", after=["ghost"])], version="v1")
    await world.apply([work("third")], version="v2")
    await asyncio.sleep(1)
    await world.submit(version="v1")
    await world.finished()
    assert world.steps_called == ["second"]


async def test_only_definitions_that_nothing_names_are_swept_and_only_after_a_grace(world):
    await world.run([work("used-by-a-run")])
    await world.apply([work("unused")])
    await world.apply([work("labelled")], version="v1")
    await world.apply([work("current")])
    await asyncio.sleep(2 * 3600)
    await world.manager.sweep()
    assert len(await world.blobs("definition")) == 4
    await asyncio.sleep(3600)
    await world.manager.sweep()
    assert len(await world.blobs("definition")) == 3
    await world.apply([work("unused")])
    await asyncio.sleep(1)
    assert len(await world.blobs("definition")) == 4


async def test_a_workflow_that_is_up_to_date_is_not_written_again(world):
    await world.apply([work("step")], version="v1")
    await asyncio.sleep(60)
    await world.restart()
    await asyncio.sleep(60)
    assert world.store.calls["write", WORKFLOW] == 1


async def test_a_workflow_whose_definition_cannot_be_stored_says_so_until_it_can(world):
    world.store.refuses_blobs = True
    await world.apply([work("step")])
    await asyncio.sleep(100)
    (ready,) = (await world.status("main", WORKFLOW))["conditions"]
    assert (ready["status"], ready["message"]) == ("False", "the cluster refuses what it needs: exceeded quota")
    world.store.refuses_blobs = False
    await asyncio.sleep(100)
    assert (await world.status("main", WORKFLOW))["conditions"][0]["status"] == "True"


async def test_storing_a_definition_is_given_up_once_its_workflow_is_deleted(world):
    world.store.refuses_blobs = True
    await world.apply([work("step")])
    await asyncio.sleep(100)
    await world.store.delete(WORKFLOW, NAMESPACE, "main")
    await asyncio.sleep(100)
    assert asyncio.all_tasks() == {asyncio.current_task()}
