"""A worker's claim or listing reaches the queues of every shard, whichever replica it comes to."""

import asyncio
import json

import pytest
from aiohttp import web

from stepwell.api.queues import Claim
from stepwell.runtime.executors.claims import TryAgainError
from stepwell.server.routing import MOST_LISTED, claim_from_any, list_all


class Leaders:
    """Each is `idle`, has `work`, is `away`, or is `changing`."""

    def __init__(self, *states):
        self.states, self.asked = list(states), []

    async def ask(self, index, body):
        self.asked.append(index)
        if self.states[index] == "away":
            raise TryAgainError("the leader does not answer")
        if self.states[index] == "idle":
            await asyncio.sleep(json.loads(body)["waitSeconds"])
            return web.Response(status=204)
        return web.json_response({"shard": index}, status=200 if self.states[index] == "work" else 503)

    def claim(self, seconds):
        return claim_from_any(self.ask, len(self.states), Claim(waitSeconds=seconds))


@pytest.mark.parametrize("other", ["idle", "away", "changing"])
async def test_a_claim_that_does_not_wait_finds_the_one_shard_with_work(other):
    reply = await Leaders(other, "work", other).claim(0)
    assert json.loads(reply.text) == {"shard": 1}


async def test_a_claim_takes_work_from_only_one_shard():
    leaders = Leaders("work", "work", "work")
    await leaders.claim(20)
    assert len(leaders.asked) == 1


async def test_a_waiting_claim_finds_work_that_comes_later():
    leaders = Leaders("idle", "idle", "away")
    asyncio.get_running_loop().call_later(0.1, leaders.states.__setitem__, 0, "work")
    assert json.loads((await leaders.claim(20)).text) == {"shard": 0}


async def test_a_shard_that_is_away_does_not_make_a_waiting_claim_spin():
    leaders = Leaders("idle", "away")
    assert (await leaders.claim(0.2)).status == 204
    assert len(leaders.asked) < 10


async def test_a_claim_is_refused_when_no_shard_has_a_leader():
    with pytest.raises(TryAgainError):
        await Leaders("away", "changing").claim(20)


async def test_a_listing_counts_all_shards_and_shows_claimed_work_first_and_then_the_oldest():
    def item(second, worker=None):
        return {"claimedBy": worker, "since": f"2030-01-01T00:00:{second:02}.000Z"}

    listings = [
        {"waiting": 900, "claimed": 0, "items": [item(2)] * MOST_LISTED},
        {"waiting": 1, "claimed": 1, "items": [item(3, "ada"), item(1)]},
    ]

    async def ask(index, _body):
        return web.json_response(listings[index])

    listing = json.loads((await list_all(ask, 2)).text)
    assert (listing["waiting"], listing["claimed"], len(listing["items"])) == (901, 1, MOST_LISTED)
    assert listing["items"][:3] == [item(3, "ada"), item(1), item(2)]
