"""The client's logs: from real Pods, from the run, and from the mirror."""

import asyncio
import json

import pytest

from stepwell.client import ForbiddenError, NotFoundError, connect
from tests.support.steps import FOR_EVER, action, chain, job, retry, wait_for
from tests.support.waiting import until

SAY = action("say", "log", {"message": "two\nlines <b>", "level": "warning"})
FLAKY = job('echo first; echo "try $STEPWELL_ATTEMPT"; [ "$STEPWELL_ATTEMPT" = 2 ]') | {"retry": retry(2)}
SAID = ("say", 1, "two\nlines <b>")
TRIED = [("work", 1, "first"), ("work", 1, "try 1"), ("work", 2, "first"), ("work", 2, "try 2")]


def brief(line):
    return line["step"], line.get("attempt"), line["text"]


@pytest.fixture(scope="module")
def runs(module_namespace):
    each = action("each", "log", {"message": "item {{ item }}"}, forEach=list(range(11)))
    return {
        "done": module_namespace.run(*chain(SAY, FLAKY, each)),
        "later": module_namespace.run(*chain(SAY, wait_for("go"), FLAKY, SAY | {"name": "last"})),
        "endless": module_namespace.run(job(f"echo alive; {FOR_EVER}")),
    }


@pytest.fixture
async def client(cluster, module_namespace):
    async with connect(module_namespace.name, kubeconfig=str(cluster.kubeconfig)) as client:
        yield client


async def read(client, run, step=None, **options):
    return [brief(line) async for line in client.logs(run.name, step, **options)]


async def test_following_waits_for_later_steps_and_their_pods(client, runs):
    lines = client.logs(runs["later"].name, follow=True)
    first = await anext(lines)
    assert (brief(first), first["level"], "at" in first) == (SAID, "warning", True)
    only_work = asyncio.create_task(read(client, runs["later"], "work", follow=True))
    runs["later"].send("go")
    assert sorted([brief(line) async for line in lines]) == [("last", *SAID[1:]), *TRIED]
    assert sorted(await only_work) == TRIED


async def test_a_running_pod_is_followed_and_one_that_is_gone_is_said_to_be(client, runs):
    run = runs["endless"]
    lines = client.logs(run.name, follow=True)
    assert (await anext(lines))["text"] == "alive"
    run.change(cancel=True)
    assert [line async for line in lines] == []
    run.wait_until_no_pods()
    (line,) = [line async for line in client.logs(run.name)]
    assert line["level"] == "notice" and "its Pod is gone" in line["text"]


async def test_every_attempt_and_item_is_read_in_order(client, runs):
    (run := runs["done"]).succeeded()
    items = [(f"each[{n}]", 1, f"item {n}") for n in range(11)]
    assert await read(client, run) == [SAID, *TRIED, *items]
    assert await read(client, run, "each") == items
    assert await read(client, run, "each[3]", follow=True) == [items[3]]
    assert await read(client, run, "work", tail=1) == TRIED[1::2]
    assert await read(client, run, tail=0) == []
    with pytest.raises(NotFoundError, match="'work'"):
        await read(client, run, "wrok")


async def test_a_caller_who_may_not_read_pods_logs_is_told_so(module_namespace, runs, tmp_path):
    (run := runs["done"]).succeeded()
    module_namespace.create("ServiceAccount", "viewer")
    rights = {"workflowruns.stepwell.dev": "get", "workflowblobs.stepwell.dev": "get", "pods": "list"}
    module_namespace.as_user(f"system:serviceaccount:{module_namespace.name}:viewer", rights)
    path = f"/api/v1/namespaces/{module_namespace.name}/serviceaccounts/viewer/token"
    token = module_namespace.api.call("POST", path, {"spec": {}})["status"]["token"]
    config = json.loads(module_namespace.kubectl("config", "view", "--minify", "--flatten", "-o", "json").stdout)
    config["users"][0]["user"] = {"token": token}
    (tmp_path / "config").write_text(json.dumps(config))
    async with connect(module_namespace.name, kubeconfig=str(tmp_path / "config")) as viewer:
        said, refused, *items = await read(viewer, run)
        assert (said, len(items)) == (SAID, 11) and "`get` on `pods/log`" in refused[2]
        with pytest.raises(ForbiddenError, match="pods/log"):
            await read(viewer, run, "work")


async def test_a_deleted_run_keeps_its_actions_lines_in_the_mirror(client, module_namespace, tables):
    run = module_namespace.run(*chain(SAY, job("echo lost")))
    run.succeeded()
    ended = "SELECT 1 FROM stepwell.runs WHERE uid = $1 AND phase = 'Succeeded'"
    await asyncio.to_thread(until, lambda: tables.select(ended, run.uid), "its row")
    run.delete()
    module_namespace.wait_until_gone("WorkflowRun", run.name)
    said, gone = await read(client, run, follow=True)
    assert said == SAID and "its Pod is gone" in gone[2]
