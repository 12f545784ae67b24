"""Serves an aiohttp application, for the API server, the kubelet and workers to call."""

import contextlib
import ssl
from collections.abc import AsyncIterator

from aiohttp import web


class CannotListenError(Exception):
    """The address is taken or is not this machine's, or there is no certificate to serve with."""


@contextlib.asynccontextmanager
async def listen(
    application: web.Application,
    address: tuple[str, int],
    flag: str,
    tls: ssl.SSLContext | None = None,
    ends_with_caller: bool = False,
) -> AsyncIterator[None]:
    runner = web.AppRunner(application, access_log=None, shutdown_timeout=1, handler_cancellation=ends_with_caller)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, *address, ssl_context=tls).start()
        except OSError as error:
            raise CannotListenError(
                f"cannot listen on {address[0]}:{address[1]} ({error.strerror}); change {flag}"
            ) from None
        yield
    finally:
        await runner.cleanup()
