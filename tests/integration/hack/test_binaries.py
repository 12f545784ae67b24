import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from hack import binaries
from hack.errors import SetupError
from tests.support.cluster import ensure_programs

FAKE_GO = """#!/bin/sh
[ "$1" = version ] && exec echo go version go1.999.0 linux/amd64
while [ "$1" != -o ]; do shift; done
echo "$3" >> "$0.builds"
echo program > "$2" && chmod +x "$2"
case "$3" in *helm) echo "no space left" >&2; exit 1;; esac
"""
FAKE_MICROMAMBA = """#!/bin/sh
echo call >> "$0.calls"
if [ -e "$0.broken" ]; then echo "nothing provides kubernetes-server" >&2; exit 1; fi
for flag; do case "$flag" in --prefix=*) bin="${flag#*=}/bin";; esac; done
mkdir -p "$bin" && cd "$bin"
for name in kube-apiserver kube-controller-manager kubectl helm; do echo downloaded > $name && chmod +x $name; done
"""


@pytest.fixture
def builds(tmp_path, monkeypatch):
    """An empty cache, and a Go that notes what it builds and fails halfway through helm."""
    (tmp_path / "go").write_text(FAKE_GO)
    (tmp_path / "go").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.delenv("STEPWELL_BIN_DIR", raising=False)
    monkeypatch.setenv("STEPWELL_KUBERNETES", "source")
    return tmp_path / "go.builds"


@pytest.fixture
def installs(builds, tmp_path, monkeypatch):
    """No choice by the user, and a micromamba that notes its calls, and fails while `micromamba.broken` exists."""
    (tmp_path / "micromamba").write_text(FAKE_MICROMAMBA)
    (tmp_path / "micromamba").chmod(0o755)
    monkeypatch.delenv("STEPWELL_KUBERNETES")
    return tmp_path / "micromamba.calls"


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


def test_with_micromamba_only_etcd_is_built(builds, installs):
    assert binaries.pending_work() == (
        "installing Kubernetes and Helm from conda-forge and building etcd from source (about 1 min on two cores)"
    )
    promised = binaries.folder()
    with ThreadPoolExecutor() as pool:
        assert set(pool.map(lambda _: binaries.ensure(), range(3))) == {promised}
    assert {path.name: path.read_text() for path in promised.iterdir()} == {
        name: "program\n" if name == "etcd" else "downloaded\n" for name in binaries.PROGRAMS
    }
    assert (builds.read_text(), installs.read_text()) == ("go.etcd.io/etcd/server/v3\n", "call\n")
    assert (binaries.missing(), binaries.pending_work()) == ([], "")


def test_with_no_micromamba_it_builds_unless_the_programs_are_installed(installs, monkeypatch):
    with monkeypatch.context() as short:
        short.setenv("PATH", "/nowhere")
        assert binaries.pending_work().startswith("building kube-apiserver, etcd, kube-controller-manager, kubectl")
    installed = binaries.ensure("helm")
    monkeypatch.setenv("PATH", "/nowhere")
    assert binaries.ensure("helm") == installed


def test_the_source_build_can_be_chosen(installs, monkeypatch):
    binaries.ensure("kubectl")
    monkeypatch.setenv("STEPWELL_KUBERNETES", "source")
    assert (binaries.ensure("kubectl") / "kubectl").read_text() == "program\n"


def test_a_failed_install_falls_back_until_conda_is_chosen(installs, monkeypatch, capsys):
    installs.with_suffix(".broken").touch()
    built = binaries.ensure("etcd", "kubectl")
    assert "nothing provides kubernetes-server\nUsing the source build instead" in capsys.readouterr().err
    assert (built / "kubectl").read_text() == "program\n"
    assert binaries.ensure("kube-apiserver") == built == binaries.folder()
    assert installs.read_text() == "call\n"

    installs.with_suffix(".broken").unlink()
    with monkeypatch.context() as chosen:
        chosen.setenv("STEPWELL_KUBERNETES", "conda")
        binaries.ensure("kubectl")
    assert (binaries.folder() / "kubectl").read_text() == "downloaded\n"


def test_conda_is_tried_again_if_the_build_failed_too(installs):
    installs.with_suffix(".broken").touch()
    with pytest.raises(SetupError, match="Building helm failed"):
        binaries.ensure("helm")
    installs.with_suffix(".broken").unlink()
    assert (binaries.ensure("helm") / "helm").read_text() == "downloaded\n"


def test_chosen_conda_does_not_fall_back(builds, installs, monkeypatch):
    monkeypatch.setenv("STEPWELL_KUBERNETES", "conda")
    installs.with_suffix(".broken").touch()
    with pytest.raises(SetupError, match="from conda-forge failed:\nnothing provides"):
        binaries.ensure("kubectl")
    monkeypatch.setenv("PATH", "/nowhere")
    with pytest.raises(SetupError, match="needs micromamba"):
        binaries.ensure("kubectl")
    assert not builds.exists()


def test_an_unknown_choice(builds, monkeypatch):
    monkeypatch.setenv("STEPWELL_KUBERNETES", "1.34")
    with pytest.raises(SetupError, match="must be 'conda' or 'source'"):
        binaries.ensure()


@pytest.mark.timeout(1800)
def test_the_version_is_the_one_that_the_real_api_server_gives(pytestconfig, monkeypatch):
    folder, expected = ensure_programs(pytestconfig, "kube-apiserver"), binaries.minor_version()
    monkeypatch.setenv("STEPWELL_BIN_DIR", str(folder))
    assert binaries.minor_version() == expected
