"""The installed `stepwell` command, for tests that run it as a process, and ways to read what it prints."""

import json
import sys
from pathlib import Path

from hack.files import CHECKOUT

STEPWELL = Path(sys.executable).with_name("stepwell")
EXAMPLES = CHECKOUT / "examples"


def status_of(done):
    return json.loads(done.stdout)["status"]


def resource(kind, name, /, **spec):
    return {"apiVersion": "stepwell.dev/v1alpha1", "kind": kind, "metadata": {"name": name}, "spec": spec}


def read_until(stream, text):
    assert any(text in line for line in stream), f"{text!r} was never shown"
