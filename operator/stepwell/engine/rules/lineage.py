"""What a run takes from its own resource, its parent and the run that it replays: labels, metadata and starters."""

from stepwell.api import limits
from stepwell.api.names import inherited_labels
from stepwell.api.run import RunSpec
from stepwell.api.values import Object, as_message
from stepwell.engine.rules.inputs import InvalidInputError
from stepwell.engine.state.facts import RunStarted


def lineage(run: Object, spec: RunSpec, workflow_labels: dict[str, str], source: RunStarted | None) -> Object:
    """Fields of RunStarted. Raises InvalidInputError."""
    labels = ((source and source.run_labels) or {}) | inherited_labels(run)
    own = {as_message(key): as_message(value) for key, value in spec.metadata.items()}
    metadata = ((source and source.metadata) or {}) | own
    if len(metadata) > limits.METADATA_PAIRS:
        limit = f"the limit of {limits.METADATA_PAIRS} pairs"
        raise InvalidInputError({None: f"spec.metadata: with the replayed run's, it is over {limit}; add fewer"})
    earlier = (*(spec.parent.started_by if spec.parent else ()), *(source.starters if source else ()))
    return {
        "run_labels": {key: value for key, value in labels.items() if workflow_labels.get(key) != value} or None,
        "metadata": metadata or None,
        # One place is left for this run's own starter, in the `parent` of its children.
        "earlier_starters": tuple(dict.fromkeys(earlier))[: limits.STARTERS - 1] or None,
    }
