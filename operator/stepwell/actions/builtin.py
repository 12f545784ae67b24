"""The built-in actions and connectors. Validation imports this module, so each client is imported only when opened."""

import logging
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from typing import Literal, NoReturn

from stepwell.actions.base import Action, ActionContext, ActionError, SecretKey
from stepwell.actions.decorators import Opener
from stepwell.actions.guard import AddressGuard
from stepwell.actions.http.credentials import read_credentials
from stepwell.actions.http.input import HttpInput
from stepwell.actions.mcp.input import McpInput
from stepwell.actions.ports import Http, Mcp, Sql
from stepwell.actions.sql.input import SqlInput
from stepwell.api.base import Model
from stepwell.api.values import Json, Object, as_message, present, to_text
from stepwell.engine.plan.catalog import EVERY, Catalog, Signature

_CREDENTIALS = ("secretHeaders", "tls", "auth")
_BODY_FIELDS = ("json", "form", "body")
_SENT_BY_HTTP = tuple((field,) for field in ("url", "headers", "query", *_BODY_FIELDS))
_SENT_BY_MCP = (("url",), ("tool",), ("arguments",))


class LogInput(Model):
    """A line for the run's logs and the operator's."""

    message: Json
    """What to log. Anything but text is shown as JSON."""
    level: Literal["debug", "info", "warning", "error"] = "info"
    """How serious it is."""


class FailInput(Model):
    """A deliberate failure."""

    message: Json = None
    """Why the step fails. Anything but text is shown as JSON."""
    retryable: bool = False
    """Whether the step's `retry` applies."""


async def _log(context: ActionContext, given: LogInput) -> None:
    context.logger.log(logging.getLevelNamesMapping()[given.level.upper()], "%s", to_text(given.message))


async def _fail(context: ActionContext, given: FailInput) -> NoReturn:
    message = "the workflow reached a fail step" if given.message in (None, "") else to_text(given.message)
    raise ActionError("Failed", as_message(message), retryable=given.retryable)


async def _http(context: ActionContext, given: HttpInput) -> Object:
    filled, secret_headers = _filled_headers(context, given.headers), await _read_headers(context, given.secret_headers)
    has_secret_body = any(place[0] in _BODY_FIELDS for place in context.secret_places)
    return await context.http.request(
        given.effective_method,
        given.url,
        headers=given.headers,
        query=given.query,
        body=given.body,
        expect_status=given.expect_status,
        secret_headers=filled | secret_headers,
        idempotency_key=context.idempotency_key,
        **({"json": given.json_body} if given.has_json else {}),
        # Only when they are used, so that a stand-in for the connector need not take them.
        **present({"secret_body": has_secret_body or None, "form": given.form}),
        **present({"response": None if given.response == "Auto" else given.response}),
        **await read_credentials(context, given.tls, given.auth),
    )


async def _sql(context: ActionContext, given: SqlInput) -> list[Object]:
    dsn = await context.read_secret(given.dsn_secret.name, given.dsn_secret.key)
    connect = context.sql.transaction if given.transaction else context.sql.session
    async with connect(dsn, **await read_credentials(context, given.tls, None)) as connection:
        for statement in given.statements:
            rows = await connection.query(statement.sql, *statement.params)
    return rows


async def _mcp(context: ActionContext, given: McpInput) -> Object:
    headers = await _read_headers(context, given.secret_headers)
    return await context.mcp.call_tool(
        given.url,
        given.tool,
        given.arguments,
        secret_headers=headers,
        idempotency_key=context.idempotency_key,
        **await read_credentials(context, given.tls, given.auth),
    )


def _filled_headers(context: ActionContext, headers: Mapping[str, Json] | None) -> dict[str, str]:
    return {name: value for name, value in (headers or {}).items() if ("headers", name) in context.secret_places}


async def _read_headers(context: ActionContext, headers: Mapping[str, SecretKey] | None) -> dict[str, str]:
    return {name: await context.read_secret(secret.name, secret.key) for name, secret in (headers or {}).items()}


@asynccontextmanager
async def _open_http(guard: AddressGuard) -> AsyncIterator[Http]:
    from stepwell.actions.http.action import HttpClient
    from stepwell.actions.http.session import Session

    async with Session(guard) as session:
        yield HttpClient(session)


@asynccontextmanager
async def _open_sql(guard: AddressGuard) -> AsyncIterator[Sql]:
    from stepwell.actions.sql.action import SqlClient

    yield SqlClient(guard)


@asynccontextmanager
async def _open_mcp(guard: AddressGuard) -> AsyncIterator[Mcp]:
    from stepwell.actions.http.session import Session
    from stepwell.actions.mcp.action import McpClient

    async with Session(guard) as session:
        yield McpClient(session)


ACTIONS: Mapping[str, Action] = {
    "set": Action(Signature(pure=lambda given: given)),
    "log": Action(Signature(input=LogInput), _log),
    "fail": Action(Signature(input=FailInput), _fail),
    "http": Action(
        Signature(input=HttpInput, url_field="url", secret_places=_SENT_BY_HTTP, secret_fields=_CREDENTIALS),
        _http,
    ),
    "sql": Action(
        Signature(
            input=SqlInput,
            secret_places=(("statements", EVERY, "params"),),
            secret_fields=("dsnSecret", "tls"),
            fixed_fields=(("statements", EVERY, "sql"),),
        ),
        _sql,
    ),
    "mcp": Action(
        Signature(input=McpInput, url_field="url", secret_places=_SENT_BY_MCP, secret_fields=_CREDENTIALS), _mcp
    ),
}
SIGNATURES = Catalog({name: action.signature for name, action in ACTIONS.items()})
CONNECTORS: Mapping[str, Opener] = {"http": _open_http, "sql": _open_sql, "mcp": _open_mcp}
