"""Fills Secrets into an action's input at the call, and checks that no data chooses the host that gets them."""

import re
from collections.abc import Awaitable, Callable, Sequence
from urllib.parse import quote

from stepwell.actions.base import FinalError
from stepwell.actions.urls import parse_url
from stepwell.api.values import Object, format_path, to_text
from stepwell.engine.expressions.joiners import ends_within_origin
from stepwell.engine.plan.catalog import Signature
from stepwell.engine.plan.secret_calls import SecretCall, SecretText, split_stored, value_at, with_value_at

# Servers and proxies route by these. `Forwarded` counts only when it names a host.
_ROUTING_HEADER = re.compile(
    r"host|x-(host|real-host|http-host-override|envoy-original-dst-host|rewrite-url"
    r"|original-(host|url|uri)|forwarded-(host|server|port))"
)
_FORWARDED_HOST = re.compile(r"\bhost\s*=", re.IGNORECASE)
_HOST = re.compile(r"[A-Za-z0-9._:\[\]-]+")
_BEFORE_AT_SIGN = re.compile(r"[^/?#]*@")


async def fill_secrets(
    given: Object, texts: Sequence[SecretText], signature: Signature, read: Callable[[str, str], Awaitable[str]]
) -> Object:
    calls = dict.fromkeys(call for text in texts for call in text.calls)
    values = {call: await read(*call) for call in calls}
    for text in texts:
        parts = [part for part in split_stored(value_at(given, text.place)) if part]
        if text.place == (signature.url_field,):
            filled = _filled_url(parts, values)
        else:
            filled = "".join(part if isinstance(part, str) else values[part] for part in parts)
        given = with_value_at(given, text.place, filled)
    return given


def _filled_url(parts: Sequence[str | SecretCall], values: dict[SecretCall, str]) -> str:
    url = ""
    for index, part in enumerate(parts):
        if isinstance(part, str):
            url += part
            continue
        value, rest = values[part].strip(), "".join(each for each in parts[index:] if isinstance(each, str))
        if index == 0:
            try:
                parse_url(value)
            except ValueError as error:
                raise _unfit(part, f"starts the URL, so its value {error}") from None
            url = value.removesuffix("/") if rest.startswith("/") else value
        elif ends_within_origin(url) and not _BEFORE_AT_SIGN.match(rest):
            if not _HOST.fullmatch(value):
                raise _unfit(part, "is in the URL's host, but its value is no host; store only the host and port")
            url += value
        elif not value.strip("."):
            raise _unfit(part, "is empty or only dots, which would call another resource; correct its value")
        else:
            url += quote(value, safe="")
    return url


def _unfit(call: SecretCall, problem: str) -> FinalError:
    return FinalError(f"with.url: key {call.key!r} of Secret {call.name!r} {problem}", reason="InvalidInput")


def check_routing_headers(written: Object, given: Object, texts: Sequence[SecretText], signature: Signature) -> None:
    """`written` is `with` as the Workflow has it. Only now are the names in a templated map of headers known."""
    headers, own = given.get("headers"), written.get("headers")
    sends_secrets = texts or any(written.get(field) for field in signature.secret_fields)
    if not (signature.url_field and sends_secrets and isinstance(headers, dict)):
        return
    only_secrets = {text.place for text in texts if not text.has_data}
    for name, value in headers.items():
        plain = name.lower().replace("_", "-")
        routes = _ROUTING_HEADER.fullmatch(plain) or (plain == "forwarded" and _FORWARDED_HOST.search(to_text(value)))
        is_written = isinstance(own, dict) and name in own and "{{" not in to_text(own[name])
        if routes and value is not None and not is_written and ("headers", name) not in only_secrets:
            raise FinalError(
                f"{format_path(('with', 'headers', name))} comes from a template, so data could choose the host "
                "that gets this step's Secrets; write a fixed value, or leave the header out",
                reason="InvalidInput",
            )
