"""Calls one tool through the `mcp` package, and turns its answer into the step's output or error."""

import logging
from contextlib import suppress
from importlib.metadata import version
from typing import Any

import httpx2
from mcp import Client, MCPError
from mcp.client.streamable_http import streamable_http_client
from mcp.types import CONNECTION_CLOSED, INTERNAL_ERROR, PARSE_ERROR, REQUEST_TIMEOUT, Implementation, TextContent

from stepwell.actions.base import ActionError, FinalError
from stepwell.actions.http.request import Request
from stepwell.actions.http.session import Session
from stepwell.actions.mcp.action import MCP_ERROR
from stepwell.actions.mcp.transport import GuardedTransport
from stepwell.actions.storable import storable
from stepwell.api.values import BadValueError, Object

_IDENTITY = Implementation(name="stepwell", version=version("stepwell"))
_TRANSIENT_CODES = (CONNECTION_CLOSED, INTERNAL_ERROR, REQUEST_TIMEOUT)
_SESSIONS = 3

# Its messages quote what servers send, which may echo a Secret. The step's own message gives the cause.
logging.getLogger("mcp.client").setLevel(logging.CRITICAL)


class _SessionLostError(ActionError):
    """The server restarted, or another replica answered. The tool has not run."""


async def call_tool(
    session: Session, endpoint: Request, tool: str, arguments: Object, idempotency_key: str | None
) -> Object:
    for _ in range(_SESSIONS - 1):
        with suppress(_SessionLostError):
            return await _call_in_new_session(session, endpoint, tool, arguments, idempotency_key)
    return await _call_in_new_session(session, endpoint, tool, arguments, idempotency_key)


async def _call_in_new_session(
    session: Session, endpoint: Request, tool: str, arguments: Object, idempotency_key: str | None
) -> Object:
    transport = GuardedTransport(session, endpoint)
    # Not sent as a header, which would give the handshake and the call the same key.
    meta: Any = idempotency_key and {"stepwell.dev/idempotency-key": idempotency_key}
    try:
        async with httpx2.AsyncClient(transport=transport, trust_env=False, headers={"User-Agent": "stepwell"}) as http:
            streams = streamable_http_client(str(endpoint.url), http_client=http, max_sse_event_size=None)
            # Validating would run the server's own schema, at any cost, in the operator.
            async with Client(streams, client_info=_IDENTITY, cache=None, validate_tool_results=False) as client:
                result = await client.call_tool(tool, arguments, meta=meta)
    except Exception as error:  # noqa: BLE001  A server's answer can make the library raise anything.
        raise _explain(error, transport, endpoint) from None
    if result.is_error:
        text = " ".join(each.text for each in result.content if isinstance(each, TextContent))
        raise FinalError(f"the tool {tool!r} failed: {text or 'it gave no reason'}", reason=MCP_ERROR)
    content = [each.model_dump(mode="json", by_alias=True, exclude_none=True) for each in result.content]
    try:
        output: Object = storable({"content": content, "structuredContent": result.structured_content})
    except BadValueError as error:
        message = f"the result of the tool {tool!r} {error.problem}; have the tool flatten it"
        raise FinalError(message, reason="InvalidOutput", work_done=True) from None
    return output


def _explain(error: BaseException, transport: GuardedTransport, endpoint: Request) -> ActionError:
    if failure := transport.failure:
        return failure
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    status = transport.status
    # The protocol asks for 404, but many servers say 400.
    if transport.had_session and (status == 404 or (status == 400 and "session" in str(error).lower())):
        problem = f"returned {status}: the server lost the session; with several replicas, it needs sticky sessions"
        kind = ActionError if transport.is_call_accepted else _SessionLostError
        return endpoint.error(problem, kind=kind, reason=MCP_ERROR, retryable=True, status=status)
    if status and status >= 300:
        problem = f"returned {status}: {error}; check that the URL is the server's Streamable HTTP endpoint"
        return endpoint.error(problem, reason=MCP_ERROR, status=status)
    if isinstance(error, MCPError) and not (error.code == PARSE_ERROR and transport.is_call_accepted):
        problem = f"failed: {error.message} (code {error.code})"
        return endpoint.error(problem, reason=MCP_ERROR, retryable=error.code in _TRANSIENT_CODES)
    return endpoint.error(
        f"gave an answer that is not MCP: {error}", reason=MCP_ERROR, work_done=transport.is_call_accepted
    )
