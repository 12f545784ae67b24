"""With the real micromamba, and a small package that has its prefix written into a program."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from hack import conda
from hack.errors import SetupError
from hack.files import CHECKOUT
from tests.support.waiting import until

PACKAGE = "pkg-config=0.29.2"


@pytest.fixture(scope="module", autouse=True)
def cache(tmp_path_factory):
    if not conda.is_available():
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("needs micromamba on the PATH")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield conda.cache_folder()


def search_path(prefix):
    return subprocess.check_output([prefix / "bin" / "pkg-config.bin", "--variable=pc_path", "pkg-config"], text=True)


def test_it_installs_once_and_ignores_the_users_channels(tmp_path, monkeypatch, capsys):
    (tmp_path / "condarc").write_text(
        f"channels: [{tmp_path.as_uri()}/absent]\noverride_channels_enabled: false\npinned_packages: [pkg-config<0.1]\n"
    )
    monkeypatch.setenv("CONDARC", str(tmp_path / "condarc"))
    with ThreadPoolExecutor() as pool:
        [prefix] = set(pool.map(conda.ensure, [PACKAGE] * 3))
    assert capsys.readouterr().err.count("Installing") == 1
    assert search_path(prefix).startswith(f"{prefix}/lib")


def test_a_relocated_prefix_names_its_later_place():
    prefix = conda.ensure(PACKAGE, relocate="/opt/tools")
    assert prefix != conda.prefix(PACKAGE)
    assert search_path(prefix).startswith("/opt/tools/lib")


def test_a_killed_install_leaves_no_prefix_and_the_next_one_clears_up(cache):
    script = f"from hack import conda; conda.ensure({PACKAGE!r}, relocate='/opt/killed')"
    with subprocess.Popen([sys.executable, "-c", script], cwd=CHECKOUT, start_new_session=True) as install:
        until(lambda: list(cache.glob("conda/.draft-*")), "a draft")
        os.killpg(install.pid, signal.SIGKILL)
    assert not conda.prefix(PACKAGE, relocate="/opt/killed").exists()
    assert (conda.ensure(PACKAGE, relocate="/opt/killed") / "bin" / "pkg-config").exists()
    assert not list(cache.glob("conda/.draft-*"))


def test_a_failure_gives_the_cause():
    with pytest.raises(SetupError, match=r"(?s)Installing pkg-config=999 from conda-forge failed:.*does not exist"):
        conda.ensure("pkg-config=999")
    assert not conda.prefix("pkg-config=999").exists()
