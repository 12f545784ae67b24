"""Tests of the six programs with `stepwell.testing`. A restart of the operator makes a program replay its history."""

from datetime import timedelta
from pathlib import Path

import pytest

import stepwell
from stepwell.testing import Exit, InTurn, Simulation, Takes, UpdateError

HERE = Path(__file__).parent


def example(name, **options):
    return Simulation(HERE / f"{name}.yaml", actions=[HERE / f"{name}.py"], **options)


def messages(run):
    return [call.input["message"] for call in run.calls_to("log")]


def test_onboarding_retries_its_job_and_waits_for_the_contract():
    with example("onboarding", fakes={"badge": InTurn(Exit(1), "badge-7")}) as simulation:
        run = simulation.start({"username": "ada"}).until("contract")
        assert run.published == {"stage": "signing"}
        simulation.restart_operator(down_for="1d")
        run.signal("contract", "signed")
        run.finish()
    assert run.output == {"badge": "badge-7"}
    assert messages(run) == ["opening an account for ada", "welcome, ada"]


def test_onboarding_closes_the_account_after_two_weeks_of_silence():
    with example("onboarding", fakes={"badge": "badge-7"}) as simulation:
        run = simulation.start({"username": "ada"}).finish()
    assert (run.phase, run.elapsed) == ("Failed", timedelta(days=14))
    assert messages(run) == ["opening an account for ada", "closing the account of ada"]


def test_a_counter_adds_whole_numbers_and_answers_queries():
    with example("counter") as simulation:
        run = simulation.start({"name": "visits"})
        for amount in (2, "many", 3):
            run.signal("add", amount)
        simulation.restart_operator()
        assert (run.query("value"), run.query("above", limit=4)) == (5, True)
        assert run.update("reset") == 5
        run.signal("close")
        assert (run.finish().output, run.query("value")) == ({"value": 0}, 0)


def test_there_is_one_counter_for_each_name():
    with example("counter") as simulation:
        runs = [simulation.start({"name": name}) for name in ("visits", "likes", "visits")]
        assert [run.phase for run in runs] == ["Waiting", "Waiting", "Skipped"]


def test_each_phase_of_the_cart_takes_its_own_updates():
    with example("cart") as simulation:
        run = simulation.start()
        with pytest.raises(UpdateError, match="the cart is empty"):
            run.update("checkout")
        assert run.update("add", {"item": "tea", "count": 2}) == {"total": 900}
        assert run.update("checkout") == 900
        simulation.restart_operator()
        with pytest.raises(UpdateError, match="UnexpectedUpdate"):
            run.update("remove", "tea")
        with pytest.raises(UpdateError, match="the total is 900 cents"):
            run.update("pay", 1)
        assert run.update("pay", 900) == "paid"
        assert (run.finish().output, messages(run)) == ({"paid": 900}, ["charging 900 cents"])


def test_a_forgotten_cart_is_abandoned():
    with example("cart") as simulation:
        run = simulation.start()
        run.update("add", {"item": "mug", "count": 1})
        run.finish()
    assert (run.published, run.elapsed) == ({"phase": "abandoned", "items": {"mug": 1}}, timedelta(days=7))


def test_a_broken_link_does_not_stop_the_batch():
    def fetch(request):
        return Takes("10s", stepwell.FinalError("not found") if "gone" in request["url"] else {"status": 200})

    urls = [f"https://example.com/{page}" for page in ("gone", "a", "b", "c")]
    with example("batch", fakes={"fetch": fetch}) as simulation:
        run = simulation.start({"urls": urls, "atOnce": 2}).finish()
    assert (run.output, run.elapsed) == ({"working": 3, "broken": urls[:1]}, timedelta(seconds=20))


def test_a_slow_restock_holds_up_no_other_and_fails_alone():
    with example("restock") as simulation:
        run = simulation.start()
        tea = run.signal("restock", {"item": "tea", "count": 5}, update=True)
        mugs = run.signal("restock", {"item": "mug", "count": 2}, update=True)
        simulation.restart_operator()
        run.signal("mug-arrived")
        assert (tea.phase, mugs.reply) == ("Pending", 2)
        run.signal("close")
        run.finish()
        assert (tea.reason, run.output) == ("HandlerFailed", {"tea": 0, "mug": 2})


def test_the_collector_keeps_every_event_and_a_short_history():
    with example("collector") as simulation:
        run = simulation.start({"batchSize": 3})
        simulation.restart_operator(down_for="1m")
        for number in range(7):
            run.signal("event", number)
        run.advance("90m")
        assert messages(run) == [[0, 1, 2], [3, 4, 5], [6]]
        assert (run.published, len(run.steps)) == ({"flushed": 7}, 1)
