import logging

import pytest

from stepwell import Concurrently, Reply, StepError, Stop, Update
from tests.support.engine import Run, step
from tests.support.programs import Program


def positive(state, amount):
    state.append("a validator's change is lost")
    if amount <= 0:
        raise ValueError("the amount must be positive")


async def ledger(ctx, given):
    async def slow(state, amount):
        await ctx.action("work")
        return Reply(len(state), [*state, amount])

    async def restock(amount):
        await ctx.action("work")
        return await ctx.update_state(lambda state: [*state, amount])

    def beside(state, amount):
        return Concurrently(restock(amount))

    state, timed_out = await ctx.receive(
        [],
        signals={"add": lambda state, amount: [*state, amount], "beside": beside, "stop": lambda state, _: Stop(state)},
        updates={"slow": Update(slow, positive), "beside": beside, "close": lambda state, _: Stop(state, reply="bye")},
        timeout="1h",
    )
    return {"state": state, "timedOut": timed_out, "then": await ctx.wait_for_signal("other")}


def finish(run):
    run.send("other", "x")
    return run.status["output"]


def test_signals_are_reduced_in_order_and_others_stay_queued():
    run = Program(ledger)
    sent = [("add", 1), ("other", "early"), ("add", 2), ("stop", None), ("add", 3)]
    run.decide(signals=[run.signal(*each) for each in sent])
    assert run.status["output"] == {"state": [1, 2], "timedOut": False, "then": "early"}


def test_the_timeout_is_for_the_whole_receive_and_is_no_failure():
    run = Program(ledger)
    run.skip("59m")
    run.send("add", 1)
    assert (run.delay, run.status["message"]) == (
        60_000,
        "receive.2 waits for a message: add, beside, stop, close, slow",
    )
    run.wake()
    assert (finish(run), run["receive.2"]) == ({"state": [1], "timedOut": True, "then": "x"}, "Succeeded")


def test_only_messages_that_came_in_time_count_after_downtime():
    run = Program(ledger)
    early = [run.signal("add", 1), run.signal("add", 2)]
    run.skip("2h")
    run.decide(signals=[*early, run.signal("add", 3)])
    assert finish(run) == {"state": [1, 2], "timedOut": True, "then": "x"}


def test_a_wait_for_a_signal_can_time_out():
    async def main(ctx, given):
        try:
            await ctx.wait_for_signal("go", timeout="1m")
        except StepError as error:
            return error.reason

    run = Program(main)
    run.wake()
    assert run.status["output"] == {"result": "Timeout"}


def test_handlers_run_one_at_a_time_and_messages_keep_their_order():
    run = Program(ledger)
    first, second = run.update("slow", 1), run.update("slow", 2)
    run.send("add", 3)
    assert (first(), second(), run.open) == (None, None, ["work.2"])
    run.ok("work.2")
    assert (first(), second()) == ({"phase": "Delivered", "reply": 0}, None)
    run.ok("work.4")
    assert (second()["reply"], run.update("close")()) == (1, {"phase": "Delivered", "reply": "bye"})
    assert finish(run)["state"] == [1, 2, 3]


@pytest.mark.parametrize(
    ("name", "payload", "reason", "words"),
    [
        ("slow", -1, "InvalidUpdate", "the amount must be positive"),
        ("slow", "one", "InvalidUpdate", "TypeError"),
        ("add", 1, "UnexpectedUpdate", "expects no update 'add'"),
        ("slow", "\0", "InvalidPayload", "NUL"),
    ],
)
def test_a_refused_update_leaves_no_trace(name, payload, reason, words):
    run = Program(ledger)
    before = list(run.facts)
    status = run.update(name, payload)()
    assert (status["phase"], status["reason"], run.facts) == ("Rejected", reason, before)
    assert words in status["message"]
    run.send("stop")
    assert (run.update("slow", 1)()["reason"], finish(run)["state"]) == ("UnexpectedUpdate", [])


def test_a_graph_takes_no_update():
    run = Run(step("a", signal={}))
    assert (run.send("a", update=True), run["a"]) == ([], "Waiting")


