"""What other workflow engines call our fields."""

import re
from collections.abc import Collection

_WORDS = {
    "after": "needs dependsOn depends dependencies runAfter requires upstream waitFor",
    "when": "if condition onlyIf runIf expression",
    "finally": "onExit exitHandler always cleanup post",
    "triggers": "schedule schedules cron on true trigger",
    "schedule": "cron cronExpression",
    "timeZone": "tz zone",
    "compensate": "rollback undo revert compensation",
    "retry": "retryStrategy retryPolicy",
    "retry.maxAttempts": "retries maxRetries attempts maxAttempts",
    "maxAttempts": "limit retries maxRetries attempts maximumAttempts count times",
    "backoff.initial": "interval delay initialInterval intervalSeconds retryDelay",
    "initial": "duration delay interval initialInterval",
    "factor": "multiplier backoffCoefficient backoffRate",
    "max": "maxDuration maxDelay maximumInterval cap",
    "retry.when": "until while",
    "forEach": "withItems withParam withSequence matrix loop items each map",
    "parallelism": "maxParallel maxConcurrency",
    "continueOnError": "continueOn allowFailure ignoreErrors",
    "timeout": "activeDeadlineSeconds timeoutMinutes timeoutSeconds",
    "cache": "memoize",
    "concurrency": "synchronization mutex concurrencyPolicy",
    "key": "group",
    "policy": "cancelInProgress concurrencyPolicy",
    "retention": "ttlStrategy ttlSecondsAfterFinished",
    "workspace": "volumeClaimTemplates workspaces",
    "steps": "tasks jobs templates stages states dag",
    "start": "entrypoint startAt",
    "input": "inputs arguments parameters params",
    "with": "input inputs arguments parameters params args",
    "output": "outputs results",
    "next": "onFailure onError onSuccess catch then goto",
    "sleep": "wait delay",
    "approval": "suspend manual",
    "workflow": "templateRef subworkflow pipelineRef",
    "action": "uses",
    "job": "container",
    "job.image": "image",
    "job.script": "run script",
    "job.command": "command",
    "job.env": "env",
    "script": "run source",
    "name": "id",
    "query": "params searchParams",
    "params": "args parameters values",
    "json": "data payload",
}
_REMARKS = {
    "triggers": ', as in `triggers: [{name: nightly, schedule: "0 2 * * *"}]`',
    "finally": ", a list of steps",
    "maxAttempts": ", which counts the first attempt too",
    "retry.maxAttempts": ", which counts the first attempt too",
    "retry.when": ", which says when to try again",
    "timeout": ", a duration such as 10m",
    "policy": ", which is Queue, Skip or Replace",
    "next": ", as in `next: [{event: error, to: [STEP]}]`",
}
_THEIRS = {ours: frozenset(theirs.lower().split()) for ours, theirs in _WORDS.items()}


def our_word(word: str, fields: Collection[str]) -> str | None:
    """The field among `fields`, or within one of them, that does what `word` does elsewhere."""
    plain = re.sub("[-_]", "", word).lower()
    if plain == "until" and "maxAttempts" in fields:
        return "retry.when"
    return next((ours for ours, theirs in _THEIRS.items() if plain in theirs and ours.split(".")[0] in fields), None)


def describe_our_word(ours: str) -> str:
    return f"Stepwell's word is `{ours}`{_REMARKS.get(ours, '')}"
