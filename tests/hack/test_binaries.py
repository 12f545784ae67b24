import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from hack import binaries
from hack.errors import SetupError

FAKE_GO = """#!/bin/sh
[ "$1" = version ] && exec echo go version go1.999.0 linux/amd64
while [ "$1" != -o ]; do shift; done
echo "$3" >> "$0.builds"
echo program > "$2" && chmod +x "$2"
case "$3" in *helm) echo "no space left" >&2; exit 1;; esac
"""


@pytest.fixture
def builds(tmp_path, monkeypatch):
    """An empty cache, and a Go that notes what it builds and fails halfway through helm."""
    (tmp_path / "go").write_text(FAKE_GO)
    (tmp_path / "go").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.delenv("STEPWELL_BIN_DIR", raising=False)
    return tmp_path / "go.builds"


def test_only_what_is_needed_is_built_and_only_once(builds, capsys):
    with ThreadPoolExecutor() as pool:
        [folder] = set(pool.map(binaries.ensure, ["kubectl"] * 3))
    assert [path.name for path in folder.iterdir()] == ["kubectl"]
    assert builds.read_text() == "k8s.io/kubernetes/cmd/kubectl\n"
    assert binaries.missing("kubectl", "etcd") == ["etcd"]
    assert "about 1 min" in capsys.readouterr().err


def test_a_failed_build_leaves_no_program(builds):
    with pytest.raises(SetupError, match="Building helm failed:\nno space left"):
        binaries.ensure("helm")
    assert binaries.missing("helm") == ["helm"]


def test_a_folder_of_ready_programs_is_never_built_into(builds, tmp_path, monkeypatch):
    monkeypatch.setenv("STEPWELL_BIN_DIR", str(tmp_path))
    (tmp_path / "etcd").touch(mode=0o755)
    assert binaries.ensure("etcd") == tmp_path
    with pytest.raises(SetupError, match="lacks kubectl"):
        binaries.ensure("etcd", "kubectl")
    assert not builds.exists()


def test_an_unknown_program():
    with pytest.raises(SetupError, match="Unknown program kubelet"):
        binaries.ensure("kubelet")
