"""Costly expressions, in real child processes."""

import asyncio
import contextlib
import subprocess
import sys
import threading

import psutil
import pytest

from stepwell.engine.expressions.cel import CelError
from stepwell.runtime.sandbox import child
from stepwell.runtime.sandbox.pool import Sandbox
from tests.support.waiting import until

DOUBLING = "['x']" + ".map(s, s + s + s + s + s + s + s + s)" * 12
SLOW = "lists.range(9000).map(n, text.matches('(a|b)*c' + string(n))).size()"


def children():
    found = []
    for each in psutil.Process().children():
        with contextlib.suppress(psutil.NoSuchProcess):
            found += [each] if child.__name__ in each.cmdline() else []
    return found


@pytest.fixture
def evaluate():
    with contextlib.closing(Sandbox()) as sandbox:
        yield lambda source, **variables: sandbox.run("shop", source, lambda: sandbox.evaluate(source, variables))


def test_a_child_loads_no_library_that_it_does_not_need():
    script = f"import sys, {child.__name__}; print({{'pydantic_core', 'aiohttp', 'asyncio'}} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


async def test_values_keep_their_types(evaluate):
    result = await evaluate("[a / 2, b / 2, s + '!', null]", a=5, b=5.0, s="é\n")
    assert result == [2, 2.5, "é\n!", None]


@pytest.mark.skipif(sys.platform == "darwin", reason="macOS cannot limit a process's memory")
async def test_an_expression_that_eats_memory_fails_alone(evaluate):
    with pytest.raises(CelError, match="over the limit of"):
        await evaluate(DOUBLING)
    assert await evaluate("1 + 1") == 2


async def test_stepwells_functions_and_conditions_work_in_a_child():
    source = "regex.extract(formatTime(day, '%H:%M', 'Asia/Tokyo'), '([0-9]+):') != 9"
    with contextlib.closing(Sandbox()) as sandbox, pytest.raises(CelError, match='text "09" with the number 9'):
        await sandbox.run("shop", "a", lambda: sandbox.evaluate(source, {"day": "2030-01-02"}, is_condition=True))


async def test_a_function_cannot_outgrow_the_limits(evaluate):
    with pytest.raises(CelError, match="over the limit of"):
        await evaluate("size(regex.replace(text, 'a', more))", text="a" * 2000, more="b" * 500_000)


async def test_a_slow_expression_is_stopped_and_does_not_hold_up_others(evaluate):
    slow = [asyncio.ensure_future(evaluate(SLOW, text="ab" * 500_000)) for _ in range(50)]
    assert await asyncio.ensure_future(evaluate("1 + 1")) == 2
    assert not slow[-1].done()
    with pytest.raises(CelError, match="1s of CPU time"):
        await slow[0]
    for each in slow:
        each.cancel()
    await asyncio.gather(*slow, return_exceptions=True)


async def test_a_child_that_was_killed_is_replaced_without_failing_the_expression(evaluate):
    assert await evaluate("1") == 1
    (process,) = children()
    process.kill()
    assert await evaluate("2") == 2


async def test_work_that_has_queued_is_refreshed_only_when_its_turn_comes():
    release, order = threading.Event(), []
    with contextlib.closing(Sandbox()) as sandbox:
        ahead = [asyncio.create_task(sandbox.run("shop", "flow", release.wait)) for _ in range(2)]
        queued = sandbox.run("shop", "flow", lambda: order.append("work"), refresh=lambda: order.append("refresh"))
        last = asyncio.create_task(queued)
        await sandbox.run("shop", "another", lambda: None)
        order.append("release")
        release.set()
        await asyncio.gather(*ahead, last)
    assert order == ["release", "refresh", "work"]


async def test_quick_expressions_that_come_together_share_one_child(evaluate, monkeypatch):
    monkeypatch.setattr("stepwell.runtime.sandbox.pool._BUSY_CHILD_SECONDS", 60)
    assert await evaluate("0") == 0
    assert await asyncio.gather(*(evaluate(f"{n} + 0") for n in range(50))) == list(range(50))
    assert len(children()) == 1


async def test_a_huge_result_is_refused(evaluate):
    with pytest.raises(CelError, match="1 MiB"):
        await evaluate("text + text", text="x" * 600_000)


async def test_long_decisions_of_several_definitions_do_not_hold_up_a_plain_one():
    release = threading.Event()
    with contextlib.closing(Sandbox()) as sandbox:
        held = [asyncio.ensure_future(sandbox.run("greedy", str(n), release.wait)) for n in range(100)]
        try:
            assert await asyncio.ensure_future(sandbox.run("other", "plain", lambda: sandbox.evaluate("1", {}))) == 1
        finally:
            release.set()
        await asyncio.gather(*held)


async def test_each_decision_has_its_own_budget_of_cpu_time(monkeypatch):
    monkeypatch.setattr("stepwell.runtime.sandbox.pool._DECISION_SECONDS", 0)
    with contextlib.closing(Sandbox()) as sandbox:
        with pytest.raises(CelError, match="due together took over 0s of CPU time"):
            await sandbox.run("shop", "flow", lambda: [sandbox.evaluate("1", {}) for _ in range(1000)])
        assert await sandbox.run("shop", "flow", lambda: sandbox.evaluate("2", {})) == 2


async def test_only_pure_work_that_has_been_plain_is_spared_the_thread():
    def asks_a_child():
        return sandbox.evaluate("1 + 1", {}), threading.get_ident()

    with contextlib.closing(Sandbox()) as sandbox:
        here = threading.get_ident()
        threads = [await sandbox.run("shop", "plain", threading.get_ident) for _ in range(4)]
        assert [thread == here for thread in threads] == [False, False, False, True]
        assert await sandbox.run("shop", "plain", threading.get_ident, is_pure=False) != here
        value, thread = await sandbox.run("shop", "plain", asks_a_child)
        assert (value, thread == here) == (2, False)
        assert await sandbox.run("shop", "plain", threading.get_ident) != here


async def test_spare_children_are_stopped(monkeypatch):
    monkeypatch.setattr("stepwell.runtime.sandbox.pool._SPARE_SECONDS", 0)
    before, together = set(psutil.Process().children()), threading.Barrier(3)

    def work():
        together.wait()
        return sandbox.evaluate("1 + 1", {})

    with contextlib.closing(Sandbox()) as sandbox:
        assert await asyncio.gather(*(sandbox.run("shop", name, work) for name in "abc")) == [2, 2, 2]
        await asyncio.to_thread(until, lambda: len(set(psutil.Process().children()) - before) == 1, "one child")
