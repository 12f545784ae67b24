"""Calls the API server with plain dicts. The typed methods are slower, and refuse fields that they do not know."""

import asyncio
import contextlib
import json
import os
from collections.abc import AsyncIterator, Callable, Mapping
from pathlib import Path
from urllib.parse import quote, urlencode

import aiohttp
from kubernetes.aio import client, config

from stepwell.api.names import Kind
from stepwell.api.values import Json, Object
from stepwell.runtime.ports import ConflictError, GoneError, StoreError

_CONNECTIONS = 64
_TIMEOUT = aiohttp.ClientTimeout(total=30)
_STREAM_TIMEOUT = aiohttp.ClientTimeout(total=600, sock_connect=30, sock_read=30)


class ApiError(StoreError):
    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


class NoClusterError(Exception):
    """There is no cluster that the operator can work with."""


def path_of(kind: Kind, namespace: str, *rest: str) -> str:
    root = "apis" if "/" in kind.api_version else "api"
    parts = [*(["namespaces", namespace] if namespace else []), kind.plural, *rest]
    if any(part in ("", ".", "..") for part in parts):
        raise GoneError(f"{'/'.join(rest)!r} is not the name of a {kind.name}")
    return f"/{root}/{kind.api_version}/" + "/".join(quote(part, safe="") for part in parts)


class Client:
    def __init__(self, configuration: client.Configuration, on_reply: Callable[[str, int], None]) -> None:
        """`on_reply` is told each call's method and status; 0 stands for no reply."""
        configuration.connection_pool_maxsize = _CONNECTIONS
        configuration.client_session_kwargs = {"trust_env": False}
        self.configuration = configuration
        self.api = client.ApiClient(configuration)
        self._on_reply = on_reply

    async def credentials(self) -> dict[str, str]:
        token = await self.configuration.get_api_key_with_prefix("BearerToken")
        return {"Authorization": token} if token else {}

    async def call(
        self,
        method: str,
        path: str,
        body: Json = None,
        query: Mapping[str, str] | None = None,
        headers: Mapping[str, str] | None = None,
    ) -> Object:
        async with self._request(method, path, body, query, headers, _TIMEOUT) as response:
            reply: Object = json.loads(await response.read())
            return reply

    async def stream(self, path: str, query: Mapping[str, str]) -> AsyncIterator[bytes]:
        async with self._request("GET", path, None, query, {"Accept": "*/*"}, _STREAM_TIMEOUT) as response:
            async for chunk in response.content.iter_any():
                yield chunk

    @contextlib.asynccontextmanager
    async def _request(
        self,
        method: str,
        path: str,
        body: Json,
        query: Mapping[str, str] | None,
        headers: Mapping[str, str] | None,
        timeout: aiohttp.ClientTimeout,
    ) -> AsyncIterator[aiohttp.ClientResponse]:
        url = self.configuration.host.rstrip("/") + path + (f"?{urlencode(query)}" if query else "")
        content_type = "application/merge-patch+json" if method == "PATCH" else "application/json"
        sent = {"User-Agent": "stepwell", "Content-Type": content_type, **await self.credentials(), **(headers or {})}
        try:
            response = (await self.api.call_api(method, url, sent, body, _request_timeout=timeout)).response
            async with response:
                self._on_reply(method, response.status)
                if response.status >= 400:
                    raise _refusal(response.status, await response.read())
                yield response
        except (aiohttp.ClientError, TimeoutError, OSError) as error:
            self._on_reply(method, 0)
            cause = str(error) or "timed out"
            raise StoreError(f"the API server did not answer {method} {path}: {cause}") from None


def _refusal(status: int, body: bytes) -> StoreError:
    try:
        message = str(json.loads(body)["message"])
    except (ValueError, KeyError, TypeError):
        message = f"status {status}: {body[:200].decode(errors='replace')}"
    if status == 404:
        return GoneError(message)
    return ConflictError(message) if status == 409 else ApiError(status, message)


def _kubeconfig() -> str:
    """The loader takes a missing file for an empty one, and then complains about its keys."""
    paths = os.environ.get("KUBECONFIG") or "~/.kube/config"
    if not any(Path(path).expanduser().is_file() for path in paths.split(os.pathsep)):
        raise FileNotFoundError(f"there is no file {paths}")
    return paths


@contextlib.asynccontextmanager
async def connect(on_reply: Callable[[str, int], None]) -> AsyncIterator[Client]:
    """Through KUBECONFIG if it is set, else as the Pod's service account, else through ~/.kube/config."""
    configuration = client.Configuration()
    refresher = None
    try:
        if "KUBERNETES_SERVICE_HOST" in os.environ and not os.environ.get("KUBECONFIG"):
            config.load_incluster_config(client_configuration=configuration)
        else:
            loader = await config.load_kube_config(
                _kubeconfig(), client_configuration=configuration, persist_config=False
            )
            refresher = asyncio.create_task(config.refresh_token(loader, configuration))
        connected = Client(configuration, on_reply)
    except Exception as error:  # noqa: BLE001 - the loader lets through whatever a malformed file causes
        raise NoClusterError(
            f"cannot load the cluster's credentials ({error}); set KUBECONFIG to a kubeconfig"
        ) from None
    try:
        yield connected
    finally:
        if refresher is not None:
            refresher.cancel()
        await connected.api.close()
