"""Lets a test cut one replica off from a store that several share."""

import asyncio

from stepwell.runtime.store import StoreError


class Link:
    """One replica's way to the store, which can be cut."""

    def __init__(self, store):
        self._store, self.fault = store, None

    def __getattr__(self, name):
        async def call(*arguments):
            if self.fault == "refused":
                raise StoreError("refused")
            await asyncio.sleep(3600 if self.fault else 0.01)
            return await getattr(self._store, name)(*arguments)

        return call
