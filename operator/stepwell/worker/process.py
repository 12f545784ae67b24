"""Assembles a worker process from its settings, and handles its shutdown signals."""

import asyncio
import contextlib
import signal
import ssl
from dataclasses import dataclass
from pathlib import Path

import aiohttp

from stepwell.actions.guard import AddressGuard
from stepwell.actions.registry import Registry
from stepwell.kube.client import connect
from stepwell.kube.store import KubeStore
from stepwell.runtime.executors.claims import Queue
from stepwell.runtime.logs import log_loop_error
from stepwell.runtime.memory_store import MemoryStore
from stepwell.runtime.services import system_clock
from stepwell.runtime.store import Store
from stepwell.worker.client import QueueClient
from stepwell.worker.executor import WorkerExecutor
from stepwell.worker.poller import Poller


@dataclass(frozen=True, kw_only=True)
class Settings:
    server: str
    queue: Queue
    token_file: Path
    tls: ssl.SSLContext | None
    name: str
    registry: Registry
    action: str
    guard: AddressGuard
    concurrency: int
    shutdown_grace: int


async def run_worker(settings: Settings) -> None:
    """Returns after SIGTERM or SIGINT. A second signal ends the grace period."""
    asyncio.get_running_loop().set_exception_handler(log_loop_error)
    stop, stop_now = asyncio.Event(), asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, lambda: (stop_now if stop.is_set() else stop).set())
    async with contextlib.AsyncExitStack() as stack:
        actions = await stack.enter_async_context(settings.registry.connect(settings.guard))
        secrets: Store = MemoryStore(system_clock)
        if actions[settings.action].signature.secrets:
            secrets = KubeStore(await stack.enter_async_context(connect()), ())
        session = await stack.enter_async_context(aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=0)))
        client = QueueClient(session, settings.server, settings.queue, settings.token_file, settings.tls)
        executor = WorkerExecutor(settings.action, actions[settings.action], secrets)
        poller = Poller(client, executor, settings.name, settings.concurrency)
        await poller.run(stop, settings.shutdown_grace / 1000, stop_now)
