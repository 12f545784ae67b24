"""The examples of long-running processes, without a cluster."""

import runpy
from datetime import timedelta

import pytest

from hack.files import CHECKOUT
from stepwell.testing import Simulation

EXAMPLES = CHECKOUT / "examples"
RECOVERY = runpy.run_path(str(EXAMPLES / "payment-recovery" / "test_recovery.py"))
CLAIM = {"employee": "Ada", "amount": 420}


@pytest.mark.parametrize("name", [name for name in RECOVERY if name.startswith("test_")])
def test_the_tests_of_payment_recovery_pass(name):
    RECOVERY[name]()


def test_the_saga_ships_once():
    with Simulation(EXAMPLES / "order-saga.yaml") as simulation:
        run = simulation.start({"orderId": "7", "amount": 5}).finish()
        assert (run.output, run.replay().reason) == ({"parcel": "parcel-7"}, "UnsafeReplay")
        assert run.replay(allow_irreversible=True).finish().phase == "Succeeded"


def test_the_saga_rolls_back():
    with Simulation(EXAMPLES / "order-saga.yaml") as simulation:
        run = simulation.start({"orderId": "7", "amount": 5, "country": "AQ"}).finish()
    refund, release, news = (call.input["message"] for call in run.calls_to("log"))
    assert refund.startswith("refunding pay-7: ") and refund.endswith("no courier goes to AQ")
    assert (release, news) == ("releasing hold-7", "order 7: Failed")


def test_a_late_approver_is_chased():
    with Simulation(EXAMPLES / "approval" / "expense.yaml") as simulation:
        run = simulation.start(CLAIM)
        states = [run.advance("18h").steps["review"].deadline for _ in range(3)]
        assert states == ["OnTime", "DueSoon", "Escalated"]
        run.approve("review", by="grace")
    assert [call.step for call in run.calls] == ["notify:review", "chase", "pay"]
    assert run.output == {"paid": True}


def test_an_expense_that_is_rejected_or_forgotten_is_not_paid():
    with Simulation(EXAMPLES / "approval" / "expense.yaml") as simulation:
        rejected, forgotten = simulation.start(CLAIM), simulation.start(CLAIM)
        rejected.reject("review", "no receipt", by="grace", at="1h")
        forgotten.finish()
    assert rejected.steps["refuse"].input == {"message": "not paid: grace rejected it: no receipt"}
    assert (rejected.output, forgotten.output) == ({"paid": False}, {"paid": False})
    assert (rejected.elapsed, forgotten.elapsed) == (timedelta(hours=1), timedelta(days=7))


@pytest.mark.parametrize(("event", "step"), [("signed", "activate"), ("declined", "tell-sales"), ("lost", "withdraw")])
def test_the_event_of_the_webhook_picks_the_route(event, step):
    with Simulation(EXAMPLES / "webhook.yaml") as simulation:
        run = simulation.start({"customer": "Acme"})
        run.signal("envelope", {"signer": "Grace", "reason": "too dear"}, event=event, at="3d")
        run.finish()
    assert (run.phase, [call.step for call in run.calls]) == ("Succeeded", ["send", step])
