"""Gets access tokens by OAuth2's client credentials grant (RFC 6749, 4.4), and keeps them only in memory."""

import asyncio
import json
import re
from base64 import b64encode
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from urllib.parse import quote_plus

from cachetools import LRUCache

from stepwell.actions.base import ActionError
from stepwell.actions.http.input import HttpInput
from stepwell.actions.http.request import Request, build_request
from stepwell.actions.http.response import Response, UnauthorizedError, unexpected_status
from stepwell.actions.http.session import Session
from stepwell.actions.ports import OAuth2, Tls
from stepwell.api.values import Json, Object, present

_CLIENTS = 1000
_DEFAULT_SECONDS = 300
_LONGEST_SECONDS = 24 * 3600
_MARGIN_SECONDS = 30
_TOKEN = re.compile(r"[!-~]+")


@dataclass(repr=False)
class _Cached:
    token: str | None = None
    renew_at: float = 0
    lock: asyncio.Lock = field(default_factory=asyncio.Lock)


class Tokens:
    def __init__(self, session: Session) -> None:
        self._session = session
        # The key holds the client's secret, so a token goes only to a step that could have got it by itself.
        self._cache: LRUCache[tuple[OAuth2, Tls | None], _Cached] = LRUCache(_CLIENTS)

    async def call(
        self, client: OAuth2 | None, request: Request, send: Callable[[Request], Awaitable[Object]]
    ) -> Object:
        """Send the request with the client's token. If a token from the cache is refused, send it with a new one."""
        if client is None:
            return await send(request)
        cached = self._cache.setdefault((replace(client, redact=str), request.tls), _Cached())
        token, is_new = await self._token(cached, client, request)
        try:
            return await send(request.with_token(token))
        except UnauthorizedError:
            if cached.token == token:
                cached.token = None
            if is_new:
                raise
        token, _ = await self._token(cached, client, request)
        return await send(request.with_token(token))

    async def _token(self, cached: _Cached, client: OAuth2, request: Request) -> tuple[str, bool]:
        clock = asyncio.get_running_loop().time
        # Steps that start together share one request for a token.
        async with cached.lock:
            token, asked_at, is_new = cached.token, clock(), False
            if token is None or asked_at >= cached.renew_at:
                try:
                    token, seconds = await self._fetch(client, request)
                except ActionError as error:
                    # Without the status, which routes would take for that of the call itself.
                    problem = f"was not sent, for lack of an OAuth2 token: {error.message}"
                    raise request.error(
                        problem, reason=error.reason, retryable=error.retryable, retry_after_ms=error.retry_after_ms
                    ) from None
                cached.token, cached.renew_at = token, asked_at + seconds - min(_MARGIN_SECONDS, seconds / 2)
                is_new = True
        client.redact(token)
        return token, is_new

    async def _fetch(self, client: OAuth2, request: Request) -> tuple[str, float]:
        login = b64encode(f"{quote_plus(client.client_id)}:{quote_plus(client.client_secret)}".encode()).decode()
        for secret in (login, quote_plus(client.client_secret)):
            client.redact(secret)
        asked, answer = await self._ask(client, request, {"Authorization": f"Basic {login}"}, {})
        if answer.status in (400, 401, 403):
            # Servers must take basic authentication, but some read only the form.
            form = {"client_id": client.client_id, "client_secret": client.client_secret}
            asked, answer = await self._ask(client, request, {}, form)
        if not 200 <= answer.status < 300:
            error = unexpected_status(replace(asked, secret_headers={"": client.client_secret}), answer, None)
            error.message += "; check auth.oauth2"
            raise error
        return _read_token(asked, answer)

    async def _ask(
        self, client: OAuth2, request: Request, headers: dict[str, str], form: Object
    ) -> tuple[Request, Response]:
        """It follows no redirect, which would take the client's secret elsewhere."""
        form = present({"grant_type": "client_credentials", "scope": " ".join(client.scopes) or None, **form})
        given = HttpInput.of(url=client.token_url, form=form, headers={"Accept": "application/json"})
        asked = build_request(given, headers, None)
        asked = replace(asked, tls=request.tls, trusts_system=not request.shares_origin_with(asked.url))
        async with await self._session.send(asked) as reply:
            return asked, await (self._session.read(reply) if reply.status < 300 else self._session.read_start(reply))


def _read_token(asked: Request, answer: Response) -> tuple[str, float]:
    """No message quotes the answer, which may hold a token."""
    if answer.problem:
        raise asked.error(f"returned a body that {answer.problem}", retryable=answer.problem.is_transient)
    fields: Json = None
    with suppress(ValueError, RecursionError):
        fields = json.loads(answer.text()[0])
    token = fields.get("access_token") if isinstance(fields, dict) else None
    if not isinstance(token, str) or not _TOKEN.fullmatch(token):
        raise asked.error(f"returned {answer.status} with no access_token; check auth.oauth2.tokenUrl")
    with suppress(KeyError, TypeError, ValueError, OverflowError):
        if (seconds := float(fields["expires_in"])) >= 0:
            return token, min(seconds, _LONGEST_SECONDS)
    return token, _DEFAULT_SECONDS
