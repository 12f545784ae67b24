"""The part of an installation's runs that one leader has."""

from dataclasses import dataclass

from stepwell.api.buckets import BUCKET_LABEL, BUCKETS, PARENT_BUCKET_LABEL, bucket_for, bucket_of
from stepwell.api.values import Object

MOST_SHARDS = 64


@dataclass(frozen=True)
class Shard:
    index: int = 0
    count: int = 1

    @property
    def is_alone(self) -> bool:
        return self.count == 1

    @property
    def is_first(self) -> bool:
        """It also has what belongs to no run: Workflows, their triggers, and the sweeps of shared things."""
        return self.index == 0

    def index_of(self, bucket: str) -> int:
        return int(bucket) % self.count

    def has(self, bucket: str) -> bool:
        return self.index_of(bucket) == self.index

    def owns(self, run: Object) -> bool:
        return self.has(bucket_of(run))

    def owns_key(self, namespace: str, key: str) -> bool:
        return self.has(bucket_for(namespace, key))

    def share(self, total: int) -> int:
        """The shares of all shards add up to `total`."""
        return total // self.count + (self.index < total % self.count)

    @property
    def selector(self) -> str | None:
        """For its runs, Jobs and Pods. The first shard's also matches those with no bucket."""
        if self.is_alone:
            return None
        return self._select(BUCKET_LABEL, "notin", own=False) if self.is_first else self._select(BUCKET_LABEL, "in")

    @property
    def others_selector(self) -> str:
        return self._select(BUCKET_LABEL, "in", own=False) if self.is_first else self._select(BUCKET_LABEL, "notin")

    @property
    def children_selector(self) -> str:
        """For the children of its runs that a concurrency key has taken to another shard."""
        return f"{self._select(PARENT_BUCKET_LABEL, 'in')},{self.others_selector}"

    def _select(self, label: str, operator: str, own: bool = True) -> str:
        return f"{label} {operator} ({','.join(bucket for bucket in BUCKETS if self.has(bucket) == own)})"
