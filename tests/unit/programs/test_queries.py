import asyncio
import sys
import threading

import pytest

from stepwell.programs import guard
from stepwell.programs.queries import Publication, QueryError, prepare
from stepwell.runtime.executors.claims import TryAgainError
from stepwell.server import program_queries as served
from tests.support.programs import programs_of

RUN = Publication(True, "main", {"items": [1, 2]})


def query(handler, run=RUN, name="ask", **arguments):
    return prepare(programs_of(None, queries={"ask": handler}), run, name, arguments)


def test_a_handler_gets_a_copy_and_its_arguments():
    asked = query(lambda published, index: (published["items"].pop(index),), index=0)
    assert [asked.answer(), asked.answer()] == [[1], [1]]


@pytest.mark.parametrize(
    ("handler", "asked", "reason", "said"),
    [
        (len, {"name": "aks"}, "UnknownQuery", "ask"),
        (lambda _, sku: sku, {}, "InvalidArguments", "it takes sku"),
        (lambda published: 1, {"published": 2}, "InvalidArguments", "it takes no arguments"),
        (lambda published: published["total"], {}, "QueryFailed", "KeyError: 'total'"),
        (lambda _: sys.exit(), {}, "QueryFailed", "SystemExit"),
        (lambda _: asyncio.get_running_loop().stop(), {}, "QueryFailed", "used asyncio"),
        (lambda _: {"a": {1}}, {}, "InvalidAnswer", "answer.a is a set"),
        (lambda _: "x" * 2**20, {}, "InvalidAnswer", "limit of 1 MiB"),
        (len, {"run": Publication(False, None, None)}, "NothingPublished", "not started"),
        (len, {"run": Publication(True, "main", None)}, "NothingPublished", "publish_state"),
        (len, {"run": Publication(True, None, None)}, "NotAProgram", "graph"),
        (len, {"run": Publication(True, "gone", 1)}, "UnknownProgram", "--actions"),
    ],
)
def test_errors(handler, asked, reason, said):
    with pytest.raises(QueryError, match=said) as caught:
        query(handler, **asked).answer()
    assert caught.value.reason == reason


async def test_a_busy_handler_is_stopped_and_gives_its_turn_back(monkeypatch):
    def spin(_):
        while True:
            pass

    monkeypatch.setattr(guard, "LONGEST_SECONDS", 0)
    turns = asyncio.Semaphore(1)
    with pytest.raises(QueryError, match="ran for over"):
        await served._on_a_thread(query(spin), turns)
    await asyncio.wait_for(turns.acquire(), 60)


async def test_a_blocked_handler_keeps_its_turn_so_that_threads_do_not_pile_up(monkeypatch):
    gate, turns = threading.Event(), asyncio.Semaphore(1)
    blocked = query(lambda _: gate.wait())
    with monkeypatch.context() as short:
        short.setattr(served, "LONGEST_SECONDS", 0.01)
        short.setattr(served, "_THREAD_WAIT_SECONDS", 0.01)
        with pytest.raises(QueryError, match="ran for over"):
            await served._on_a_thread(blocked, turns)
        with pytest.raises(TryAgainError, match="still running"):
            await served._on_a_thread(blocked, turns)
    gate.set()
    assert await served._on_a_thread(blocked, turns) is True
