"""Calls the API server with plain dicts, because the library's typed methods are slower and refuse unknown fields."""

import asyncio
import contextlib
import itertools
import json
import logging
import os
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from functools import partial
from pathlib import Path
from typing import cast
from urllib.parse import quote, urlencode

import aiohttp
from kubernetes.aio import client, config

from stepwell.api.names import Kind
from stepwell.api.values import Json, Object
from stepwell.kube.own_writes import OwnWrites
from stepwell.kube.replies import NO_REPLY, classify, may_send_again, seconds_asked
from stepwell.runtime.store import NotFoundError, StoreError, UnauthorizedError

logger = logging.getLogger("stepwell")

_OWN_NAMESPACE = Path("/var/run/secrets/kubernetes.io/serviceaccount/namespace")
_CONNECTIONS = 64
_CALLS_PER_CLOSING = 200
"""The pool rotates its connections, so without closing some, steady work would keep all that a burst opened."""
_TIMEOUT = aiohttp.ClientTimeout(total=30)
_STREAM_TIMEOUT = aiohttp.ClientTimeout(total=600, sock_connect=30, sock_read=30)


class NoClusterError(Exception):
    """There is no cluster that the operator can work with."""


def path_of(kind: Kind, namespace: str, *rest: str) -> str:
    root = "apis" if "/" in kind.api_version else "api"
    parts = [*(["namespaces", namespace] if namespace else []), kind.plural, *rest]
    if any(part in ("", ".", "..") for part in parts):
        raise NotFoundError(f"{'/'.join(rest)!r} is not the name of a {kind.name}")
    return f"/{root}/{kind.api_version}/" + "/".join(quote(part, safe="") for part in parts)


class Client:
    def __init__(
        self,
        configuration: client.Configuration,
        on_reply: Callable[[str, int], None],
        namespace: str = "default",
        reload: Callable[[], Awaitable[object]] | None = None,
    ) -> None:
        """`on_reply` is told each call's method and status, or NO_REPLY."""
        configuration.connection_pool_maxsize = _CONNECTIONS
        configuration.client_session_kwargs = {"trust_env": False}
        self.configuration = configuration
        self.api = client.ApiClient(configuration)
        self.on_reply, self.namespace, self._reload = on_reply, namespace, reload
        self._reloading = asyncio.Lock()
        self._calls = itertools.count(1)
        self.own_writes = OwnWrites()

    async def credentials(self) -> dict[str, str]:
        token = await self.configuration.get_api_key_with_prefix("BearerToken")
        return {"Authorization": token} if token else {}

    async def reload_credentials(self) -> None:
        """After a 401: the token may have been rotated in its file, or have to be asked of a plugin again."""
        is_under_way = self._reloading.locked()
        async with self._reloading:
            if self._reload and not is_under_way:
                try:
                    await self._reload()
                except Exception as error:  # noqa: BLE001 - the file may be half written
                    logger.warning("cannot load the cluster's credentials again: %s", error)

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

    async def stream(
        self, path: str, query: Mapping[str, str], timeout: aiohttp.ClientTimeout = _STREAM_TIMEOUT
    ) -> AsyncIterator[bytes]:
        async with self._request("GET", path, None, query, {"Accept": "*/*"}, timeout) as response:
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

        async def send() -> aiohttp.ClientResponse:
            sent = {
                "User-Agent": "stepwell",
                "Content-Type": content_type,
                **({} if next(self._calls) % _CALLS_PER_CLOSING else {"Connection": "close"}),
                **await self.credentials(),
                **(headers or {}),
            }
            reply = await self.api.call_api(method, url, sent, body, _request_timeout=timeout)
            return cast(aiohttp.ClientResponse, reply.response)

        has_reloaded, waited = False, 0
        try:
            while True:
                async with await send() as response:
                    if response.ok:
                        self.on_reply(method, response.status)
                        yield response
                        return
                    error = classify(response.status, await response.read())
                if isinstance(error, UnauthorizedError) and not has_reloaded:
                    await self.reload_credentials()
                    has_reloaded = True
                    continue
                # The refusal of a namespace that is being deleted must not count as a lack of rights.
                self.on_reply(method, 404 if isinstance(error, NotFoundError) else response.status)
                error.retry_after = seconds_asked(response.headers.get("Retry-After", ""))
                if not may_send_again(method, path, error, waited):
                    raise error
                await asyncio.sleep(error.retry_after)
                waited += error.retry_after
        except (aiohttp.ClientError, TimeoutError, OSError) as failure:
            self.on_reply(method, NO_REPLY)
            cause = str(failure) or "timed out"
            raise StoreError(f"the API server did not answer {method} {path}: {cause}") from None


def _existing(paths: str) -> str:
    """The loader treats a missing file as empty, which gives a misleading error."""
    if not any(Path(path).expanduser().is_file() for path in paths.split(os.pathsep)):
        raise FileNotFoundError(f"there is no file {paths}")
    return paths


async def _load(configuration: client.Configuration, kubeconfig: str | None, context: str | None) -> str:
    """Fill in `configuration`, and return the namespace that goes with it."""
    kubeconfig = kubeconfig or os.environ.get("KUBECONFIG")
    if not kubeconfig and "KUBERNETES_SERVICE_HOST" in os.environ:
        config.load_incluster_config(client_configuration=configuration)
        return _OWN_NAMESPACE.read_text().strip()
    paths = _existing(kubeconfig or "~/.kube/config")
    loader = await config.load_kube_config(paths, context, configuration, persist_config=False)
    return str(loader.current_context["context"].get("namespace") or "default")


@contextlib.asynccontextmanager
async def connect(
    on_reply: Callable[[str, int], None] = lambda *_: None, kubeconfig: str | None = None, context: str | None = None
) -> AsyncIterator[Client]:
    """Through `kubeconfig` or KUBECONFIG, else as the Pod's service account, else through ~/.kube/config."""
    configuration = client.Configuration()
    load = partial(_load, configuration, kubeconfig, context)
    try:
        namespace = await load()
        connected = Client(configuration, on_reply, namespace, load)
    except Exception as error:  # noqa: BLE001 - the loader lets through whatever a malformed file causes
        raise NoClusterError(
            f"cannot load the cluster's credentials ({error}); set KUBECONFIG to a kubeconfig"
        ) from None
    try:
        yield connected
    finally:
        await connected.api.close()
