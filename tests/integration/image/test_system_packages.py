"""How `make test` and `make node-test` get Debian's packages, and what the tests do without them."""

import pytest

from hack.files import CHECKOUT
from tests.support.fake_commands import FakeCommands
from tests.support.system_packages import require_program

# Like a package's own script, it starts the service unless the policy says 101.
APT_GET = """
[ "$1" = install ] || exit 0
"$DPKG_ROOT/usr/sbin/policy-rc.d" prometheus start
[ $? = 101 ] || service start
"""


@pytest.fixture
def commands(tmp_path):
    commands = FakeCommands(tmp_path)
    commands.add("id", "echo 1000")
    commands.add("sudo", 'shift; "$@"')
    commands.add("apt-get", APT_GET)
    for name in ("true", "service", "update-rc.d", "deb-systemd-helper"):
        commands.add(name)
    return commands


@pytest.fixture
def policy(tmp_path):
    (tmp_path / "usr" / "sbin").mkdir(parents=True)
    return tmp_path / "usr" / "sbin" / "policy-rc.d"


def install(commands, policy, *arguments, exit_code=0):
    done = commands.run(CHECKOUT / "hack" / "system-packages.sh", *arguments, DPKG_ROOT=policy.parents[2])
    assert done.returncode == exit_code, done.stderr
    return done.stderr


def test_it_installs_without_recommends_and_without_the_service(commands, policy):
    install(commands, policy)
    assert commands.calls("apt-get install")[0].endswith("--no-install-recommends prometheus")
    assert not commands.calls("service")
    assert commands.calls("update-rc.d") == ["update-rc.d prometheus disable"]
    assert not policy.exists()


def test_the_machines_own_policy_comes_back_even_after_a_failure(commands, policy):
    policy.write_text("mine")
    commands.add("apt-get", "exit 100")
    assert "apt-get failed" in install(commands, policy)
    assert [file.read_text() for file in policy.parent.iterdir()] == ["mine"]


def test_it_never_asks_for_a_password(commands, policy):
    commands.add("sudo", "exit 1")
    assert "sudo hack/system-packages.sh" in install(commands, policy)
    assert commands.calls("sudo") == ["sudo -n true"]
    assert not commands.calls("apt-get")


def test_it_installs_only_what_is_missing(commands, policy):
    commands.add("prometheus")
    commands.add("promtool")
    install(commands, policy)
    assert [call.split()[-1] for call in commands.calls("apt-get install")] == ["chromium"]


def test_it_does_nothing_when_all_is_there(commands, policy):
    for name in ("prometheus", "promtool", "chromium"):
        commands.add(name)
    install(commands, policy)
    assert not commands.calls()


def test_a_nodes_packages_come_without_their_services(commands, policy):
    install(commands, policy, "node")
    (call,) = commands.calls("apt-get install")
    assert {"--no-remove", "buildah", "containerd", "containernetworking-plugins"} <= set(call.split())
    assert not commands.calls("service")
    assert commands.calls("deb-systemd-helper") == [
        "deb-systemd-helper disable containerd.service",
        "deb-systemd-helper disable cni-dhcp.service cni-dhcp.socket",
    ]
    assert not policy.exists()


def test_a_containerd_that_is_there_is_neither_replaced_nor_disabled(commands, policy):
    commands.add("containerd")
    install(commands, policy, "node")
    assert "containerd" not in commands.calls("apt-get install")[0].split()
    assert not commands.calls("deb-systemd-helper disable containerd")


def test_a_failure_to_install_a_nodes_packages_is_a_failure(commands, policy):
    commands.add("apt-get", "exit 100")
    assert "apt-get failed" in install(commands, policy, "node", exit_code=1)
    assert not policy.exists()


def test_an_unknown_argument_installs_nothing(commands, policy):
    assert "Usage" in install(commands, policy, "nodes", exit_code=2)
    assert not commands.calls()


@pytest.mark.parametrize(("ci", "outcome"), [("", pytest.skip.Exception), ("true", pytest.fail.Exception)])
def test_a_missing_program_skips_a_test_but_fails_it_in_ci(monkeypatch, tmp_path, ci, outcome):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("CI", ci)
    with pytest.raises((pytest.skip.Exception, pytest.fail.Exception), match="sudo hack/system-packages") as raised:
        require_program("promtool")
    assert raised.type is outcome
