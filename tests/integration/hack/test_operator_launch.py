import subprocess
import sys

import pytest

from tests.support.launch import Launch


@pytest.mark.parametrize("lookup", ["getpass.getuser()", "pwd.getpwuid(os.getuid())"])
def test_the_operator_under_test_has_no_user_name(tmp_path, lookup):
    environment = Launch([], {}, tmp_path / "kubeconfig", tmp_path).environment()
    command = [sys.executable, "-c", f"import getpass, os, pwd; {lookup}"]
    assert "uid not found" in subprocess.run(command, env=environment, capture_output=True, text=True).stderr
