"""Recognises the operator's own status writes in its watch of runs, so that they can be dropped.

The reconciler already has each write's reply, and kopf's work on an event costs as much as a decision.
"""

from stepwell.api.names import status_of
from stepwell.api.values import Object
from stepwell.runtime.storage.child_runs import parent_of


class OwnWrites:
    """A write is made against a version, so the first event that has its state is that write and nothing more."""

    def __init__(self) -> None:
        self._expected: set[tuple[str, int]] = set()

    def expect(self, run: Object, status: Object) -> None:
        # A parent learns from the watch that its child has ended, so that event is never dropped.
        if "state" in status and not ("finishedAt" in status and parent_of(run)):
            self._expected.add(_key(run, status))

    def forget(self, run: Object, status: Object) -> None:
        self._expected.discard(_key(run, status))

    def clear(self) -> None:
        """For a new watch. A write's event may have been lost, and a later change must not be taken for it."""
        self._expected.clear()

    def consume(self, run: Object) -> bool:
        """Whether this modified run is an expected write, which is then no longer expected."""
        is_own = (key := _key(run, status_of(run))) in self._expected
        self._expected.discard(key)
        return is_own


def _key(run: Object, status: Object) -> tuple[str, int]:
    return run["metadata"]["uid"], hash(status.get("state"))
