"""Serves the API for outside workers and for queries, on every replica."""

import contextlib
from collections.abc import AsyncIterator, Callable

import aiohttp

from stepwell.kube.auth import AuthClient
from stepwell.kube.certificate import Certificate
from stepwell.kube.client import Client
from stepwell.kube.election import Election
from stepwell.kube.listening import listen
from stepwell.runtime.executors.external import ExternalExecutor
from stepwell.runtime.tasks import Tasks
from stepwell.server.api import Authorizer, application
from stepwell.server.forwarding import Forwarder
from stepwell.server.program_queries import ProgramQueries, QueryApi
from stepwell.server.queues import QueueApi
from stepwell.server.settings import Settings


@contextlib.asynccontextmanager
async def serving_workers(
    settings: Settings,
    client: Client,
    election: Election,
    executor: Callable[[], ExternalExecutor | None],
    queries: ProgramQueries,
) -> AsyncIterator[None]:
    if settings.worker_listen is None:
        yield
        return
    certificate = Certificate(settings.worker_certs, "--worker-certs") if settings.worker_certs else None
    async with contextlib.AsyncExitStack() as stack:
        session = await stack.enter_async_context(aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=0)))
        forward = Forwarder(session, election.address_of, certificate)
        authorizer = Authorizer(AuthClient(client, settings.worker_audience), settings.namespaces)
        api = application(
            [*QueueApi(authorizer, executor, forward, settings.shard).routes(), *QueryApi(authorizer, queries).routes()]
        )
        tls = certificate.tls if certificate else None
        # A long poll is cancelled when its worker disconnects, or it would claim work for nobody.
        await stack.enter_async_context(
            listen(api, settings.worker_listen, "--worker-listen", tls, ends_with_caller=True)
        )
        if certificate:
            (tasks := Tasks()).spawn(certificate.reload_for_ever())
            stack.push_async_callback(tasks.cancel)
        yield
