"""`stepwell ui`: serves the web page until it is interrupted."""

from typing import TYPE_CHECKING, Annotated

import typer

from stepwell.cli.connection import AllNamespaces, ClusterFlags

if TYPE_CHECKING:
    from stepwell.client import Client


def ui(
    cluster: ClusterFlags,
    port: Annotated[int, typer.Option(min=0, max=65535, help="The port on 127.0.0.1. 0 takes a free one.")] = 0,
    browser: Annotated[bool, typer.Option(help="Open the page in your browser.")] = True,
    all_namespaces: AllNamespaces = False,
) -> None:
    """See and steer runs in a web page, with your own Kubernetes rights."""
    import asyncio
    import contextlib
    import signal

    from stepwell.ui.browser import opened
    from stepwell.ui.server import serve

    async def work(client: "Client") -> None:
        stop = asyncio.Event()
        with contextlib.suppress(NotImplementedError):  # on Windows
            for number in (signal.SIGINT, signal.SIGTERM):
                asyncio.get_running_loop().add_signal_handler(number, stop.set)
        async with serve(client, port, all_namespaces=all_namespaces, flags=cluster.as_flags()) as link:
            print(link, flush=True)
            typer.echo("Keep this link to yourself: it acts with your rights. Ctrl-C stops the page.", err=True)
            with opened(link) if browser else contextlib.nullcontext():
                await stop.wait()

    cluster.call(work)
