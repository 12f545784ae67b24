"""The program that the operators load: it books amounts, and starts a new history after every second one."""

from typing import Any

import stepwell


@stepwell.program("account")
async def account(ctx: Any, given: dict[str, Any]) -> dict[str, Any]:
    is_closed = False

    def positive(_: list[int], amount: int) -> bool:
        return amount > 0

    async def book(booked: list[int], amount: int) -> object:
        body = {"run": ctx.run, "label": f"book-{len(booked)}", "n": amount, "hold": given["hold"]}
        reply = await ctx.action("http", {"method": "POST", "url": given["url"], "json": body})
        booked = [*booked, reply["json"]["n"]]
        return stepwell.Reply(sum(booked), booked) if len(booked) % 2 else stepwell.Stop(booked, reply=sum(booked))

    def close(booked: list[int], _: object) -> object:
        nonlocal is_closed
        is_closed = True
        return stepwell.Stop(booked)

    updates = {"book": stepwell.Update(book, positive)}
    booked, _ = await ctx.receive(given.get("booked", []), signals={"close": close}, updates=updates)
    if not is_closed:
        ctx.continue_as_new(given | {"booked": booked})
    return {"booked": booked}
