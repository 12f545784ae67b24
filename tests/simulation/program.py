"""The one program of the simulation. It does what the tree in its input says."""

import stepwell
from stepwell import Reply, StepError, Stop, Undo, Update
from tests.simulation.scenario import JOB, STEP_TIMEOUT


@stepwell.program("tree", jobs={"work": JOB})
async def follow_trees(ctx, given):
    first, *rest = given["trees"]
    result = await _value(ctx, first, None)
    if rest:
        ctx.continue_as_new({"trees": rest})
    return {"result": result}


async def _value(ctx, node, saw):
    match node["kind"]:
        case "sequence":
            for part in node["parts"]:
                saw = [await _value(ctx, part, saw), saw]
            return saw
        case "parallel":
            results = await ctx.parallel(*(_value(ctx, part, saw) for part in node["parts"]))
            if errors := [result for result in results if isinstance(result, Exception)]:
                raise errors[0]
            return list(results)
        case "action" | "job":
            return await _work(ctx, node, saw)
        case "receive":
            return await _receive(ctx, node["name"])
        case _:
            return await _leaf(ctx, node["kind"], node["name"])


async def _work(ctx, node, saw):
    call = ctx.job if node["kind"] == "job" else ctx.action
    undo = Undo(action="work", input={"seconds": 0.1}, timeout=STEP_TIMEOUT) if node["undo"] else None
    given = node["with"] | {"saw": saw}
    try:
        return (await call("work", given, retry=node["retry"], timeout=STEP_TIMEOUT, compensate=undo))[:8]
    except StepError:
        if node["caught"]:
            return None
        raise


async def _leaf(ctx, kind, name):
    match kind:
        case "signal":
            return await ctx.wait_for_signal(name)
        case "effect":
            return await ctx.side_effect(lambda: name)
        case "sleep":
            await ctx.sleep("2s")
        case "publish":
            ctx.publish_state([name, ctx.random(), str(ctx.now())])
        case "workflow":
            try:
                await ctx.workflow("child", {})
            except StepError:
                return "Failed"
            return "Succeeded"
    return name


async def _receive(ctx, name):
    async def add(seen, payload):
        if payload % 2:
            await ctx.action("work", {"seconds": 0.1}, timeout=STEP_TIMEOUT)
        return [*seen, payload]

    async def answer(seen, payload):
        return Reply(payload * 10, await add(seen, payload))

    signals = {f"{name}-add": add, f"{name}-stop": lambda seen, _: Stop(seen)}
    updates = {f"{name}-add": Update(answer, validator=lambda _, payload: payload >= 0)}
    seen, _ = await ctx.receive([], signals=signals, updates=updates)
    return seen
