"""Asks the API server who a caller is, and whether it may use a queue or read a run."""

import asyncio
from collections import OrderedDict
from collections.abc import Callable

from stepwell.api.names import GROUP, Kind, digest
from stepwell.api.values import Object, to_json
from stepwell.kube.client import Client, path_of

_TOKEN_REVIEW = Kind("authentication.k8s.io/v1", "TokenReview", "tokenreviews")
_ACCESS_REVIEW = Kind("authorization.k8s.io/v1", "SubjectAccessReview", "subjectaccessreviews")
_YES_SECONDS, _NO_SECONDS = 10, 1
_REMEMBERED = 4096
# Anyone can cause a review, and must not take the connections that runs need.
_REVIEWS_AT_ONCE = 8


class AuthClient:
    """Its calls raise StoreError if the API server gives no verdict."""

    def __init__(self, client: Client, audience: str | None) -> None:
        self._client, self._audience = client, audience
        self._verdicts: OrderedDict[str, tuple[float, Object | None]] = OrderedDict()
        self._turns = asyncio.Semaphore(_REVIEWS_AT_ONCE)

    async def authenticate(self, token: str) -> Object | None:
        """The user whose token this is."""

        def is_valid(status: Object) -> bool:
            # An authenticator that knows no audiences passes the token, and leaves this check to the caller.
            is_for_us = not self._audience or self._audience in status.get("audiences", ())
            return bool(status.get("authenticated")) and is_for_us

        spec = {"token": token, "audiences": [self._audience] if self._audience else []}
        status = await self._review(_TOKEN_REVIEW, spec, is_valid)
        return status["user"] if status else None

    async def is_allowed(self, user: Object, verb: str, namespace: str, name: str, resource: str) -> bool:
        asked = {"group": GROUP, "resource": resource, "verb": verb, "namespace": namespace, "name": name}
        who = {key: user[key] for key in ("uid", "groups", "extra") if key in user}
        spec = who | {"user": user["username"], "resourceAttributes": asked}
        return await self._review(_ACCESS_REVIEW, spec, lambda status: bool(status.get("allowed"))) is not None

    async def _review(self, kind: Kind, spec: Object, is_yes: Callable[[Object], bool]) -> Object | None:
        key, now = digest(to_json(spec)), asyncio.get_running_loop().time
        if not self._knows(key, now()):
            async with self._turns:
                if not self._knows(key, now()):
                    review = {"apiVersion": kind.api_version, "kind": kind.name, "spec": spec}
                    status = (await self._client.call("POST", path_of(kind, ""), review)).get("status", {})
                    self._verdicts.pop(key, None)
                    self._verdicts[key] = (
                        (now() + _YES_SECONDS, status) if is_yes(status) else (now() + _NO_SECONDS, None)
                    )
                    if len(self._verdicts) > _REMEMBERED:
                        self._verdicts.popitem(last=False)
        return self._verdicts[key][1]

    def _knows(self, key: str, now: float) -> bool:
        return key in self._verdicts and now < self._verdicts[key][0]
