"""Calls the operator's HTTP API for one queue, and sorts its errors into those worth retrying and the rest."""

import json
import ssl
from pathlib import Path

import aiohttp

from stepwell.api.queues import CLAIM_LOST, queue_path
from stepwell.api.values import Object
from stepwell.runtime.executors.claims import ClaimLostError, Queue, TryAgainError


class RefusedError(Exception):
    """The request or the credentials are wrong, so a retry helps only after someone has corrected them."""

    def __init__(self, message: str, status: int = 0) -> None:
        super().__init__(message)
        self.status = status


class QueueClient:
    def __init__(
        self, session: aiohttp.ClientSession, server: str, queue: Queue, token_file: Path, tls: ssl.SSLContext | None
    ) -> None:
        self._session, self._server, self._token_file, self._tls = session, server, token_file, tls
        self._url = server.rstrip("/") + queue_path(queue.namespace, queue.name)

    async def call(self, name: str, body: Object, seconds: float) -> Object | None:
        """The reply, if it has a body. Raises ClaimLostError, TryAgainError or RefusedError."""
        try:
            async with self._session.post(
                f"{self._url}/{name}",
                data=json.dumps(body, separators=(",", ":")).encode(),
                headers={"Authorization": f"Bearer {self._token()}", "Content-Type": "application/json"},
                ssl=self._tls or True,
                timeout=aiohttp.ClientTimeout(total=seconds, sock_connect=5),
                allow_redirects=False,
            ) as response:
                status, data = response.status, await response.read()
        except aiohttp.ClientSSLError as error:
            raise RefusedError(f"{error}; check --server and --ca-file") from None
        except (aiohttp.ClientError, TimeoutError) as error:
            raise TryAgainError(f"{self._server} does not answer: {str(error) or 'timed out'}") from None
        if status == 204:
            return None
        reply = _as_object(data)
        if status == 200 and reply is not None:
            return reply
        message = (reply or {}).get("message") or f"{self._server} gave status {status}; check --server"
        if (reply or {}).get("reason") == CLAIM_LOST:
            raise ClaimLostError(message)
        raise TryAgainError(message) if status >= 500 or status in (408, 429) else RefusedError(message, status)

    def _token(self) -> str:
        """Read for each call, since the kubelet replaces it."""
        try:
            token = self._token_file.read_text().strip()
        except (OSError, ValueError) as error:
            raise RefusedError(f"cannot read the token ({error}); check --token-file") from None
        if not token or not token.isprintable():
            raise RefusedError(f"{self._token_file} does not hold a token on one line; check --token-file")
        return token


def _as_object(data: bytes) -> Object | None:
    try:
        reply = json.loads(data)
    except ValueError:
        return None
    return reply if isinstance(reply, dict) else None
