"""The HTTP connector: one request, its redirects and its output."""

from collections.abc import Mapping, Sequence

from pydantic_core import to_jsonable_python

from stepwell.actions.base import ActionError
from stepwell.actions.http.input import HttpInput
from stepwell.actions.http.oauth2 import Tokens
from stepwell.actions.http.output import to_output
from stepwell.actions.http.request import Request, build_request
from stepwell.actions.http.response import unexpected_status
from stepwell.actions.http.session import Session
from stepwell.actions.ports import OAuth2, ResponseMode, Tls
from stepwell.api.values import Json, Object, present

_MAX_REDIRECTS = 10
_REDIRECT_STATUSES = (301, 302, 303, 307, 308)


class HttpClient:
    def __init__(self, session: Session) -> None:
        self._session, self._tokens = session, Tokens(session)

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
        fields = {"method": method, "url": url, "headers": headers, "query": query, "expectStatus": expect_status}
        fields |= ({} if json is ... else {"json": json}) | present({"form": form, "body": body, "response": response})
        given = HttpInput.of(**to_jsonable_python(fields))
        request = build_request(given, secret_headers or {}, idempotency_key).secured(tls)
        return await self._tokens.call(oauth2, request, lambda first: self._follow(first, given, secret_body))

    async def _follow(self, first: Request, given: HttpInput, secret_body: bool) -> Object:
        request, is_written = first, False
        try:
            for _ in range(_MAX_REDIRECTS + 1):
                async with await self._session.send(request) as reply:
                    if reply.status in (given.expect_status or range(200, 300)):
                        answer = await self._session.read(reply, wants_body=given.response != "None")
                        return to_output(first, request, answer, given.response)
                    # A 303 to a write says that it is done, and where its result is.
                    is_written |= reply.status == 303 and not request.only_reads
                    if reply.status not in _REDIRECT_STATUSES or not (location := reply.headers.get("Location")):
                        raise unexpected_status(request, await self._session.read_start(reply), given.expect_status)
                    request = request.redirected(reply.status, location)
                if secret_body and request.body is not None and not first.shares_origin_with(request.url):
                    raise request.error(
                        "was not sent: a redirect may not take a Secret to another origin; call it directly"
                    )
            raise request.error(f"was not sent: it is past the limit of {_MAX_REDIRECTS} redirects; check for a loop")
        except ActionError as error:
            error.work_done |= is_written
            raise
