"""Splits the suite between two processes. The end-to-end tests mostly wait, and share one cluster and operator."""

import signal

import pytest


def pytest_configure():
    # A shell has what it starts in the background ignore Ctrl-C, and the commands under test would inherit that.
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        item.add_marker(pytest.mark.xdist_group("e2e" if item.nodeid.startswith("tests/e2e/") else "rest"))
