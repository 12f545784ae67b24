"""Signal steps: queueing, events, limits, and races with time and with the run's end."""

import pytest

from stepwell.api import limits
from stepwell.api.actors import SENT_BY
from stepwell.engine.rules.signals import RECEIPTS_AT_ONCE
from tests.support.engine import Run, nested, route, step


def wait(name="paid", on=None, **fields):
    return step(name, signal={"name": on} if on else {}, **fields)


def test_a_step_waits_for_its_own_name_with_no_timer_and_gives_the_payload():
    run = Run(wait(), output={"amount": "{{ steps.paid.output.amount }}"})
    assert (run.outcome, run["paid"], run.delay, run.running) == ("Waiting", "Waiting", None, {})
    assert run.status["message"] == "paid waits for the signal 'paid'"
    assert run.send("paid", {"amount": 5})[:3] == ["SignalReceived", "SignalConsumed paid", "StepSucceeded paid"]
    assert run.status["output"] == {"amount": 5}


def test_a_run_is_waiting_only_while_nothing_executes():
    run = Run(wait(), step("a"))
    assert run.outcome == "Running"
    run.ok("a")
    assert run.outcome == "Waiting"


def test_early_signals_queue_by_name_and_each_is_consumed_once():
    run = Run(step("a"), *(wait(f"w{n}", "tick", after=[f"w{n - 1}" if n else "a"]) for n in range(3)))
    for name, payload in (("tick", 1), ("unknown", 9), ("tick", 2)):
        assert run.send(name, payload) == ["SignalReceived"]
    run.ok("a")
    assert (run.output("w0"), run.output("w1"), run["w2"]) == (1, 2, "Waiting")
    assert [signal.name for signal in run.state.signals.values()] == ["unknown"]


def test_of_two_steps_that_wait_for_one_name_the_earlier_takes_it():
    run = Run(step("a"), wait("second", "tick", after=["a"]), wait("first", "tick"))
    run.ok("a")
    run.send("tick")
    assert (run["first"], run["second"]) == ("Succeeded", "Waiting")


def test_a_signal_that_is_offered_again_is_not_taken_again():
    run = Run(wait("one", "tick"), wait("two", "tick", after=["one"]))
    signal = run.signal("tick")
    run.decide(signals=[signal])
    assert (run.decide(signals=[signal]), run["two"]) == ([], "Waiting")


def test_a_receipt_goes_with_the_next_fact_and_costs_no_write_of_its_own():
    run = Run(step("a"), wait())
    run.send("other")
    seq = run.state.seq
    run.decide()
    assert (run.state.seq, len(run.state.receipts)) == (seq, 1)
    run.ok("a")
    assert run.state.receipts == {}


def test_the_sender_is_the_actor_or_else_whom_the_webhook_saw():
    run = Run(wait())
    signals = [run.signal("x", actor="ada"), run.signal("x"), run.signal("x")]
    for stamped in signals[:2]:
        stamped["metadata"]["annotations"] = {SENT_BY: "1:bob"}
    run.decide(signals=signals)
    assert [fact.by for fact in run.facts[-3:]] == ["ada", "bob", "unknown"]


def test_a_declared_event_picks_the_route_and_any_other_is_rejected():
    run = Run(wait(events=["refused"], next=[route("ship"), route("end", event="refused")]), step("ship"))
    for event in ("refsued", "error", "timeout"):
        assert (run.send("paid", event=event), run.rejection.reason) == (["SignalRejected"], "UndeclaredEvent")
    assert run.rejection.message.endswith("use one of: refused")
    run.send("paid", event="refused")
    assert (run.outcome, run["ship"]) == ("Succeeded", "Skipped NotSelected")


def test_an_event_of_a_later_step_cannot_fail_the_step_that_waits_now():
    later = wait("two", "reply", after=["one"], events=["no"], next=[route("end", event="no")])
    run = Run(wait("one", "reply"), later, start=["one"])
    assert (run.send("reply", event="no"), run["one"]) == (["SignalRejected"], "Waiting")
    run.decide(signals=[run.signal("reply", event="ok"), run.signal("reply", event="no")])
    assert (run.outcome, run.state.step("two").event) == ("Succeeded", "no")


def test_an_event_of_a_step_that_has_ended_is_not_kept_for_a_later_one():
    first = wait("one", "reply", events=["no"], next=[route("a"), route("end", event="no")])
    run = Run(first, step("a"), wait("two", "reply", after=["a"]))
    run.send("reply")
    assert run.send("reply", event="no") == ["SignalRejected"]


def test_a_payload_that_does_not_fit_the_schema_fails_the_step():
    run = Run(wait(outputSchema={"type": "integer"}))
    run.send("paid", "five")
    assert run["paid"] == "Failed InvalidOutput"


