"""Spreads a worker's claim or listing over all shards, because one queue can have work on any of them."""

import asyncio
import json
import random
from collections.abc import Awaitable, Callable

from aiohttp import web

from stepwell.api import queues
from stepwell.api.values import Object, to_json
from stepwell.runtime.executors.claims import TryAgainError

MOST_LISTED = 500
_POLL_SECONDS = 0.5

CallShard = Callable[[int, bytes], Awaitable[web.Response]]
"""Sends the call, with that body, to the leader of that shard."""


async def claim_from_any(call_shard: CallShard, shards: int, claim: queues.Claim) -> web.Response:
    """One shard is asked at a time, since two that were asked at once could both give work."""
    loop, order = asyncio.get_running_loop(), random.sample(range(shards), shards)
    until = loop.time() + claim.wait_seconds
    while True:
        refusals = []
        for index in order:
            wait = min(max(until - loop.time(), 0), _POLL_SECONDS) if index == order[-1] else 0
            body = claim.model_dump(by_alias=True, exclude_none=True) | {"waitSeconds": wait}
            try:
                reply = await call_shard(index, to_json(body).encode())
                if reply.status == web.HTTPServiceUnavailable.status_code:
                    raise TryAgainError(f"the leader of shard {index} is changing")
                if reply.status != web.HTTPNoContent.status_code:
                    return reply
            except TryAgainError as refusal:
                refusals.append(refusal)
        if len(refusals) == shards:
            raise refusals[0]
        if loop.time() >= until:
            return web.Response(status=204)
        order.append(order.pop(0))


async def list_all(call_shard: CallShard, shards: int) -> web.Response:
    listings: list[Object] = []
    for index in range(shards):
        if (reply := await call_shard(index, b"")).status != web.HTTPOk.status_code:
            return reply
        listings.append(json.loads(reply.text or ""))
    items = [item for listing in listings for item in listing["items"]]
    items.sort(key=lambda item: (not item["claimedBy"], item["since"]))
    counts = {state: sum(listing[state] for listing in listings) for state in ("waiting", "claimed")}
    return web.json_response(counts | {"items": items[:MOST_LISTED]})
