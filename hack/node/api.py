"""The little that the node needs of a Kubernetes client: requests that outlast a restart, and a watch."""

import asyncio
import base64
import json
import logging
import ssl
from collections.abc import AsyncIterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import aiohttp
import yaml
from yarl import URL

Json = dict[str, Any]

_RETRY_SECONDS = 0.2

logger = logging.getLogger(__name__)


class ApiError(Exception):
    """The API server refused a request, and would refuse it again."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


def now() -> str:
    return datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def pod_path(pod: Json) -> str:
    return f"/api/v1/namespaces/{pod['metadata']['namespace']}/pods/{pod['metadata']['name']}"


def describe_pod(pod: Json) -> str:
    """As a kubelet names it in a message."""
    return "{name}_{namespace}({uid})".format_map(pod["metadata"])


class Api:
    def __init__(self, kubeconfig: Path) -> None:
        config = yaml.safe_load(kubeconfig.read_text())
        cluster = config["clusters"][0]["cluster"]
        tls = ssl.create_default_context(cadata=base64.b64decode(cluster["certificate-authority-data"]).decode())
        self.server = URL(cluster["server"])
        self._session = aiohttp.ClientSession(
            self.server,
            connector=aiohttp.TCPConnector(ssl=tls),
            headers={"Authorization": f"Bearer {config['users'][0]['user']['token']}"},
            timeout=aiohttp.ClientTimeout(sock_connect=30, sock_read=90),
        )

    async def close(self) -> None:
        await self._session.close()

    async def request(self, method: str, path: str, body: Json | None = None) -> Json:
        """Keep trying while the API server is away."""
        kind = "application/strategic-merge-patch+json" if method == "PATCH" else "application/json"
        while True:
            try:
                async with self._session.request(method, path, json=body, headers={"Content-Type": kind}) as response:
                    if response.ok:
                        answer: Json = await response.json()
                        return answer
                    if response.status < 500 and response.status != 429:
                        raise ApiError(response.status, await response.text())
                    logger.warning("%s %s gave %s: %s", method, path, response.status, await response.text())
            except (aiohttp.ClientError, TimeoutError) as error:
                logger.debug("%s %s failed: %r", method, path, error)
            await asyncio.sleep(_RETRY_SECONDS)

    async def find(self, namespace: str, plural: str, name: str) -> Json | None:
        try:
            return await self.request("GET", f"/api/v1/namespaces/{namespace}/{plural}/{name}")
        except ApiError as error:
            if error.status == 404:
                return None
            raise

    async def change_pod(self, method: str, pod: Json, subresource: str, body: Json) -> None:
        """A refusal is expected now and then, since the Pod may be gone or replaced by now."""
        try:
            await self.request(method, pod_path(pod) + subresource, body)
        except ApiError as error:
            level = logging.DEBUG if error.status in {404, 409} else logging.ERROR
            logger.log(level, "%s %s%s was refused: %s", method, pod_path(pod), subresource, error)

    async def patch_status(self, pod: Json, status: Json) -> None:
        await self.change_pod("PATCH", pod, "/status", {"metadata": {"uid": pod["metadata"]["uid"]}, "status": status})

    async def delete_pod(self, pod: Json, grace_seconds: int | None) -> None:
        options = {"gracePeriodSeconds": grace_seconds, "preconditions": {"uid": pod["metadata"]["uid"]}}
        await self.change_pod("DELETE", pod, "", options)

    async def watch(self, path: str, version: str) -> AsyncIterator[tuple[str, Json]]:
        """Yield changes until the watch breaks for any reason. The caller then lists again."""
        query = {"watch": "true", "resourceVersion": version, "allowWatchBookmarks": "true"}
        try:
            async with self._session.get(path, params=query, raise_for_status=True) as response:
                unfinished = b""
                async for chunk in response.content.iter_any():
                    *lines, unfinished = (unfinished + chunk).split(b"\n")
                    for event in map(json.loads, lines):
                        if event["type"] in {"ADDED", "MODIFIED", "DELETED"}:
                            yield event["type"], event["object"]
        except (aiohttp.ClientError, TimeoutError) as error:
            logger.info("The watch of %s broke: %r", path, error)
        await asyncio.sleep(_RETRY_SECONDS)
