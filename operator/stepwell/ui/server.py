"""Serves the page and its API on loopback."""

import contextlib
import secrets
import socket
from collections.abc import AsyncIterator, Sequence
from pathlib import Path

from aiohttp import web

from stepwell.client import Client, ClientError
from stepwell.ui.guard import HOST, add_headers, guard
from stepwell.ui.index import Indexes
from stepwell.ui.routes import Routes, report_errors

_STATIC = Path(__file__).with_name("static")
# Not from the system's table, which on some machines calls a script plain text.
_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}


def _file(route: str, path: Path) -> web.RouteDef:
    async def send(_: web.Request) -> web.Response:
        return web.Response(body=path.read_bytes(), content_type=_TYPES[path.suffix], charset="utf-8")

    return web.get(route, send)


@contextlib.asynccontextmanager
async def serve(
    client: Client, port: int = 0, *, all_namespaces: bool = False, flags: Sequence[str] = ()
) -> AsyncIterator[str]:
    """Gives the link that unlocks the page. The secret is in its fragment, which a browser never sends.

    `flags` go in the commands that the page suggests, so that those reach the same cluster.
    """
    try:
        listener = socket.create_server((HOST, port))
    except OSError as error:
        raise ClientError(f"cannot listen on {HOST}:{port} ({error.strerror}); change --port") from None
    port, secret, indexes = listener.getsockname()[1], secrets.token_urlsafe(32), Indexes(client.cluster)
    application = web.Application(middlewares=[guard(secret, port), report_errors])
    application.on_response_prepare.append(add_headers)
    application.add_routes(Routes(client, indexes, all_namespaces, flags).table())
    application.add_routes(_file(f"/{path.name}", path) for path in _STATIC.iterdir() if path.suffix in _TYPES)
    application.add_routes([_file("/", _STATIC / "index.html")])
    runner = web.AppRunner(application, access_log=None, shutdown_timeout=1)
    with listener, contextlib.closing(indexes):
        await runner.setup()
        try:
            await web.SockSite(runner, listener).start()
            yield f"http://{HOST}:{port}/#/runs?secret={secret}"
        finally:
            await runner.cleanup()
