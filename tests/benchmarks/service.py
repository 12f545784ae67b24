"""The loopback service that the steps call, as a process. It answers at once, and notes when each call came."""

import sys
import time

import uvloop
from aiohttp import web

from hack.ports import LOOPBACK


def main():
    calls = []

    async def answer(request):
        calls.append((number := int(request.match_info["id"]), time.monotonic()))
        return web.json_response({"id": number})

    async def hand_over(_):
        response = web.json_response(calls)
        calls.clear()
        return response

    application = web.Application()
    application.add_routes([web.get("/items/{id}", answer), web.get("/calls", hand_over)])
    port, loop = int(sys.argv[1]), uvloop.new_event_loop()
    web.run_app(application, host=LOOPBACK, port=port, backlog=1024, access_log=None, print=None, loop=loop)


if __name__ == "__main__":
    main()
