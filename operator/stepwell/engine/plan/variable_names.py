"""The names that expressions may read. Validation checks against them, and the rules give them values."""

START_VARIABLES = ("run", "schedule", "today", "now")
RUN_VARIABLES = ("input", "steps", *START_VARIABLES)
OUTCOME_VARIABLES = ("output", "error")
ITEM_VARIABLES = ("item", "index")
ATTEMPT = "attempt"
CLEANUP_FIELDS = ("outcome", "failure", "duration", "failures")
FAILURE_FIELDS = ("step", "reason", "message")
STEP_FIELDS = ("input", "output", "phase", "event", "error", "startedAt", "finishedAt", "items")
FIELDS = {
    "run": ("name", "namespace", "uid", "workflow", "startedBy", "labels", "metadata"),
    "schedule": ("trigger", "time", "windowStart", "windowEnd"),
    "error": ("reason", "message", "exitCode", "status"),
}
