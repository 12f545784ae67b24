"""The webhooks' HTTPS server. kopf's own refuses bodies over 1 MiB, and allows whatever comes by a wrong path."""

import asyncio
import logging
import ssl
from collections.abc import AsyncIterator, Callable, Collection
from pathlib import Path

import kopf
from aiohttp import web

from stepwell.api import limits
from stepwell.kube.listening import CannotListenError, listen

logger = logging.getLogger("stepwell")
_LARGEST_REVIEW = 8 * limits.MIB
_RELOAD_SECONDS = 5


class WebhookServer:
    def __init__(
        self,
        address: tuple[str, int],
        certificates: Path,
        paths: Collection[str],
        on_review: Callable[[str, bool], None],
    ) -> None:
        self._address, self._paths, self._on_review = address, paths, on_review
        self._files = certificates / "tls.crt", certificates / "tls.key"
        self._tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        self._loaded: list[bytes] = []
        self.is_serving = False
        try:
            self._load()
        except OSError as error:
            raise CannotListenError(
                f"cannot load tls.crt and tls.key from {certificates} ({error}); check --webhook-certs"
            ) from None

    async def serve(self, review: kopf.WebhookFn) -> AsyncIterator[kopf.WebhookClientConfig]:
        async def answer(request: web.Request) -> web.Response:
            webhook = request.path[1:]
            try:
                body = await request.json()
                # kopf would remember each UID for ever: it forgets one only on a watch's word.
                body["request"]["object"]["metadata"].pop("uid", None)
                reply = await review(body, webhook=webhook)
            except Exception as error:  # noqa: BLE001 - kopf's errors for a malformed review are private
                raise web.HTTPBadRequest(text=f"this is not a review for {webhook}: {error!r}") from None
            self._on_review(webhook, reply["response"]["allowed"])
            return web.json_response(reply)

        application = web.Application(client_max_size=_LARGEST_REVIEW)
        application.add_routes(web.post(f"/{path}", answer) for path in self._paths)
        async with listen(application, self._address, "--webhook-listen", self._tls):
            self.is_serving = True
            yield {}
            while True:
                await asyncio.sleep(_RELOAD_SECONDS)
                try:
                    self._load()
                except OSError as error:
                    logger.warning("keeping the old webhook certificate: %s", error)

    def _load(self) -> None:
        if (contents := [file.read_bytes() for file in self._files]) != self._loaded:
            # Tried apart first: a pair that does not match would leave the live context without a key.
            ssl.create_default_context(ssl.Purpose.CLIENT_AUTH).load_cert_chain(*self._files)
            self._tls.load_cert_chain(*self._files)
            self._loaded = contents
