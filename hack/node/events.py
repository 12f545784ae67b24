"""The Events about one Pod. A repeat raises the count of the first, as with a kubelet's."""

from collections import Counter
from contextlib import suppress
from hashlib import sha256

from hack.node.api import Api, ApiError, Json, now


class Events:
    def __init__(self, api: Api, pod: Json) -> None:
        self._api = api
        self._subject = {key: pod["metadata"][key] for key in ("name", "namespace", "uid")}
        self._counts: Counter[str] = Counter()

    async def record(self, reason: str, message: str, field_path: str = "", kind: str = "Warning") -> None:
        digest = sha256(repr((self._subject["uid"], field_path, reason, message)).encode()).hexdigest()
        name = f"{self._subject['name'][:200].rstrip('.-')}.{digest[:16]}"
        self._counts[name] += 1
        path = f"/api/v1/namespaces/{self._subject['namespace']}/events"
        latest = {"count": self._counts[name], "lastTimestamp": now()}
        first = {
            "metadata": {"name": name},
            "involvedObject": {"apiVersion": "v1", "kind": "Pod", "fieldPath": field_path, **self._subject},
            "type": kind,
            "reason": reason,
            "message": message,
            "source": {"component": "kubelet"},
            "reportingComponent": "kubelet",
            "firstTimestamp": now(),
        }
        # A namespace that is being deleted takes no more Events.
        with suppress(ApiError):
            if self._counts[name] == 1:
                await self._api.request("POST", path, first | latest)
            else:
                await self._api.request("PATCH", f"{path}/{name}", latest)
