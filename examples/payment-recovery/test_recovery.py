"""Tests of workflow.yaml with `stepwell.testing`. Weeks pass in milliseconds."""

from datetime import timedelta
from pathlib import Path

import stepwell
from stepwell.testing import InTurn, Simulation

HERE = Path(__file__).parent
INVOICE = {"invoice": "inv-7", "card": "visa-4242"}


class ScriptedBank:
    def __init__(self, *answers):
        self.answers = list(answers)

    async def charge(self, card, key):
        if (answer := self.answers.pop(0)) == "down":
            raise ConnectionError("no route")
        return answer


def recovery(**options):
    return Simulation(HERE / "workflow.yaml", actions=[HERE / "payments.py"], **options)


def test_a_slow_bank_uses_no_retries():
    # The real action, with its connector replaced.
    with recovery(connectors={"bank": ScriptedBank(*["pending"] * 8, "settled")}) as simulation:
        run = simulation.start(INVOICE).finish()
    assert run.output == {"recovered": True}
    assert (run.steps["collect"].attempts, run.elapsed) == (1, timedelta(days=2))


def test_an_outage_and_a_crash_do_not_change_the_key():
    with recovery(connectors={"bank": ScriptedBank("down", "pending", "settled")}) as simulation:
        run = simulation.start(INVOICE).until("collect", "Deferred")
        simulation.restart_operator(down_for="1d")
        run.finish()
    assert [(call.attempt, call.key) for call in run.calls] == [(n, "collect-inv-7") for n in (1, 2, 2)]


def test_a_new_card_saves_the_account():
    # Fakes, by the steps' names, in place of the action.
    fakes = {"collect": stepwell.Event("declined"), "collect-again": InTurn(stepwell.Defer("1d"), "receipt")}
    with recovery(fakes=fakes) as simulation:
        run = simulation.start(INVOICE)
        run.signal("new-card", "amex-0005", at="12d")
        run.finish()
    assert (run.output, run.elapsed) == ({"recovered": True}, timedelta(days=13))
    assert run.calls_to("collect-again")[0].input["card"] == "amex-0005"


def test_the_account_closes_after_thirty_days_of_silence():
    with recovery(fakes={"payments.collect": stepwell.Event("declined")}) as simulation:
        run = simulation.start(INVOICE).advance("29d")
        assert run.phase == "Waiting"
        run.finish()
    assert (run.output, run.elapsed) == ({"recovered": False}, timedelta(days=30))
