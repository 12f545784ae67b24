"""A label puts each run in one of a fixed number of buckets. Shards own buckets, so resharding relabels no run."""

from stepwell.api.names import GROUP, digest, labels_of
from stepwell.api.values import Object

BUCKET_LABEL = f"{GROUP}/bucket"
PARENT_BUCKET_LABEL = f"{GROUP}/parent-bucket"
"""On a child that has left its parent's bucket."""
BUCKETS = tuple(map(str, range(256)))
_VALID = frozenset(BUCKETS)


def bucket_for(namespace: str, name_or_key: str) -> str:
    return BUCKETS[int(digest(namespace, name_or_key)[:8], 16) % len(BUCKETS)]


def as_bucket(text: str | None) -> str:
    """A missing or invalid label means the first bucket."""
    return text if text and text in _VALID else BUCKETS[0]


def bucket_of(resource: Object, label: str = BUCKET_LABEL) -> str:
    return as_bucket(labels_of(resource).get(label))


def move_to(run: Object, bucket: str) -> dict[str, str]:
    """The labels that move a run to `bucket`. A child also keeps the bucket of its parent."""
    is_first_move = bucket != bucket_of(run) and PARENT_BUCKET_LABEL not in labels_of(run)
    trail = {PARENT_BUCKET_LABEL: bucket_of(run)} if is_first_move and run["spec"].get("parent") else {}
    return {BUCKET_LABEL: bucket, **trail}
