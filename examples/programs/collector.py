"""A run with no end in sight: it starts a fresh history after each batch, and loses no event in between."""

import stepwell


@stepwell.program("collector")
async def collector(ctx, given):
    is_closed = False

    def add(events, event):
        events = [*events, event]
        return stepwell.Stop(events) if len(events) >= given["batchSize"] else events

    def close(events, _):
        nonlocal is_closed
        is_closed = True
        return stepwell.Stop(events)

    events, _ = await ctx.receive([], signals={"event": add, "close": close}, timeout="1h")
    if events:
        await ctx.action("log", {"message": events}, name="flush")
    flushed = given["flushed"] + len(events)
    ctx.publish_state({"flushed": flushed})
    if not is_closed:
        ctx.continue_as_new(given | {"flushed": flushed})
    return {"flushed": flushed}
