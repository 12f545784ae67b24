"""A World with one manager for each shard, each of which sees the store through its selectors."""

from stepwell.api.buckets import BUCKET_LABEL
from stepwell.api.names import LEASE, RUN
from stepwell.runtime.memory_store import matches
from stepwell.runtime.shard import Shard
from tests.support.runtime import NAMESPACE, World


def selecting(selector, tell):
    """As on an API server, a run that stops matching arrives as deleted, with the labels that it had."""
    shown = {}

    def watcher(kind, run, deleted):
        if kind != RUN:
            return
        before = shown.pop(uid := run["metadata"]["uid"], None)
        if not deleted and matches(run, selector):
            shown[uid] = run
            tell(run, False)
        elif before:
            tell(before, True)

    return watcher


def watchers_of(manager, shard):
    def others(kind, resource, deleted):
        if kind != RUN and not (kind == LEASE and shard.is_alone):
            manager.observe(kind, resource, deleted)

    own = selecting(shard.selector, lambda run, deleted: manager.observe(RUN, run, deleted))
    return [others, own, *([] if shard.is_alone else [selecting(shard.children_selector, manager.on_child_run)])]


class Fleet(World):
    def __init__(self):
        super().__init__()
        self.leaders, self._watchers = {}, {}

    async def scale(self, count, **settings):
        await self.crash()
        for index in range(count):
            self.lead(Shard(index, count), **settings)

    def lead(self, shard, **settings):
        self._build(shard=shard, **settings)
        self.leaders[shard.index] = self.manager
        self._watchers[shard.index] = watchers_of(self.manager, shard)
        for watcher in self._watchers[shard.index]:
            self.store.watch(watcher)

    async def kill(self, index):
        for watcher in self._watchers.pop(index):
            self.store.watchers.remove(watcher)
        await self.leaders.pop(index).abandon()

    async def crash(self):
        for index in list(self.leaders):
            await self.kill(index)

    async def put(self, name, bucket, **spec):
        """Create a run in that bucket, or with None in none."""
        labels = {} if bucket is None else {BUCKET_LABEL: str(bucket)}
        metadata = {"namespace": NAMESPACE, "name": name, "labels": labels}
        await self.store.create(RUN, {"metadata": metadata, "spec": {"workflow": "main", **spec}})

    async def relabel(self, name, bucket):
        await self.store.add_labels(RUN, await self.get(RUN, name), {BUCKET_LABEL: str(bucket)})

    @property
    def split(self):
        return [sorted(run.ref.name for run in self.leaders[index].unfinished) for index in sorted(self.leaders)]
