"""An entity: one run for each name, which signals reach by that name and queries read."""

import stepwell

QUERIES = {
    "value": lambda published: published["value"],
    "above": lambda published, limit: published["value"] > limit,
}


@stepwell.program("counter", queries=QUERIES)
async def counter(ctx, given):
    def show(value):
        ctx.publish_state({"value": value})
        return value

    def add(value, amount):
        # A signal has no validator, and an exception here would end the counter.
        if type(amount) is not int:
            ctx.logger.warning("ignored %r, which is no whole number", amount)
            return value
        return show(value + amount)

    def reset(value, _):
        return stepwell.Reply(value, show(0))

    def close(value, _):
        return stepwell.Stop(value)

    value, _ = await ctx.receive(show(0), signals={"add": add, "close": close}, updates={"reset": reset})
    return {"value": value}
