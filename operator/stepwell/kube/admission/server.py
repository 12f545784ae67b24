"""Serves the webhooks over HTTPS. kopf's own server refuses bodies over 1 MiB, and allows any unknown path."""

import asyncio
import logging
import ssl
from collections.abc import AsyncIterator, Awaitable, Callable, Collection
from pathlib import Path

import kopf
from aiohttp import web

from stepwell.api import limits
from stepwell.api.values import Object
from stepwell.kube.admission.ca_bundle import CaBundleCheck
from stepwell.kube.admission.query_webhook import ANSWER_QUERY, QueryWebhook
from stepwell.kube.admission.shape_webhook import CHECK_SHAPE
from stepwell.kube.certificate import Certificate
from stepwell.kube.listening import listen
from stepwell.runtime.store import StoreError

logger = logging.getLogger("stepwell")

_LARGEST_REVIEW = 8 * limits.MIB
_RECHECK_SECONDS = 2
_SETTLE_SECONDS = 1
"""The API server applies a new bundle a moment after storing it."""


class WebhookServer:
    def __init__(
        self,
        address: tuple[str, int],
        certificates: Path,
        paths: Collection[str],
        on_review: Callable[[str, bool], None],
        query_webhook: QueryWebhook | None,
        ca_bundle: CaBundleCheck | None = None,
    ) -> None:
        self._query_webhook, self._ca_bundle = query_webhook, ca_bundle
        self._address, self._paths, self._on_review = address, paths, on_review
        self._certificate = Certificate(certificates, "--webhook-certs")
        self.problem: str | None = "the webhooks are not served yet"
        """Why this replica is not ready to serve the webhooks."""

    async def serve(
        self, review_shape: Callable[[Object], Awaitable[Object]], review: kopf.WebhookFn
    ) -> AsyncIterator[kopf.WebhookClientConfig]:
        """`review_shape` needs a request's options, which kopf does not give to its handlers."""

        async def answer_shape(request: web.Request) -> web.Response:
            try:
                response = await review_shape((await request.json())["request"])
            except (ValueError, LookupError, TypeError, AttributeError) as error:
                raise web.HTTPBadRequest(text=f"this is not a review for {CHECK_SHAPE}: {error!r}") from None
            self._on_review(CHECK_SHAPE, response["allowed"])
            return web.json_response(
                {"apiVersion": "admission.k8s.io/v1", "kind": "AdmissionReview", "response": response}
            )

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
        application.add_routes([web.post(f"/{CHECK_SHAPE}", answer_shape)])
        application.add_routes([web.post(f"/{ANSWER_QUERY}/{{key:[0-9a-z]+}}", self._answer_query)])
        async with listen(application, self._address, "--webhook-listen", self._certificate.tls):
            yield {}
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._certificate.reload_for_ever(self._check_new_certificate))
                await self._wait_until_trusted()

    async def _wait_until_trusted(self) -> None:
        """A Pod that is not ready gets no calls, and a rolling update keeps the old Pods until it is."""
        while self._ca_bundle and (problem := await self._ca_bundle.problem_with(self._certificate.tls)):
            if problem != self.problem:
                logger.warning("not ready: %s", problem)
            self.problem = problem
            await asyncio.sleep(_RECHECK_SECONDS)
        self.problem = None

    async def _check_new_certificate(self, tls: ssl.SSLContext) -> str | None:
        if self._ca_bundle is None:
            return None
        problem = await self._ca_bundle.problem_with(tls)
        await asyncio.sleep(_SETTLE_SECONDS)
        return problem

    async def _answer_query(self, request: web.Request) -> web.Response:
        try:
            if self._query_webhook is None or not await self._query_webhook.is_valid_key(request.match_info["key"]):
                self._on_review(ANSWER_QUERY, False)
                raise web.HTTPForbidden(text="this is not the path in the operator's --webhook-configuration")
        except StoreError as error:
            logger.warning("cannot answer a WorkflowQuery without reading --webhook-configuration: %s", error)
            raise web.HTTPServiceUnavailable from None
        try:
            reply = await self._query_webhook.review((await request.json())["request"])
        except (ValueError, LookupError, TypeError) as error:
            raise web.HTTPBadRequest(text=f"this is not a review for {ANSWER_QUERY}: {error!r}") from None
        self._on_review(ANSWER_QUERY, reply["response"]["allowed"])
        return web.json_response(reply)
