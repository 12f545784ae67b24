"""The index of the WorkflowSignals that are still Pending, by the run or the concurrency key that each is for."""

from collections.abc import Callable, Iterable, Mapping

from stepwell.api.names import created_at, revision, status_of
from stepwell.api.signal import PENDING
from stepwell.api.values import Object
from stepwell.runtime.concurrency.semaphores import KeyAddress
from stepwell.runtime.signals.addresses import AnyAddress, address_of


def is_pending(signal: Object) -> bool:
    return bool(status_of(signal).get("phase", PENDING) == PENDING)


def oldest_first(signals: Iterable[Object]) -> list[Object]:
    return sorted(signals, key=lambda signal: (created_at(signal), revision(signal)))


class PendingSignals:
    def __init__(self, on_removed: Callable[[AnyAddress], None]) -> None:
        self._on_removed = on_removed
        self._by_address: dict[AnyAddress, dict[str, Object]] = {}
        self.keys: set[KeyAddress] = set()
        """The concurrency keys that have signals."""
        self.decided: set[str] = set()
        """From when a signal's outcome is known until the watch shows it, so that a late event cannot bring it back."""
        self.incomplete: set[AnyAddress] = set()
        """The addresses that may have signals which only a list will show."""

    def at(self, address: AnyAddress) -> Mapping[str, Object]:
        """By UID."""
        return self._by_address.get(address, {})

    def undecided_at(self, address: AnyAddress) -> list[Object]:
        return [signal for uid, signal in self.at(address).items() if uid not in self.decided]

    def has(self, signal: Object) -> bool:
        return signal["metadata"]["uid"] in self.at(address_of(signal))

    def add(self, signal: Object) -> bool:
        """False if it is known already."""
        uid, address = signal["metadata"]["uid"], address_of(signal)
        if uid in self.decided or uid in self.at(address):
            return False
        self._by_address.setdefault(address, {})[uid] = signal
        if isinstance(address, KeyAddress):
            self.keys.add(address)
        return True

    def remove(self, address: AnyAddress, uid: str) -> None:
        if uid in self.at(address):
            del self._by_address[address][uid]
            if not self._by_address[address]:
                del self._by_address[address]
                self.keys.discard(address)
            self._on_removed(address)

    def clear(self) -> None:
        self._by_address.clear()
