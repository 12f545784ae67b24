"""An operator that loads a module from the chart's values."""

import pytest

from tests.support.api import RefusedError

MODULE = """
from decimal import Decimal
import pydantic, stepwell

class Charge(pydantic.BaseModel):
    amount: Decimal

@stepwell.action("billing.charge", version="2")
async def charge(ctx, charge: Charge) -> dict[str, str | Decimal] | stepwell.Defer:
    ctx.logger.info("charging")
    return {"run": ctx.run, "total": charge.amount * 2} if ctx.deferrals else stepwell.Defer("10ms")

@stepwell.action("billing.count", transaction=stepwell.SecretKey(name="db", key="dsn"))
async def count(ctx, nothing: None) -> list[dict]:
    return await ctx.transaction.query("SELECT 1 + $1::int AS sum", 2)
"""


@pytest.fixture(scope="module")
def billing(operator, new_namespace):
    operator.serve(actions={"files": {"billing.py": MODULE}, "disabled": ["mcp"]})
    return new_namespace()


def test_custom_actions_run(billing, operator, postgres):
    billing.create("Secret", "db", stringData={"dsn": postgres.url})
    run = billing.run(
        {"name": "charge", "action": "billing.charge", "with": {"amount": "{{ 1.25 }}"}},
        {"name": "count", "action": "billing.count"},
    )
    outputs = {name: step["output"] for name, step in run.succeeded()["steps"].items()}
    assert outputs == {"charge": {"run": run.name, "total": "2.50"}, "count": [{"sum": 3}]}
    assert len(operator.logged(message="charging", namespace=billing.name, run=run.name, step="charge")) == 2


def test_bad_literal_input_and_a_disabled_action_are_refused_at_apply(billing):
    with pytest.raises(RefusedError) as caught:
        billing.define(
            "bad",
            {"name": "charge", "action": "billing.charge", "with": {"amount": "much"}},
            {"name": "ask", "action": "mcp"},
        )
    assert "spec.steps[0].with.amount: InvalidField" in str(caught.value)
    assert "UnknownAction: the action 'mcp' is disabled" in str(caught.value)
