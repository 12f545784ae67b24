"""Debian's Chromium, and `stepwell ui` as a user starts it."""

import os
import subprocess
from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

from tests.support.installed_command import STEPWELL
from tests.support.system_packages import require_program
from tests.support.waiting import LIMIT_SECONDS

_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
COMMAND = [STEPWELL, "ui"]


@contextmanager
def chromium():
    """It holds an event loop, so it must not outlive its module."""
    program = require_program("chromium")
    expect.set_options(timeout=LIMIT_SECONDS * 1000)
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=program, args=_FLAGS) as browser:
        yield browser


class Ui:
    def __init__(self, link):
        self.link, self.origin, self.secret = link, link.partition("/#")[0], link.partition("secret=")[2]

    def at(self, route):
        return f"{self.origin}/#/{route}{'&' if '?' in route else '?'}secret={self.secret}"


@contextmanager
def served(kubeconfig, *flags, browser=None):
    """`browser` is a command that stands in for the user's."""
    command = [*COMMAND, "--kubeconfig", kubeconfig, *flags, *([] if browser else ["--no-browser"])]
    variables = os.environ | {"BROWSER": str(browser or "")}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, env=variables) as process:
        try:
            link = process.stdout.readline().strip()
            assert link, process.stderr.read()
            yield Ui(link)
        finally:
            process.terminate()
        errors = process.communicate()[1]
        assert process.returncode == 0, errors
        assert "Traceback" not in errors, errors
