"""The programs whose runs are recorded. Each set keeps its own copy, since a history replays only on its code."""

import stepwell
from stepwell import Reply, Stop, Update


@stepwell.program("counter")
async def counter(ctx, given):
    async def add(total, amount):
        await ctx.action("work", {"seconds": amount})
        return Reply(total + amount, total + amount)

    ctx.logger.info("counting")
    updates = {"add": Update(add, lambda _, amount: amount > 0)}
    return (await ctx.receive(0, signals={"close": lambda total, _: Stop(total)}, updates=updates)).state


@stepwell.program("patched")
async def unpatched(ctx, given):
    path = await ctx.action("work", {"give": "old"})
    await ctx.sleep("1h")
    return path


@stepwell.program("patched")
async def patched(ctx, given):
    path = await ctx.action("work", {"give": "new" if ctx.patched("new-path") else "old"})
    await ctx.sleep("1h")
    return path


@stepwell.program("rounds")
async def rounds(ctx, given):
    number = await ctx.side_effect(lambda: given.get("round", 0) + 1)
    # A replay compares inputs, so these must come out the same in every release.
    await ctx.action("work", {"drawn": [str(ctx.now()), str(ctx.uuid()), str(ctx.random())]})
    ctx.publish_state({"round": number})
    await ctx.sleep("20s")
    if number < 3:
        ctx.continue_as_new({"round": number})
    return number


EARLIER = [unpatched]
DEPLOYED = [counter, patched, rounds]
