"""Sets up logging for the operator and the worker: one JSON object a line, on standard error."""

import logging

from stepwell.runtime.logs import JsonFormatter


def log_as_json(level: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter())
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    logging.captureWarnings(True)
    # No line shows these, and finding them is a third of a line's cost.
    logging._srcfile, logging.logThreads, logging.logProcesses, logging.logMultiprocessing = None, False, False, False
    logging.getLogger("stepwell").setLevel(level.upper())
