"""Every size limit that users can meet, so that the checks and their messages agree."""

KIB = 1024
MIB = 1024 * KIB

NAME_LENGTH = 63
STEPS = 1000
ITEMS = 10_000
NODES = 1000
CHILD_DEPTH = 10
CALLS = 25_000
FINAL_STEPS = 100
SIGNAL_NAME_LENGTH = 128
QUEUED_SIGNALS = 1000
IDEMPOTENCY_KEY_LENGTH = 255
TRIGGERS = 50
KEPT_VERSIONS = 10
NESTING = 32
EXPRESSION_LENGTH = 4096
COMPREHENSION_ITEMS = 9999
SCHEMA_CHECKS = 25_000_000
SCHEMA_KEYWORDS = 5000
MESSAGE_LENGTH = 2048
METADATA_PAIRS = 64
METADATA_KEY_LENGTH = 128
METADATA_VALUE_LENGTH = 1024
STARTERS = 32
REDACTED_LENGTH = 8

DEFINITION_BYTES = MIB
RUN_INPUT_BYTES = 128 * KIB
RUN_OUTPUT_BYTES = 128 * KIB
SIGNAL_PAYLOAD_BYTES = 128 * KIB
STEP_INPUT_BYTES = MIB
STEP_OUTPUT_BYTES = MIB
JOB_INPUT_BYTES = 96 * KIB
JOB_SCRIPT_BYTES = 128 * KIB
JOB_CONTAINER_BYTES = 127 * KIB  # Linux refuses one argument or variable of 128 KiB.
JOB_OUTPUT_FILE_BYTES = 4 * KIB
RUN_STATE_BYTES = 32 * MIB
CLEANUP_STATE_BYTES = 32 * MIB
STEP_OVERHEAD_BYTES = 256
"""What an item or a call adds to the run's state besides its values, so that the limit bounds their number too."""


def describe_size(size: int) -> str:
    for unit, name in ((MIB, "MiB"), (KIB, "KiB")):
        if size >= unit and size % unit == 0:
            return f"{size // unit} {name}"
    return f"{size:,} bytes"
