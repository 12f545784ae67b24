"""Tests wait on conditions. The limit only ends a test that would hang."""

import time

import psutil

LIMIT_SECONDS = 60


def until(condition, what, seconds=LIMIT_SECONDS):
    """Return the first true value of `condition()`."""
    deadline, pause = time.monotonic() + seconds, 0.02
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"waited {seconds} s for {what}")
        time.sleep(pause)
        pause = min(pause * 1.5, 0.2)
    return value


def has_ended(pid):
    """A zombie has: whoever inherits it may never reap it."""
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
