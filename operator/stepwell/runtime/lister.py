"""Lists objects while a watch of them goes on, without bringing back one that the watch removed meanwhile."""

from collections.abc import Callable

from stepwell.api.names import Kind
from stepwell.api.values import Object
from stepwell.runtime.store import Store


class Lister:
    def __init__(self, store: Store, kind: Kind, is_wanted: Callable[[Object], bool], label: str | None = None) -> None:
        self._store, self._kind, self._is_wanted, self._label = store, kind, is_wanted, label
        self._removed: set[str] | None = None

    def note_removed(self, uid: str) -> None:
        """The watch has shown that the object is deleted, or is no longer wanted."""
        if self._removed is not None:
            self._removed.add(uid)

    async def list(self) -> list[Object]:
        """Callers make one list at a time."""
        removed = self._removed = set()
        try:
            found = [each async for each in self._store.scan(self._kind, label=self._label) if self._is_wanted(each)]
        finally:
            self._removed = None
        return [each for each in found if each["metadata"]["uid"] not in removed]
