"""Decides how a simulated action or Job ends, from the step's `with` and the attempt's number alone."""

import json
import zlib


def ending(given, attempt):
    """`evicted`, `error`, `raise`, `hang`, `garble` or `ok`. Of a `forEach`, only item 1 ever fails.

    With `garble` the work is done, but an action's output cannot be stored, and a Job's is lost.
    """
    evictions = given.get("evictions", 0)
    if attempt <= evictions:
        return "evicted"
    fails = attempt - evictions <= given.get("fail", 0) and given.get("item", 1) == 1
    return given["how"] if fails else "ok"


def output(given):
    """It depends on all of the input, so a value that is lost or mixed up shows downstream."""
    return f"{zlib.crc32(json.dumps(given, sort_keys=True).encode()):x}" + "." * given.get("size", 0)
