"""Builds the request that the `http` action sends, and the request that follows a redirect. No I/O."""

import re
from base64 import b64encode
from collections.abc import Mapping
from dataclasses import dataclass, replace
from urllib.parse import unquote_to_bytes, urlencode

from yarl import URL

from stepwell.actions.base import ActionError, FinalError
from stepwell.actions.http.input import HttpInput
from stepwell.actions.ports import Tls
from stepwell.actions.urls import parse_url, without_secrets
from stepwell.api.values import Object, as_message, format_path, to_json, to_text

HTTP_ERROR = "HttpError"

_FORM = "application/x-www-form-urlencoded"
_NOT_IN_A_HEADER = re.compile(r"[\x00-\x08\x0a-\x1f\x7f]")
_ORIGIN_HEADERS = frozenset({"authorization", "proxy-authorization", "cookie", "host"})
_BODY_HEADERS = frozenset({"content-type", "content-encoding", "content-language", "content-location"})


@dataclass(frozen=True, repr=False)
class Request:
    method: str
    url: URL
    headers: Mapping[str, str]
    body: bytes | None
    secret_headers: Mapping[str, str]
    """Those of the first request's headers that came from Secrets."""
    tls: Tls | None = None
    trusts_system: bool = False
    """The system's authorities count beside `tls.ca`, which was chosen for another origin."""
    follows_answer: bool = False
    """A redirect led here, and the first request may have had its effect, or its credentials were dropped."""

    @property
    def only_reads(self) -> bool:
        return self.method in ("GET", "HEAD", "OPTIONS")

    def __str__(self) -> str:
        return f"{self.method} {without_secrets(self.url)}"

    def error(
        self,
        problem: str,
        *,
        kind: type[ActionError] = ActionError,
        reason: str = HTTP_ERROR,
        retryable: bool = False,
        status: int | None = None,
        retry_after_ms: int = 0,
        work_done: bool = False,
    ) -> ActionError:
        message = as_message(f"{self} {problem}")
        return kind(
            reason, message, retryable=retryable, status=status, retry_after_ms=retry_after_ms, work_done=work_done
        )

    def secured(self, tls: Tls | None) -> "Request":
        if tls and self.url.scheme != "https":
            raise self.error("was not sent: tls has no use with http://; write https://", reason="InvalidInput")
        return replace(self, tls=tls) if tls else self

    def with_token(self, token: str) -> "Request":
        header = {"Authorization": f"Bearer {token}"}
        # A server may quote the token without its scheme.
        secrets = {**self.secret_headers, "Authorization": token}
        return replace(self, headers=_last_of_each_name(self.headers, header), secret_headers=secrets)

    def shares_origin_with(self, url: URL) -> bool:
        return (url.scheme, url.raw_host, url.port) == (self.url.scheme, self.url.raw_host, self.url.port)

    def redirected(self, status: int, location: str) -> "Request":
        try:
            url = parse_url(str(self.url.join(URL(location, encoded=True)))).with_user(None)
        except ValueError:
            raise self.error(
                f"returned {status} with a Location that is not a valid http:// or https:// URL; "
                f"add {status} to expectStatus to read the redirect without following it",
                status=status,
            ) from None
        method, body, dropped = self.method, self.body, set[str]()
        if (status == 303 and method != "HEAD") or (status in (301, 302) and method == "POST"):
            method, body = "GET", None
            dropped |= _BODY_HEADERS
        follows_answer = self.follows_answer or method != self.method
        tls, trusts_system = self.tls, self.trusts_system
        if not self.shares_origin_with(url):
            tls, trusts_system, follows_answer = tls and Tls(ca=tls.ca), True, True
            dropped |= _ORIGIN_HEADERS | {name.lower() for name in self.secret_headers}
        headers = {name: value for name, value in self.headers.items() if name.lower() not in dropped}
        return replace(
            self,
            method=method,
            url=url,
            headers=headers,
            body=body,
            tls=tls,
            trusts_system=trusts_system,
            follows_answer=follows_answer,
        )


def build_request(given: HttpInput, secret_headers: Mapping[str, str], idempotency_key: str | None) -> Request:
    url = parse_url(given.url, _pairs("query", given.query or {}))
    defaults = {"Idempotency-Key": idempotency_key} if idempotency_key else {}
    written = {name: to_text(value) for name, value in (given.headers or {}).items() if value is not None}
    body = None
    if given.has_json:
        body, defaults["Content-Type"] = to_json(given.json_body).encode(), "application/json"
    elif given.form is not None:
        body, defaults["Content-Type"] = urlencode(_pairs("form", given.form)).encode(), _FORM
    elif isinstance(given.body, dict) and _declares_form(written):
        body = urlencode(_pairs("body", given.body)).encode()
    elif given.body is not None:
        body, defaults["Content-Type"] = to_text(given.body).encode(), "text/plain; charset=utf-8"
    if url.raw_user or url.raw_password:
        credentials = unquote_to_bytes(f"{url.raw_user or ''}:{url.raw_password or ''}")
        defaults["Authorization"] = f"Basic {b64encode(credentials).decode()}"
    request = Request(
        method=given.effective_method,
        url=url.with_user(None),
        headers=_last_of_each_name(defaults, written, secret_headers),
        body=body,
        secret_headers=secret_headers,
    )
    _check_header_values(request)
    return request


def _declares_form(headers: Mapping[str, str]) -> bool:
    return any(name.lower() == "content-type" and _FORM in value.lower() for name, value in headers.items())


def _pairs(field: str, values: Object) -> list[tuple[str, str]]:
    pairs = [(key, item) for key, value in values.items() for item in (value if isinstance(value, list) else [value])]
    for key, item in pairs:
        if isinstance(item, dict | list):
            problem = "is nested, which a form cannot be; write flat keys such as a[b], or send it as json"
            raise FinalError(f"{format_path(('with', field, key))} {problem}", reason="InvalidInput")
    return [(key, to_text(item)) for key, item in pairs if item is not None]


def _last_of_each_name(*layers: Mapping[str, str]) -> dict[str, str]:
    return dict({name.lower(): (name, value) for layer in layers for name, value in layer.items()}.values())


def _check_header_values(request: Request) -> None:
    for name, value in request.headers.items():
        if _NOT_IN_A_HEADER.search(value):
            remedy = (
                "store the Secret's value without it (echo adds a final newline; printf does not)"
                if name in request.secret_headers
                else "remove it, or send the value in the body"
            )
            raise request.error(
                f"was not sent: the header {name} holds a line break or another control character; {remedy}"
            )
