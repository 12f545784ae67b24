"""Formats a call of `ctx.logger` as the line that a run stores, for actions and programs alike."""

import logging
import sys
import traceback

_LEVELS = ((logging.ERROR, "error"), (logging.WARNING, "warning"), (logging.INFO, "info"))


def level_name(level: int) -> str:
    return next((name for least, name in _LEVELS if level >= least), "debug")


def logged_text(message: object, arguments: tuple[object, ...], exc_info: object) -> str:
    try:
        text = logging.LogRecord("", 0, "", 0, message, arguments, None).getMessage()
    except Exception as mistake:  # noqa: BLE001 - as in `logging`, a bad line must not fail the work
        text = f"{message if isinstance(message, str) else ''} (cannot be formatted: {type(mistake).__name__})"
    given = exc_info[1] if isinstance(exc_info, tuple) else exc_info
    if given and (error := given if isinstance(given, BaseException) else sys.exception()):
        text += "\n" + "".join(traceback.format_exception(error)).rstrip()
    return text
