"""Serves /metrics for Prometheus, and /healthz and /readyz for the kubelet."""

from collections.abc import Callable

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import CollectorRegistry
from prometheus_client.exposition import choose_encoder

Problem = Callable[[], str | None]


def endpoints(registry: CollectorRegistry, why_not_live: Problem, why_not_ready: Problem) -> web.Application:
    async def metrics(request: web.Request) -> web.Response:
        encode, content_type = choose_encoder(request.headers.get("Accept", ""))
        return web.Response(body=encode(registry), headers={"Content-Type": content_type})

    application = web.Application()
    application.router.add_get("/metrics", metrics)
    application.router.add_get("/healthz", _probe(why_not_live))
    application.router.add_get("/readyz", _probe(why_not_ready))
    return application


def _probe(find_problem: Problem) -> Handler:
    async def answer(_: web.Request) -> web.Response:
        problem = find_problem()
        return web.Response(status=503 if problem else 200, text=f"{problem or 'ok'}\n")

    return answer