def test_an_update_waits_out_a_suspension():
    run = Program(ledger)
    run.edit(suspend=True)
    answer = run.update("close")
    assert answer() is None
    run.edit(suspend=False)
    assert answer()["reply"] == "bye"


def test_concurrent_handlers_overlap_and_receive_waits_for_them():
    run = Program(ledger)
    first, second = run.update("beside", "a"), run.update("beside", "b")
    run.send("stop")
    calls = [name for name in run.open if name.startswith("work")]
    run.ok(calls[1])
    assert (first(), second()["reply"], run.open) == (None, ["b"], calls[:1])
    run.ok(calls[0])
    assert (first()["reply"], finish(run)["state"]) == (["b", "a"], ["b", "a"])


def test_a_concurrent_change_is_not_lost_to_a_handler_that_holds_the_state():
    run = Program(ledger)
    run.update("beside", "a")
    run.update("slow", 1)
    concurrent, sequential = run.open
    run.ok(concurrent)
    run.ok(sequential)
    run.send("stop")
    assert finish(run)["state"] == [1, "a"]


def test_a_concurrent_failure_fails_only_its_update_or_is_logged(caplog):
    run = Program(ledger, replays=False)
    answer = run.update("beside", "a")
    run.send("beside", "b")
    for name in list(run.running):
        run.fail(name)
    run.deploy(ledger)
    assert (answer()["phase"], answer()["reason"], run.outcome) == ("Delivered", "HandlerFailed", "Waiting")
    assert "concurrent handler of signal 'beside' failed" in caplog.records[0].message
    assert caplog.records[0].levelno == logging.ERROR


def test_a_sequential_failure_leaves_the_receive_and_answers_its_update():
    run = Program(ledger)
    answer = run.update("slow", 1)
    run.fail("work.2")
    assert (answer()["reason"], run.outcome) == ("HandlerFailed", "Failed StepFailed")


def test_a_cancel_tells_an_update_that_it_has_no_answer():
    run = Program(ledger)
    answer = run.update("slow", 1)
    run.edit(cancel=True)
    assert (answer()["phase"], answer()["reason"]) == ("Delivered", "Unanswered")


def inner(ctx):
    return ctx.receive(0, signals={"x": max})


async def nested(ctx):
    return Concurrently(ctx.sleep("1s"))


@pytest.mark.parametrize(
    ("handle", "words"),
    [
        (inner, "receive cannot be used inside another receive"),
        (lambda ctx: Concurrently(inner(ctx)), "receive cannot be used inside another receive"),
        (lambda ctx: Concurrently(nested(ctx)), "a concurrent handler cannot start another"),
        (lambda ctx: None, "returned nothing; return the state"),
        (lambda ctx: ctx.continue_as_new(), "continue_as_new cannot be used inside"),
    ],
)
def test_a_handler_that_breaks_a_rule_is_a_clear_error(handle, words):
    async def main(ctx, given):
        await ctx.receive(0, signals={"go": lambda state, _: handle(ctx)})

    run = Program(main)
    run.send("go")
    assert run.outcome == "Failed InvalidProgram"
    assert words in run.status["message"]


def test_a_receive_inside_parallel_is_a_clear_error():
    async def main(ctx, given):
        await ctx.parallel(inner(ctx))

    assert "receive cannot be used inside parallel" in Program(main).status["message"]


def test_continuing_as_new_drops_the_history_and_keeps_signals_answers_and_keys_apart():
    async def main(ctx, given):
        def add(state, amount):
            return Stop([*state, amount], reply=len(state))

        state, _ = await ctx.receive(given["seen"], signals={"add": add}, updates={"add": add})
        ctx.publish_state(state)
        ctx.continue_as_new({"seen": state})

    run = Program(main, given={"seen": []})
    update = run.signal("add", 3, update=True)
    run.decide(signals=[run.signal("add", 1), run.signal("add", 2), update, run.signal("add", 4)])
    assert (run.status["published"], list(run.state.steps)) == ([1, 2, 3, 4], ["receive.5"])
    assert run.verdicts[update["metadata"]["uid"]]["reply"] == 2
