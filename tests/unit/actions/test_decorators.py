import subprocess
import sys
from datetime import timedelta

import pytest
from pydantic import BaseModel

import stepwell
from stepwell.engine.state.reports import Awaiting, Deferral


class Order(BaseModel):
    id: str


class Opaque:
    pass


def blocking(ctx, order: Order): ...
async def lone(order: Order): ...
async def scalar(ctx, order: int): ...
async def unresolved(ctx, order: "Later"): ...  # noqa: F821
async def opaque(ctx, order: Order) -> Opaque: ...
async def fine(ctx, order: Order): ...


def test_importing_the_package_loads_nothing_else():
    script = "import sys, stepwell; print([name for name in sys.modules if name.startswith(('pydantic', 'stepwell.'))])"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[]\n"


def test_every_public_name_loads():
    assert [getattr(stepwell, name).__name__ for name in stepwell.__all__] == stepwell.__all__


async def test_the_function_stays_callable():
    @stepwell.action("orders.id", version="2", secrets=["api"], transaction=stepwell.SecretKey(name="db", key="dsn"))
    async def read_id(ctx: "OnlyForCheckers", order: Order) -> str:  # noqa: F821
        return order.id

    assert await read_id(None, Order(id="7")) == "7"
    signature = stepwell.Registry([read_id]).catalog["orders.id"]
    assert (signature.version, signature.secrets) == ("2", ("api", "db"))


@pytest.mark.parametrize(
    ("function", "options", "said"),
    [
        (blocking, {}, "write `async def`"),
        (lone, {}, r"must take \(ctx, input\)"),
        (scalar, {}, "annotated int"),
        (unresolved, {}, "'Later' is not defined"),
        (opaque, {}, "Opaque"),
        (fine, {"version": 2}, "write it as text"),
        (fine, {"secrets": "api"}, "write a list"),
        (fine, {"secrets": ["My Key"]}, "not a Secret's name"),
        (fine, {"secret_fields": ["idd"]}, "did you mean 'id'"),
        (fine, {"transaction": True}, "SecretKey"),
    ],
)
def test_a_mistake_names_the_action_and_the_remedy(function, options, said):
    with pytest.raises(ValueError, match=f"action 'mine': .*{said}"):
        stepwell.action("mine", **options)(function)


@pytest.mark.parametrize(
    ("mistake", "said"),
    [
        (lambda: stepwell.action(fine), "needs a name"),
        (lambda: stepwell.action("two words"), "cannot name the action"),
        (lambda: stepwell.connector("db")(fine), "yields the client"),
        (lambda: stepwell.Defer(30), "has no unit"),
        (lambda: stepwell.Defer("soon"), "is not a duration"),
        (lambda: stepwell.Defer(timedelta(seconds=-1)), "longer than zero"),
        (lambda: stepwell.WaitForSignal("a b"), "is not a name"),
        (lambda: stepwell.Event(""), "is not a name"),
        (lambda: stepwell.FinalError("no", reason="card 42 declined"), "one fixed word"),
    ],
)
def test_other_mistakes(mistake, said):
    with pytest.raises(ValueError, match=said):
        mistake()


def test_durations_are_text_or_timedeltas():
    assert stepwell.Defer("1m", "pending").as_outcome() == Deferral(60_000, "pending")
    assert stepwell.WaitForSignal("paid:7", timedelta(hours=1)).as_outcome() == Awaiting("paid:7", 3_600_000)
    assert stepwell.RetryableError("busy", retry_after=timedelta(seconds=2)).retry_after_ms == 2000