@pytest.mark.parametrize(
    ("fits", "too_much", "cause"),
    [
        ("x" * (limits.SIGNAL_PAYLOAD_BYTES - 2), "x" * (limits.SIGNAL_PAYLOAD_BYTES - 1), "128 KiB"),
        (nested(32), nested(33), "32 levels"),
        (2**63 - 1, 2**63, "64 bits"),
        ("a", "a\0", "NUL"),
    ],
    ids=["size", "depth", "number", "nul"],
)
def test_a_payload_past_a_limit_is_rejected_and_the_step_waits_on(fits, too_much, cause):
    run = Run(wait())
    run.send("paid", too_much)
    assert (run.rejection.reason, run["paid"]) == ("InvalidPayload", "Waiting")
    assert cause in run.rejection.message
    run.send("paid", fits)
    assert run.output("paid") == fits


def test_a_full_inbox_rejects_all_but_what_a_step_waits_for():
    run = Run(wait())
    for _ in range(limits.QUEUED_SIGNALS // RECEIPTS_AT_ONCE):
        run.decide(signals=[run.signal("noise") for _ in range(RECEIPTS_AT_ONCE)])
    assert (len(run.state.inbox), run.rejection) == (limits.QUEUED_SIGNALS, None)
    run.send("noise")
    assert (run.rejection.reason, "1,000" in run.rejection.message) == ("InboxFull", True)
    run.send("paid")
    assert run.outcome == "Succeeded"


def test_queued_payloads_count_towards_the_size_of_the_state(monkeypatch):
    monkeypatch.setattr(limits, "RUN_STATE_BYTES", 102)
    run = Run(wait())
    assert run.send("other", "x" * 98) == ["SignalReceived"]
    run.send("other", 1)
    assert run.rejection.reason == "InboxFull"


def test_a_wait_that_times_out_takes_the_timeout_route():
    run = Run(wait(timeout="1h", next=[route("end"), route("chase", event="timeout")]), step("chase"))
    run.wake()
    assert (run["paid"], run.message("paid")) == ("Failed Timeout", "no signal 'paid' came in time")
    assert list(run.running) == ["chase"]


@pytest.mark.parametrize(("sent_after", "phase"), [("59s", "Succeeded"), ("1m", "Failed Timeout")])
@pytest.mark.parametrize("whose", ["step", "run"])
def test_after_downtime_a_signal_is_judged_by_when_it_was_sent(sent_after, phase, whose):
    run = Run(wait(timeout="1m")) if whose == "step" else Run(wait(), timeout="1m")
    run.skip(sent_after)
    signal = run.signal("paid")
    run.skip("1d")
    run.decide(signals=[signal])
    assert (run["paid"] if whose == "step" else run.outcome) == phase


def test_a_signal_that_came_in_time_behind_a_flood_beats_the_timeout():
    run = Run(wait(timeout="1m"), step("a"))
    signals = [
        *(run.signal("noise") for _ in range(2 * RECEIPTS_AT_ONCE)),
        run.signal("paid", 1),
        run.signal("paid", 2),
    ]
    run.skip("2m")
    run.decide(signals=signals)
    assert (run.output("paid"), len(run.state.inbox)) == (1, RECEIPTS_AT_ONCE)


def test_a_signal_that_is_late_for_one_attempt_is_kept_for_the_next():
    run = Run(wait(timeout="1m", retry={"maxAttempts": 2}))
    run.skip("2m")
    assert run.send("paid", 7) == ["SignalReceived", "RetryScheduled paid"]
    run.wake()
    assert (run.outcome, run.output("paid")) == ("Succeeded", 7)


def test_a_cancel_beats_a_signal_that_is_seen_with_it():
    run = Run(wait())
    run.edit(cancel=True, signals=[run.signal("paid")])
    assert (run.outcome, run["paid"]) == ("Cancelled Cancelled", "Cancelled Cancelled")
    assert run.send("paid") == []


def test_a_failure_ends_the_wait():
    run = Run(wait(), step("a"))
    run.fail("a")
    assert (run.outcome, run["paid"]) == ("Failed StepFailed", "Cancelled StepFailed")


def test_a_suspended_run_takes_its_signal_but_starts_nothing():
    run = Run(wait(), step("ship", after=["paid"]))
    run.edit(suspend=True)
    run.send("paid")
    assert (run.outcome, run["paid"], run["ship"]) == ("Suspended", "Succeeded", "Pending")


def test_an_early_signal_with_an_event_is_kept_for_the_step_that_declares_it():
    later = wait("two", "reply", after=["one"], events=["no"], next=[route("end", event="no")])
    run = Run(step("first"), wait("one", "reply", after=["first"]), later, start=["first"])
    run.send("reply", event="no")
    run.ok("first")
    assert run["one"] == "Waiting"
    run.send("reply")
    assert (run.outcome, run.state.step("two").event) == ("Succeeded", "no")
