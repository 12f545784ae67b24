"""Programs that come from system packages. A developer may lack them, and CI may not."""

import os
import shutil
from pathlib import Path

import pytest


def require_program(name):
    if found := shutil.which(name):
        return Path(found)
    message = f"needs {name}: run `sudo hack/system-packages.sh` on Debian or Ubuntu, or put it on the PATH"
    if os.environ.get("CI") == "true":
        pytest.fail(message, pytrace=False)
    pytest.skip(message)
