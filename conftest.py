"""Splits the suite between two processes. The end-to-end tests mostly wait, and share one cluster and operator."""

import signal
from pathlib import Path

import pytest

_TESTS = Path(__file__).resolve().parent / "tests"


def pytest_configure():
    # A shell has what it starts in the background ignore Ctrl-C, and the commands under test would inherit that.
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_ignore_collect(collection_path):
    # They install into whatever cluster KUBECONFIG names, or need root. pytest does not ask about a path it was given.
    return collection_path.resolve() in (_TESTS / "cluster", _TESTS / "realnode") or None


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        item.add_marker(pytest.mark.xdist_group("e2e" if item.nodeid.startswith("tests/e2e/") else "rest"))
