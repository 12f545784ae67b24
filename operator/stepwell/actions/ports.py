"""The interfaces of the built-in connectors. A test's replacement for a connector implements the same one."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass
from typing import Literal, Protocol, TypeAlias

from stepwell.api.values import Json, Object

ResponseMode: TypeAlias = Literal["Auto", "Text", "Json", "None"]


@dataclass(frozen=True, kw_only=True, repr=False)
class Tls:
    """PEM texts: the authorities to trust, and the client's certificate and private key."""

    ca: str | None = None
    cert: str | None = None
    key: str | None = None


@dataclass(frozen=True, kw_only=True, repr=False)
class OAuth2:
    """A client of the client credentials grant."""

    token_url: str
    client_id: str
    client_secret: str
    scopes: tuple[str, ...] = ()
    redact: Callable[[str], object]
    """Is given each token before it is used. Pass `ctx.redact`."""


class Http(Protocol):
    async def request(
        self,
        method: str,
        url: str,
        *,
        headers: Mapping[str, Json] | None = None,
        query: Mapping[str, Json] | None = None,
        json: Json = ...,
        form: Mapping[str, Json] | None = None,
        body: Json = None,
        expect_status: int | Sequence[int] | None = None,
        response: ResponseMode = "Auto",
        secret_headers: Mapping[str, str] | None = None,
        tls: Tls | None = None,
        oauth2: OAuth2 | None = None,
        idempotency_key: str | None = None,
        secret_body: bool = False,
    ) -> Object:
        """Returns and fails as the `http` action does.

        `secret_headers` holds values, which stay with the origin. With `secret_body`, so does the body.
        """


class Transaction(Protocol):
    async def query(self, sql: str, *params: object) -> list[Object]:
        """Run one or more statements, with `params` for $1, $2 and so on, and return the last one's rows as JSON."""


class Sql(Protocol):
    def transaction(self, dsn: str, *, tls: Tls | None = None) -> AbstractAsyncContextManager[Transaction]:
        """Commits if the block ends normally, and otherwise rolls back."""

    def session(self, dsn: str, *, tls: Tls | None = None) -> AbstractAsyncContextManager[Transaction]:
        """Begins no transaction, so each statement commits by itself."""


class Mcp(Protocol):
    async def call_tool(
        self,
        url: str,
        tool: str,
        arguments: Object | None = None,
        *,
        secret_headers: Mapping[str, str] | None = None,
        tls: Tls | None = None,
        oauth2: OAuth2 | None = None,
        idempotency_key: str | None = None,
    ) -> Object:
        """Returns and fails as the `mcp` action does."""
