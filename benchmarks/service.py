"""The loopback service that the items call. It answers at once, so the figures are Stepwell's own."""

import asyncio
import threading

from aiohttp import web

from hack.ports import LOOPBACK


class Service:
    def __init__(self):
        self.seen = []
        application = web.Application()
        application.router.add_get("/items/{id}", self._answer)
        self._runner = web.AppRunner(application, access_log=None)
        self._loop = asyncio.new_event_loop()
        self._loop.run_until_complete(self._listen())
        self.url = f"http://{LOOPBACK}:{self._runner.addresses[0][1]}"
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()

    def close(self):
        asyncio.run_coroutine_threadsafe(self._runner.cleanup(), self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    async def _listen(self):
        await self._runner.setup()
        await web.TCPSite(self._runner, LOOPBACK, 0, backlog=1024).start()

    async def _answer(self, request):
        self.seen.append(number := int(request.match_info["id"]))
        return web.json_response({"id": number})
