"""The webhook that answers WorkflowQueries. It returns data, so it must be sure that the API server is calling.

Whoever reaches the port can name any user in a review, and an API server shows no credentials by default. So the path
ends in a key, which is kept only in the webhook's configuration.
"""

import asyncio
import base64
import hmac
import json
import math
from collections.abc import Awaitable, Callable

from stepwell.api.values import Object
from stepwell.kube.admission.ca_bundle import MUTATING
from stepwell.runtime.store import Store

ANSWER_QUERY = "answer-query"
# How long the key is cached: a replaced key soon stops working, and wrong keys cause few reads.
_VALID_KEY_SECONDS, _INVALID_KEY_SECONDS = 10, 1

QueryHandler = Callable[[Object, str, Object], Awaitable[Object]]
"""Takes the user, the namespace and the spec."""


class QueryWebhook:
    def __init__(self, store: Store, configuration: str, handler: QueryHandler) -> None:
        self._store, self._configuration, self._handler = store, configuration, handler
        self._key, self._read_at, self._reading = "", -math.inf, asyncio.Lock()

    async def is_valid_key(self, key: str) -> bool:
        """Raises StoreError."""
        now = asyncio.get_running_loop().time
        async with self._reading:
            if now() - self._read_at > (_VALID_KEY_SECONDS if self._matches(key) else _INVALID_KEY_SECONDS):
                self._key = _key_in(await self._store.get(MUTATING, "", self._configuration) or {})
                self._read_at = now()
        return self._matches(key)

    async def review(self, request: Object) -> Object:
        response: Object = {"uid": request["uid"], "allowed": bool(request.get("dryRun"))}
        if response["allowed"]:
            answer = await self._handler(request["userInfo"], request["namespace"], request["object"].get("spec"))
            # An object with no spec is left for the schema to refuse.
            if isinstance(request["object"].get("spec"), dict):
                patch = [{"op": "add", "path": "/spec/answer", "value": json.dumps(answer, ensure_ascii=False)}]
                text = json.dumps(patch, ensure_ascii=False).encode(errors="replace")
                response |= {"patchType": "JSONPatch", "patch": base64.b64encode(text).decode()}
        else:
            message = "a WorkflowQuery is never stored; create it with --dry-run=server, and read spec.answer"
            response["status"] = {"code": 403, "message": message}
        return {"apiVersion": "admission.k8s.io/v1", "kind": "AdmissionReview", "response": response}

    def _matches(self, key: str) -> bool:
        return bool(self._key) and hmac.compare_digest(key.encode(), self._key.encode())


def _key_in(configuration: Object) -> str:
    for webhook in configuration.get("webhooks", []):
        client = webhook["clientConfig"]
        _, found, key = str(client.get("url") or client["service"].get("path", "")).rpartition(f"/{ANSWER_QUERY}/")
        if found:
            return key
    return ""
