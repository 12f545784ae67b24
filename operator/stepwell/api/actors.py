"""Who did what to a run. The webhook writes it in annotations, which an admission policy lets nobody forge.

Each value holds the generation that the change produced, so that an old value is never taken for a later change.
"""

from enum import StrEnum

from stepwell.api.names import GROUP, annotations_of
from stepwell.api.values import Object, as_message

UNKNOWN = "unknown"
SENT_BY = f"{GROUP}/sent-by"
"""Who sent a signal, in the same format."""


class ActorAnnotation(StrEnum):
    STARTED = f"{GROUP}/started-by"
    SUSPENDED = f"{GROUP}/suspended-by"
    RESUMED = f"{GROUP}/resumed-by"
    CANCELLED = f"{GROUP}/cancelled-by"


def stamps(old: Object | None, new: Object, user: str) -> dict[ActorAnnotation, str | None]:
    """What each annotation must be after `user` has changed a run from `old` to `new`."""
    before, after = (old or {}).get("spec", {}), new.get("spec") or {}
    done = {
        ActorAnnotation.STARTED: old is None,
        ActorAnnotation.SUSPENDED: after.get("suspend") and not before.get("suspend"),
        ActorAnnotation.RESUMED: before.get("suspend") and not after.get("suspend"),
        ActorAnnotation.CANCELLED: after.get("cancel") and not before.get("cancel"),
    }
    generation = old["metadata"]["generation"] + 1 if old else 1
    kept = annotations_of(old) if old else {}
    return {
        annotation: f"{generation}:{user}" if done[annotation] else kept.get(annotation)
        for annotation in ActorAnnotation
    }


def actor(resource: Object, annotation: str, after_generation: int = 0) -> str:
    generation, _, user = annotations_of(resource).get(annotation, "").partition(":")
    is_fresh = generation.isascii() and generation[:18].isdigit() and int(generation[:18]) > after_generation
    return as_message(user, 256) if user and is_fresh else UNKNOWN
