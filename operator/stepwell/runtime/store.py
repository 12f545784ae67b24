"""The runtime's interface to Kubernetes objects, and its errors. The API server or a store in memory implements it."""

from collections.abc import AsyncIterator, Awaitable, Callable
from typing import Protocol

from stepwell.api.names import Kind, Ref
from stepwell.api.values import Object


class StoreError(Exception):
    """A call failed. Unless it is an ApiError there was no reply, and a write may have been stored all the same."""

    retry_after = 0
    """The seconds that the server has asked us to wait."""


class ApiError(StoreError):
    """The store replied with an error. Each subclass is one of Kubernetes' reasons."""


class NotFoundError(ApiError):
    """The object does not exist, or its namespace is being deleted."""


class ConflictError(ApiError):
    """The write lost a race, and stored nothing. A create can also lose one, for the namespace's quota."""


class AlreadyExistsError(ConflictError):
    """An object of that name exists."""


class InvalidError(ApiError):
    """The object is not valid, so sending it again would not help."""


class DeniedError(InvalidError):
    """An admission webhook denied the request."""


class UnauthorizedError(ApiError):
    """The credentials were not accepted."""


class ForbiddenError(ApiError):
    """The caller lacks the right, or a quota or policy forbids the object."""


class ExpiredError(ApiError):
    """The resourceVersion or continue token is too old, so the list must begin again."""


class TooManyRequestsError(ApiError):
    """The call was throttled, and not carried out."""


class UnavailableError(ApiError):
    """The API server, or something that it called, failed. A write may have been stored all the same."""


class Store(Protocol):
    """Kubernetes objects. Each change is made against the resourceVersion of the `resource` that is passed."""

    async def get(self, kind: Kind, namespace: str, name: str) -> Object | None: ...

    def scan(self, kind: Kind, *, label: str | None = None, metadata_only: bool = False) -> AsyncIterator[Object]:
        """Every object in the served namespaces. `label` is a selector of `KEY`, `=`, `in` and `notin` terms."""

    async def create(self, kind: Kind, resource: Object) -> Object: ...

    async def replace(self, kind: Kind, resource: Object) -> Object: ...

    async def write_status(self, kind: Kind, resource: Object, status: Object) -> Object: ...

    async def add_labels(self, kind: Kind, resource: Object, labels: dict[str, str]) -> Object: ...

    async def add_owner(self, kind: Kind, resource: Object, owner: Object) -> Object: ...

    async def delete(self, kind: Kind, namespace: str, name: str, uid: str | None = None) -> None:
        """Delete it with all it owns. Does nothing if it is gone, or if `uid` shows that it is another object."""

    async def get_same(self, kind: Kind, ref: Ref) -> Object | None:
        """Read a known object again. None if it is gone, also if a later object has taken its name."""
        found = await self.get(kind, ref.namespace, ref.name)
        return found if found is not None and found["metadata"]["uid"] == ref.uid else None

    async def update(
        self, kind: Kind, ref: Ref, change: Callable[[Object], Awaitable[Object]], known: Object | None = None
    ) -> Object | None:
        """Call `change` with the object, and again with its latest version after each conflict.

        `change` writes and returns the result, or returns its argument if there is nothing to write. A `known` version
        saves the first read. Returns None if the object is gone.
        """
        current = known or await self.get_same(kind, ref)
        while current is not None:
            try:
                return await change(current)
            except (ConflictError, NotFoundError):
                current = await self.get_same(kind, ref)
        return None
