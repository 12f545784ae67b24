"""Phases: each `receive` takes its own updates, and validators keep bad ones out of the history."""

import stepwell
from stepwell import Reply, Stop, Update

CENTS = {"tea": 450, "mug": 1200}


def total(items):
    return sum(CENTS[item] * count for item, count in items.items())


def on_sale(items, line):
    if line.get("item") not in CENTS:
        raise ValueError(f"item must be one of: {', '.join(CENTS)}")
    if type(line.get("count")) is not int or line["count"] < 1:
        raise ValueError("count must be a whole number from 1")


def in_cart(items, item):
    if item not in items:
        raise ValueError(f"the cart has no {item}")


def not_empty(items, _):
    if not items:
        raise ValueError("the cart is empty")


def exact(items, cents):
    if cents != total(items):
        raise ValueError(f"the total is {total(items)} cents")


@stepwell.program("cart")
async def cart(ctx, given):
    def show(phase, items):
        ctx.publish_state({"phase": phase, "items": items})
        return items

    def add(items, line):
        items = items | {line["item"]: items.get(line["item"], 0) + line["count"]}
        return Reply({"total": total(items)}, show("shopping", items))

    def remove(items, item):
        return show("shopping", {each: count for each, count in items.items() if each != item})

    def checkout(items, _):
        return Stop(items, reply=total(items))

    async def pay(items, cents):
        await ctx.action("log", {"message": f"charging {cents} cents"}, name="charge")
        return Stop(items, reply="paid")

    shopping = {"add": Update(add, on_sale), "remove": Update(remove, in_cart), "checkout": Update(checkout, not_empty)}
    items, abandoned = await ctx.receive(show("shopping", {}), updates=shopping, timeout="7d")
    if not abandoned:
        _, abandoned = await ctx.receive(show("paying", items), updates={"pay": Update(pay, exact)}, timeout="1h")
    show("abandoned" if abandoned else "paid", items)
    return {"paid": 0 if abandoned else total(items)}
