"""Checks that the CRDs are installed, and finds the API server's addresses, which actions may not call."""

import asyncio
import contextlib
import os
import socket

from yarl import URL

from stepwell.api.names import API_VERSION, BLOB, RUN, SIGNAL, WORKFLOW
from stepwell.kube.client import Client, NoClusterError
from stepwell.kube.kinds import ENDPOINT_SLICE
from stepwell.kube.store import KubeStore
from stepwell.runtime.store import ApiError, NotFoundError, StoreError


async def require_crds(client: Client) -> None:
    """Without the CRDs, kopf would keep running and watch nothing."""
    try:
        served = {resource["name"] for resource in (await client.call("GET", f"/apis/{API_VERSION}"))["resources"]}
    except NotFoundError:
        served = set()
    except StoreError as error:
        raise NoClusterError(
            f"cannot use the cluster at {client.configuration.host}: {error}; check KUBECONFIG"
        ) from None
    if missing := [kind.name for kind in (WORKFLOW, RUN, SIGNAL, BLOB) if kind.plural not in served]:
        raise NoClusterError(
            f"the cluster has no CRD for {', '.join(missing)}; install them with `stepwell crds | kubectl apply -f -`"
        )


async def api_server_addresses(store: KubeStore) -> list[tuple[str, int]]:
    """The address that the operator uses, the `kubernetes` Service, and the servers behind that."""
    url = URL(store.client.configuration.host)
    try:
        resolved = await asyncio.get_running_loop().getaddrinfo(url.host, url.port, type=socket.SOCK_STREAM)
    except OSError as error:
        raise StoreError(f"cannot resolve {url.host}: {error}") from None
    addresses = [(str(address[0]), int(address[1])) for *_, address in resolved]
    if service := os.environ.get("KUBERNETES_SERVICE_HOST"):
        addresses.append((service, int(os.environ.get("KUBERNETES_SERVICE_PORT", "443"))))
    with contextlib.suppress(ApiError):  # The operator may not be allowed to read it.
        endpoints = await store.get(ENDPOINT_SLICE, "default", "kubernetes") or {}
        ips = [ip for endpoint in endpoints.get("endpoints") or [] for ip in endpoint["addresses"]]
        addresses += [(ip, port["port"]) for ip in ips for port in endpoints.get("ports") or []]
    return addresses
