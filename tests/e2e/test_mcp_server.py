"""An agent takes runs from start to end through `stepwell mcp`."""

import json

from tests.support.mcp_session import agent_with
from tests.support.namespace import Run
from tests.support.steps import action, chain, gate, wait_for

ACTING = {"start", "replay", "signal", "update", "approve", "reject", "cancel"}


async def test_an_agent_starts_inspects_and_steers_runs(cluster, namespace):
    steps = chain(action("say", "log", {"message": "hello"}), wait_for("paid"), gate())
    namespace.define("order", *steps, input={"card": {"type": "string"}}, output={"paid": "{{ steps.paid.output }}"})
    async with agent_with(f"--kubeconfig={cluster.kubeconfig}", f"--namespace={namespace.name}") as agent:
        tools = await agent.tools()
        assert {name for name, tool in tools.items() if tool.annotations.destructive_hint} == ACTING
        assert [each["name"] for each in (await agent.call("list_workflows"))["items"]] == ["order"]

        runs = {}
        for key in ("yes", "no", "never"):
            started = await agent.call("start", workflow="order", input={"card": "4242-4242"}, key=key)
            assert started["created"]
            runs[key] = Run(namespace, namespace.get("WorkflowRun", started["name"]))
        again = await agent.call("start", workflow="order", input={"card": "other"}, key="yes")
        assert (again["created"], again["name"]) == (False, runs["yes"].name)
        page = await agent.call("list_runs", workflow="order", limit=2)
        assert len((await agent.call("list_runs", workflow="order", cursor=page["cursor"]))["items"]) == 1

        run = "order/yes"
        runs["yes"].step("paid", phase="Waiting")
        assert (await agent.call("wait", run=run, seconds=0))["finished"] is False
        assert "paid" in json.dumps((await agent.call("explain", run=run))["findings"])
        assert "program" in await agent.refusal("update", run=run, name="add")
        assert "NotAProgram" in await agent.refusal("query", run=run, name="total")
        assert "no approval" in await agent.refusal("approve", run=run)
        for key in ("yes", "no"):
            await agent.call("signal", run=f"order/{key}", name="paid", payload={"amount": 5})
            runs[key].step("review", phase="Waiting")
        await agent.call("approve", run=run, comment='{"looks": "like JSON"}')
        await agent.call("reject", run="order/no", step="review")
        await agent.call("cancel", run="order/never", note="not needed")
        ends = [await agent.call("wait", run=f"order/{key}", payloads=True) for key in runs]
        assert [end["phase"] for end in ends] == ["Succeeded", "Failed", "Cancelled"]
        assert ends[0]["output"] == {"paid": {"amount": 5}}

        replay = await agent.call("replay", run=run, start_from="Failure")
        assert (await agent.call("wait", run=replay["name"], payloads=True))["output"] == ends[0]["output"]

        for tool in ("get_run", "list_steps", "history", "graph", "wait"):
            assert "amount" not in json.dumps(await agent.call(tool, run=run)), tool
        assert "4242-4242" not in json.dumps(page)
        assert "output" not in await agent.call("get_step", run=run, step="paid")
        review = await agent.call("get_step", run=run, step="review", payloads=True)
        assert json.dumps('{"looks": "like JSON"}') in json.dumps(review["output"])
        assert [line["text"] for line in (await agent.call("logs", run=run))["lines"]] == ["hello"]
        first = await agent.call("history", run=run, limit=1)
        assert (first["events"][0]["type"], first["nextOffset"]) == ("RunStarted", 1)
        assert (await agent.call("history", run=run, offset=1))["events"][0]["type"] == "AttemptStarted"
        assert {"say", "paid", "review"} <= {
            node["name"] for node in (await agent.call("graph", workflow="order"))["nodes"]
        }
        assert "there is no run 'order/yes' in namespace 'default'" in await agent.refusal(
            "get_run", run=run, namespace="default"
        )
