"""`stepwell mcp`: starts the MCP server for agents, if its optional dependency is installed."""

import contextlib
import sys
from importlib.util import find_spec
from typing import Annotated

import typer

from stepwell.cli.connection import ClusterFlags
from stepwell.cli.errors import UsageError
from stepwell.cli.options import Disabled, Modules, load_registry


def mcp(
    cluster: ClusterFlags,
    read_only: Annotated[bool, typer.Option("--read-only", help="Offer only the tools that change nothing.")] = False,
    modules: Modules = None,
    disabled: Disabled = None,
) -> None:
    """Serve MCP tools to an agent, on standard input and output.

    The agent acts, and approves, as you: with your Kubernetes credentials. --actions tells `validate` of your actions.
    """
    if find_spec("mcp") is None:
        raise UsageError("this command needs the `mcp` extra; run pip install '.[mcp]' in a clone of Stepwell")
    import asyncio

    from stepwell.agent.server import serve

    # Standard output carries the protocol, and a user's module may print as it loads.
    with contextlib.redirect_stdout(sys.stderr):
        catalog = load_registry(modules, disabled).catalog
    asyncio.run(serve(catalog, **cluster._asdict(), read_only=read_only))
