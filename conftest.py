"""Splits the suite between two processes. The end-to-end tests mostly wait, and share one cluster and operator."""

import pytest


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        item.add_marker(pytest.mark.xdist_group("e2e" if item.nodeid.startswith("tests/e2e/") else "rest"))
