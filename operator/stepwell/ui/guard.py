"""Keeps other sites, and other users of this machine, from reading or acting through the page's server.

The secret travels in a header that the page's script adds. A cookie would also go to every other port of this host.
"""

import secrets

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

HOST = "127.0.0.1"
_NAMES = (HOST, "localhost")
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; base-uri 'none'; "
    "form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"
)
_HEADERS = {
    "Content-Security-Policy": _POLICY,
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Frame-Options": "DENY",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


def refusal(status: int, kind: str, message: str, fields: dict[str, str] | None = None) -> web.Response:
    return web.json_response({"kind": kind, "message": message, "fields": fields or {}}, status=status)


def guard(secret: str, port: int) -> Middleware:
    hosts = {f"{name}:{port}" for name in _NAMES} | (set(_NAMES) if port == 80 else set())
    expected = f"Bearer {secret}".encode()

    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        host = request.headers.get("Host", "")
        # Refuse DNS rebinding: a site whose name resolves to this machine could otherwise read the replies.
        if host not in hosts:
            return refusal(421, "foreign", f"this server answers only to http://{HOST}:{port}")
        if request.path.startswith("/api/"):
            origin = request.headers.get("Origin", f"http://{host}")
            if origin != f"http://{host}" or request.headers.get("Sec-Fetch-Site", "same-origin") != "same-origin":
                return refusal(403, "foreign", "this server answers only its own page")
            if not secrets.compare_digest(request.headers.get("Authorization", "").encode(errors="replace"), expected):
                return refusal(401, "locked", "Open the link that `stepwell ui` printed. Each launch has its own.")
            if request.method == "POST" and request.content_type != "application/json":
                return refusal(415, "refused", "send application/json")
        return await handler(request)

    return check


async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
