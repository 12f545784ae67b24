"""Runs one replica, from connecting to the cluster until shutdown. It serves the webhooks, and leads when elected."""

import asyncio
import contextlib
import logging
import signal
import socket
from collections.abc import AsyncIterator, Coroutine
from typing import Any

from stepwell.actions.guard import AddressGuard
from stepwell.api.names import generated_name
from stepwell.kube.admission.ca_bundle import CaBundleCheck
from stepwell.kube.admission.handlers import HANDLED, serve_webhooks
from stepwell.kube.admission.query_webhook import QueryWebhook
from stepwell.kube.admission.reviews import Reviewer
from stepwell.kube.admission.server import WebhookServer
from stepwell.kube.auth import AuthClient
from stepwell.kube.client import connect
from stepwell.kube.cluster import api_server_addresses, require_crds
from stepwell.kube.election import Election
from stepwell.kube.listening import listen
from stepwell.kube.store import KubeStore
from stepwell.mirror.pool import ReadPool
from stepwell.runtime.logs import log_loop_error
from stepwell.runtime.sandbox.pool import Sandbox
from stepwell.runtime.services import system_clock
from stepwell.runtime.storage.definitions import Definitions
from stepwell.runtime.tasks import with_retries
from stepwell.server.endpoints import endpoints
from stepwell.server.forwarding import own_address
from stepwell.server.gauges import Gauges
from stepwell.server.leader import Leader, Replica
from stepwell.server.metrics import Metrics
from stepwell.server.program_queries import ProgramQueries
from stepwell.server.settings import Settings
from stepwell.server.trimming import trim_for_ever
from stepwell.server.worker_server import serving_workers
from stepwell.server.workflow_queries import WorkflowQueries

logger = logging.getLogger("stepwell")
_DISCONNECTED_SECONDS = 60


async def run_operator(settings: Settings) -> None:
    """Returns after SIGTERM or SIGINT, and raises if a part of the operator dies."""
    asyncio.get_running_loop().set_exception_handler(log_loop_error)
    metrics = Metrics(system_clock)
    guard = AddressGuard(settings.allow_addresses, settings.deny_addresses, proxy=settings.proxy)
    async with (
        connect(metrics.count_request, settings.kubeconfig) as client,
        # The Lease has connections of its own, so that a burst of other calls cannot delay a renewal.
        connect(metrics.count_request, settings.kubeconfig) as lease_client,
        settings.registry.connect(guard) as actions,
    ):
        await require_crds(client)
        store = KubeStore(client, settings.namespaces)
        guard.set_api_server(await with_retries("find the API server's addresses", lambda: api_server_addresses(store)))
        # Operators that serve different namespaces must not wait for each other.
        usual_name = generated_name("stepwell", *sorted(settings.namespaces)) if settings.namespaces else "stepwell"
        election = Election(
            KubeStore(lease_client, ()),
            system_clock,
            settings.lease_namespace or client.namespace,
            settings.lease_name or usual_name,
            # No two live processes can share this, so a restarted one may take its Lease back at once.
            identity=f"{socket.gethostname()}_{settings.listen[0]}:{settings.listen[1]}",
            address=own_address(settings.worker_listen) if settings.worker_listen else "",
            shard=settings.shard,
        )
        with contextlib.closing(Sandbox()) as sandbox:
            definitions = Definitions(store, settings.registry.catalog, sandbox, system_clock)
            replica = Replica(
                settings=settings,
                store=store,
                definitions=definitions,
                guard=guard,
                actions=actions,
                sandbox=sandbox,
                metrics=metrics,
            )
            await _Process(replica, election).run()


