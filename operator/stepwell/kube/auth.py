"""Authenticates and authorises the callers of the operator's own APIs, by asking the API server."""

import asyncio
from collections.abc import Callable

from cachetools import TLRUCache

from stepwell.api.names import GROUP, Kind, digest
from stepwell.api.values import Object, to_json
from stepwell.kube.client import Client, path_of

_TOKEN_REVIEW = Kind("authentication.k8s.io/v1", "TokenReview", "tokenreviews")
_ACCESS_REVIEW = Kind("authorization.k8s.io/v1", "SubjectAccessReview", "subjectaccessreviews")
_ALLOWED_SECONDS, _DENIED_SECONDS = 10, 1
_CACHED = 4096
# Anyone can cause a review, and must not take the connections that runs need.
_REVIEWS_AT_ONCE = 8


def access_review_spec(user: Object, attributes: Object) -> Object:
    who = {key: user[key] for key in ("uid", "groups", "extra") if key in user}
    return who | {"user": user["username"], "resourceAttributes": attributes}


class AuthClient:
    """Its calls raise StoreError if the API server does not answer a review."""

    def __init__(self, client: Client, audience: str | None) -> None:
        self._client, self._audience = client, audience
        self._statuses: TLRUCache[str, Object] = TLRUCache(
            _CACHED, lambda _, status, now: now + (_ALLOWED_SECONDS if status else _DENIED_SECONDS)
        )
        self._limit = asyncio.Semaphore(_REVIEWS_AT_ONCE)

    async def authenticate(self, token: str) -> Object | None:
        """The user whose token this is."""

        def is_valid(status: Object) -> bool:
            # An authenticator that knows no audiences passes the token, and leaves this check to the caller.
            is_for_us = not self._audience or self._audience in status.get("audiences", ())
            return bool(status.get("authenticated")) and is_for_us

        spec = {"token": token, "audiences": [self._audience] if self._audience else []}
        return (await self._review(_TOKEN_REVIEW, spec, is_valid)).get("user")

    async def is_allowed(self, user: Object, verb: str, namespace: str, name: str, resource: str) -> bool:
        attributes = {"group": GROUP, "resource": resource, "verb": verb, "namespace": namespace, "name": name}
        spec = access_review_spec(user, attributes)
        return bool(await self._review(_ACCESS_REVIEW, spec, lambda status: bool(status.get("allowed"))))

    async def _review(self, kind: Kind, spec: Object, has_passed: Callable[[Object], bool]) -> Object:
        """The review's status if it has passed, and otherwise an empty one."""
        if (status := self._statuses.get(key := digest(to_json(spec)))) is None:
            async with self._limit:
                if (status := self._statuses.get(key)) is None:
                    review = {"apiVersion": kind.api_version, "kind": kind.name, "spec": spec}
                    given = (await self._client.call("POST", path_of(kind, ""), review)).get("status", {})
                    status = self._statuses[key] = given if has_passed(given) else {}
        return status
