"""The action that workflow.yaml uses, and the connector that it calls."""

from collections import Counter
from collections.abc import AsyncIterator

from pydantic import BaseModel

import stepwell


class DemoBank:
    """Needs no network. It settles a charge when asked for the third time, and declines a card named `expired`."""

    def __init__(self) -> None:
        self._asked: Counter[str] = Counter()

    async def charge(self, card: str, key: str) -> str:
        self._asked[key] += 1
        if card == "expired":
            return "declined"
        return "settled" if self._asked[key] >= 3 else "pending"


@stepwell.connector("bank")
async def bank() -> AsyncIterator[DemoBank]:
    yield DemoBank()


class Debt(BaseModel):
    invoice: str
    card: str
    ask_every: str


@stepwell.action("payments.collect", version="1")
async def collect(ctx: stepwell.ActionContext, debt: Debt) -> str | stepwell.Event[None] | stepwell.Defer:
    try:
        answer = await ctx.connector("bank").charge(debt.card, ctx.idempotency_key)
    except ConnectionError as error:
        raise stepwell.RetryableError(f"the bank is down: {error}", reason="BankDown") from error
    if answer == "pending":
        return stepwell.Defer(debt.ask_every, "the bank has not answered")
    if answer == "declined":
        return stepwell.Event("declined")
    return f"receipt-{debt.invoice}"