class _Process:
    def __init__(self, replica: Replica, election: Election) -> None:
        self._replica, self._election = replica, election
        self._stop = asyncio.Event()
        self._leader: Leader | None = None
        self._connected_at = 0.0
        settings, metrics = replica.settings, replica.metrics
        store = KubeStore(replica.store.client, ())
        self._pool = ReadPool(settings.database_url) if settings.database_url else None
        self._queries = ProgramQueries(store, settings.registry.programs, self._pool)
        query_webhook = ca_bundle = None
        if name := settings.webhook_configuration:
            handler = WorkflowQueries(AuthClient(store.client, None), self._queries, self._pool, settings.namespaces)
            query_webhook, ca_bundle = QueryWebhook(store, name, handler), CaBundleCheck(store, name)
        self._webhooks = settings.webhook_certs and WebhookServer(
            settings.webhook_listen, settings.webhook_certs, HANDLED, metrics.count_review, query_webhook, ca_bundle
        )
        metrics.registry.register(
            Gauges(metrics, lambda: self._leader, settings.stall_after, system_clock, settings.shard)
        )

    async def run(self) -> None:
        replica, settings = self._replica, self._replica.settings
        self._handle_signals()
        application = endpoints(replica.metrics.registry, self._why_not_live, self._why_not_ready)
        async with (
            listen(application, settings.listen, "--listen"),
            serving_workers(
                settings,
                replica.store.client,
                self._election,
                lambda: self._leader.external if self._leader else None,
                self._queries,
            ),
            contextlib.AsyncExitStack() as stack,
        ):
            if self._pool:
                stack.callback(self._pool.close)
            work = [self._lead_when_elected(), trim_for_ever()]
            if self._webhooks:
                reviewer = Reviewer(replica.store, replica.definitions, replica.sandbox, system_clock)
                client = replica.store.client
                work.append(serve_webhooks(client, settings.namespaces, reviewer, self._webhooks, self._handle_signals))
            async with _running(*work) as tasks:
                await _first_of(tasks)

    async def _lead_when_elected(self) -> None:
        settings = self._replica.settings
        logger.info(
            "serving %s, %s Postgres, %s webhooks",
            ", ".join(settings.namespaces) or "all namespaces",
            "with" if settings.database_url else "without",
            "with" if self._webhooks else "without",
        )
        while not self._stop.is_set():
            async with _running(self._stop.wait(), self._election.acquire()) as tasks:
                await _first_of(tasks)
            if self._stop.is_set():
                await self._election.release()
            else:
                await self._lead()

    async def _lead(self) -> None:
        logger.info("leading, as %s", self._election.identity)
        leader = self._leader = Leader(self._replica)
        self._connected_at = asyncio.get_running_loop().time()
        holding = self._election.hold_or_halt(leader.halt)
        async with _running(holding, self._stop.wait(), *leader.loops(self._handle_signals)) as tasks:

            async def release() -> None:
                tasks[0].cancel()
                await asyncio.wait(tasks[:1])
                self._leader = None
                leader.external.close()
                await self._election.release()
                logger.info("handed over")

            try:
                await _first_of(tasks)
                if self._stop.is_set() or self._election.is_outdated:
                    logger.info("stopping" if self._stop.is_set() else "stepping down")
                    await leader.hand_over(release)
                else:
                    logger.warning("no longer leading: %s", self._election.problem or "another replica has the Lease")
            finally:
                self._leader = None
                leader.external.close()
                await leader.manager.abandon()

    def _handle_signals(self) -> None:
        """kopf replaces these handlers each time it starts, so they are set again then."""
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, self._stop.set)

    def _why_not_ready(self) -> str | None:
        if self._stop.is_set():
            return "stopping"
        if self._webhooks and self._webhooks.problem:
            return self._webhooks.problem
        if self._leader is None:
            return self._election.problem
        return None if self._leader.watches.are_connected else "the watches are not connected"

    def _why_not_live(self) -> str | None:
        """Only a leader can fail this. Nobody leads while the API server is down, when a restart would not help."""
        now = asyncio.get_running_loop().time()
        if self._leader is None or self._leader.watches.are_connected:
            self._connected_at = now
        return "the watches have been down for a minute" if now - self._connected_at > _DISCONNECTED_SECONDS else None


@contextlib.asynccontextmanager
async def _running(*work: Coroutine[Any, Any, object]) -> AsyncIterator[list[asyncio.Task[object]]]:
    """Unlike `Tasks`, it leaves errors to the caller, and waits for all: kopf must stop before we lead again."""
    tasks = [asyncio.create_task(each) for each in work]
    try:
        yield tasks
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


async def _first_of(tasks: list[asyncio.Task[object]]) -> None:
    done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    for task in done:
        task.result()
