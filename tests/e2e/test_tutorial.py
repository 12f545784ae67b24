"""The commands of the README and the tutorial print what those pages show. The fixtures stand for `make up`."""

import json
import os
import pty
import re
import select
import signal
import subprocess
import time

import pytest

from hack.files import CHECKOUT
from tests.docs.pages import DOCS, README
from tests.docs.transcripts import commands, save_files
from tests.support.command_line import invoke
from tests.support.installed_command import STEPWELL
from tests.support.waiting import LIMIT_SECONDS

# These draw on a terminal or wait for Ctrl-C, so they get a process of their own.
_INTERACTIVE = {"watch", "ui"}
_ESCAPE = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")


def _at_a_terminal(command):
    """Presses Ctrl-C, if the page does, once the screen has what the page shows."""
    screen, device = pty.openpty()
    variables = os.environ | {"TERM": "xterm", "COLUMNS": "120", "LINES": "50", "BROWSER": "true"}
    arguments = [STEPWELL, *command.words[1:]]
    with subprocess.Popen(arguments, stdin=device, stdout=device, stderr=device, env=variables) as process:
        os.close(device)
        try:
            text = ""
            for text in _screens(screen):
                if command.is_interrupted and command.matches(text):
                    process.send_signal(signal.SIGINT)
                    assert "Traceback" not in "".join(_screens(screen))
                    break
            else:
                assert not command.is_interrupted, f"{command.words} never showed what the page does:\n{text}"
            return process.wait(LIMIT_SECONDS), text
        finally:
            process.kill()
            os.close(screen)


def _screens(screen):
    """All that has been written so far, after each write, until the terminal closes or the limit passes."""
    written, deadline = b"", time.monotonic() + LIMIT_SECONDS
    while (left := deadline - time.monotonic()) > 0 and select.select([screen], [], [], left)[0]:
        try:
            written += os.read(screen, 65536)
        except OSError:
            return
        yield _ESCAPE.sub("", written.decode(errors="replace"))


@pytest.mark.parametrize("page", [README, DOCS / "start/tutorial.md"], ids=lambda page: page.name)
def test_the_commands_print_what_the_page_shows(page, namespace, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(CHECKOUT / "examples")
    save_files(page, tmp_path)
    settings = json.loads(namespace.kubectl("config", "view", "--minify", "--flatten", "--output=json").stdout)
    settings["contexts"][0]["context"]["namespace"] = namespace.name
    (tmp_path / "kubeconfig").write_text(json.dumps(settings))
    monkeypatch.setenv("KUBECONFIG", str(tmp_path / "kubeconfig"))
    for command in commands(page):
        program, *arguments = command.words
        assert program in ("kubectl", "stepwell")
        if program == "kubectl":
            code, printed = 0, namespace.kubectl(*arguments).stdout
        elif arguments[0] in _INTERACTIVE:
            code, printed = _at_a_terminal(command)
        else:
            done = invoke(*arguments)
            code, printed = done.code, done.err + done.out
        command.check(code, printed.replace(namespace.name, "default"))
