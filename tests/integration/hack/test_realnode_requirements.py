"""What a real node says of a machine that cannot run it, and that it has the images which the project names."""

import os
import re
import sys

import pytest

from hack.files import CHECKOUT
from hack.realnode import __main__ as command_line
from hack.realnode import base_images, machine, signals
from tests.support.fake_commands import FakeCommands


@pytest.fixture
def programs(monkeypatch, tmp_path):
    """A machine that passes the first checks, on which nothing can be installed."""
    programs = FakeCommands(tmp_path)
    programs.add("micromamba")
    programs.add("apt-get")
    monkeypatch.setenv("PATH", str(programs.folder))
    monkeypatch.delenv(machine.INSIDE_VARIABLE, raising=False)
    monkeypatch.delenv(base_images.VARIABLE, raising=False)
    monkeypatch.setattr(sys, "platform", "linux")
    monkeypatch.setattr(os, "geteuid", lambda: 0)
    monkeypatch.setattr(signals, "_raise_on_first", lambda: None)
    monkeypatch.setattr(machine, "install", lambda: pytest.fail("the checks passed"))
    monkeypatch.setattr(sys, "argv", ["realnode", "run", "--", "true"])
    return programs


def refusal():
    with pytest.raises(SystemExit) as raised:
        command_line.main()
    return raised.value.code


def test_it_says_that_it_needs_root(programs, monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    assert 'needs root: sudo env "PATH=$PATH" make node-test' in refusal()


@pytest.mark.parametrize("name", ["micromamba", "apt-get"])
def test_it_names_a_missing_installer(programs, name):
    programs.remove(name)
    assert name in refusal()
    assert not programs.calls()


@pytest.mark.parametrize(
    ("variable", "value", "words"),
    [
        (base_images.VARIABLE, "real", "must be 'stand-ins' or 'pull'"),
        (machine.INSIDE_VARIABLE, "1", "inside a node"),
        ("XDG_CACHE_HOME", "/var/lib/ci/cache", "cannot see /var/lib/ci/cache/stepwell"),
    ],
)
def test_it_refuses_a_setting_that_cannot_work(programs, monkeypatch, variable, value, words):
    monkeypatch.setenv(variable, value)
    assert words in refusal()


def test_the_node_has_every_image_that_the_examples_and_the_chart_name():
    files = [CHECKOUT / "charts" / "stepwell" / "values.yaml", *(CHECKOUT / "examples").rglob("*")]
    texts = [file.read_text() for file in files if file.suffix in (".yaml", ".py")]
    named = {image for text in texts for image in re.findall(r"""\bimage"?[:=] ?["']?([\w./-]+:[\w.-]+)""", text)}
    assert {base_images.BUSYBOX, base_images.POSTGRES} <= named
    assert named <= {base_images.BUSYBOX, base_images.POSTGRES, base_images.PYTHON, "stepwell:0.1.0"}
