"""Concurrent updates: each restock waits for its own delivery, and holds up no other."""

import stepwell

ITEMS = ("tea", "mug")


def well_formed(stock, order):
    if order.get("item") not in stock or type(order.get("count")) is not int or order["count"] < 1:
        raise ValueError(f"send an item ({', '.join(stock)}) and a count from 1")


@stepwell.program("restock")
async def restock(ctx, given):
    async def order_and_shelve(item, count):
        await ctx.action("log", {"message": f"ordering {count} of {item}"}, name="order")
        # A timeout fails this update alone.
        await ctx.wait_for_signal(f"{item}-arrived", timeout="7d")
        # The stock may have changed during the wait, so add to what it is now.
        stock = await ctx.update_state(lambda stock: stock | {item: stock[item] + count})
        ctx.publish_state(stock)
        return stock[item]

    def order(stock, order):
        return stepwell.Concurrently(order_and_shelve(order["item"], order["count"]))

    stock = dict.fromkeys(ITEMS, 0)
    ctx.publish_state(stock)
    # After `close`, this still waits for the orders that are under way.
    stock, _ = await ctx.receive(
        stock,
        updates={"restock": stepwell.Update(order, well_formed)},
        signals={"close": lambda stock, _: stepwell.Stop(stock)},
    )
    return stock
