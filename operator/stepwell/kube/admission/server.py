"""The webhooks' HTTPS server. kopf's own refuses bodies over 1 MiB, and allows whatever comes by a wrong path."""

import logging
from collections.abc import AsyncIterator, Callable, Collection
from pathlib import Path

import kopf
from aiohttp import web

from stepwell.api import limits
from stepwell.kube.admission.questions import ANSWER_QUERY, Questions
from stepwell.kube.certificate import Certificate
from stepwell.kube.listening import listen
from stepwell.runtime.ports import StoreError

logger = logging.getLogger("stepwell")

_LARGEST_REVIEW = 8 * limits.MIB


class WebhookServer:
    def __init__(
        self,
        address: tuple[str, int],
        certificates: Path,
        paths: Collection[str],
        on_review: Callable[[str, bool], None],
        questions: Questions | None,
    ) -> None:
        self._questions = questions
        self._address, self._paths, self._on_review = address, paths, on_review
        self._certificate = Certificate(certificates, "--webhook-certs")
        self.is_serving = False

    async def serve(self, review: kopf.WebhookFn) -> AsyncIterator[kopf.WebhookClientConfig]:
        async def answer(request: web.Request) -> web.Response:
            webhook = request.path[1:]
            try:
                reply = await review(await request.json(), webhook=webhook)
            except Exception as error:  # noqa: BLE001 - kopf's errors for a malformed review are private
                raise web.HTTPBadRequest(text=f"this is not a review for {webhook}: {error!r}") from None
            self._on_review(webhook, reply["response"]["allowed"])
            return web.json_response(reply)

        application = web.Application(client_max_size=_LARGEST_REVIEW)
        application.add_routes(web.post(f"/{path}", answer) for path in self._paths)
        application.add_routes([web.post(f"/{ANSWER_QUERY}/{{key:[0-9a-z]+}}", self._answer_query)])
        async with listen(application, self._address, "--webhook-listen", self._certificate.tls):
            self.is_serving = True
            yield {}
            await self._certificate.keep_fresh()

    async def _answer_query(self, request: web.Request) -> web.Response:
        try:
            if self._questions is None or not await self._questions.is_key(request.match_info["key"]):
                self._on_review(ANSWER_QUERY, False)
                raise web.HTTPForbidden(text="this is not the path in the operator's --webhook-configuration")
        except StoreError as error:
            logger.warning("cannot answer a WorkflowQuery without reading --webhook-configuration: %s", error)
            raise web.HTTPServiceUnavailable from None
        try:
            reply = await self._questions.review((await request.json())["request"])
        except (ValueError, LookupError, TypeError) as error:
            raise web.HTTPBadRequest(text=f"this is not a review for {ANSWER_QUERY}: {error!r}") from None
        self._on_review(ANSWER_QUERY, reply["response"]["allowed"])
        return web.json_response(reply)
