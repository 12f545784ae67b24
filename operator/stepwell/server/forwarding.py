"""Forwards a worker's call to the leader, because the Service sends calls to standby replicas too."""

import socket
from collections.abc import Awaitable, Callable
from ipaddress import ip_address

import aiohttp
from aiohttp import web

from stepwell.kube.certificate import Certificate
from stepwell.kube.listening import CannotListenError
from stepwell.runtime.executors.claims import TryAgainError
from stepwell.runtime.store import StoreError

_FORWARDED = "Stepwell-Forwarded"
_CONNECT_SECONDS = 2
_ANSWER_SECONDS = 15
"""Added to any wait that the call asks for. A leader that is frozen for this long has lost its Lease."""


def is_forwarded(request: web.Request) -> bool:
    return _FORWARDED in request.headers


def own_address(listen: tuple[str, int]) -> str:
    """Where other replicas reach this one. In a Pod, the host's name stands for the Pod's address."""
    host, port = listen
    if host in ("0.0.0.0", "::"):
        family = socket.AF_INET6 if ip_address(host).version == 6 else socket.AF_INET
        try:
            host = str(socket.getaddrinfo(socket.gethostname(), port, family)[0][4][0])
        except OSError as error:
            raise CannotListenError(
                f"cannot find this host's own address ({error}); give --worker-listen that address in place of {host}"
            ) from None
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


class Forwarder:
    def __init__(
        self,
        session: aiohttp.ClientSession,
        leader: Callable[[int], Awaitable[str | None]],
        certificate: Certificate | None,
    ) -> None:
        self._session, self._leader, self._certificate = session, leader, certificate
        self._pin: aiohttp.Fingerprint | None = None

    async def __call__(self, request: web.Request, shard: int, body: bytes, wait_seconds: float) -> web.Response:
        try:
            address = None if is_forwarded(request) else await self._leader(shard)
        except StoreError as error:
            raise TryAgainError(f"cannot find the leader of shard {shard}: {error}") from None
        if address is None:
            raise TryAgainError("no replica leads at the moment")
        url = f"{'https' if self._certificate else 'http'}://{address}{request.rel_url}"
        headers = {"Authorization": request.headers["Authorization"], _FORWARDED: "1"}
        try:
            async with self._session.request(
                request.method,
                url,
                data=body,
                headers=headers,
                ssl=self._pinned_certificate(),
                timeout=aiohttp.ClientTimeout(total=wait_seconds + _ANSWER_SECONDS, sock_connect=_CONNECT_SECONDS),
                allow_redirects=False,
            ) as reply:
                kept = {name: reply.headers[name] for name in ("Content-Type", "Retry-After") if name in reply.headers}
                return web.Response(status=reply.status, body=await reply.read(), headers=kept)
        except (aiohttp.ClientError, TimeoutError) as error:
            raise TryAgainError(f"the leader does not answer ({type(error).__name__})") from None

    def _pinned_certificate(self) -> aiohttp.Fingerprint | bool:
        """The certificate names the Service and not the Pod, so the leader must present the same one as ours."""
        if self._certificate is None:
            return True
        # Connections are pooled by the identity of this object.
        if self._pin is None or self._pin.fingerprint != self._certificate.fingerprint:
            self._pin = aiohttp.Fingerprint(self._certificate.fingerprint)
        return self._pin
