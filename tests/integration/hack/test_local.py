import os
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from hack import binaries
from hack.commands import Commands
from hack.errors import SetupError
from hack.local import Environment
from hack.probe import http_status
from hack.release import SERVICE_ACCOUNT, Release

OPERATOR = """
import os
from http.server import BaseHTTPRequestHandler, HTTPServer

class Ready(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.end_headers()

host, port = os.environ["STEPWELL_LISTEN"].split(":")
HTTPServer((host, int(port)), Ready).serve_forever()
"""


@pytest.fixture(scope="module")
def environment(local_cluster, tmp_path_factory):
    folder = tmp_path_factory.mktemp("local")
    stepwell = folder / "stepwell"
    stepwell.write_text(f"#!/bin/sh\nexec {shlex.join([sys.executable, '-c', OPERATOR])}\n")
    stepwell.chmod(0o755)
    own = Environment(folder / "it's $spaced", stepwell=stepwell)
    try:
        own.up()
        yield own
    finally:
        own.down()


def processes(environment):
    daemons = [*environment.cluster.daemons.values(), environment.postgres.daemon, environment.operator]
    return {daemon.name: daemon.process for daemon in daemons}


def test_the_shell_file_is_all_that_the_tools_need(environment, tmp_path):
    script = """
        . "$1"
        kubectl get workflows
        helm list --short --all-namespaces
        kubectl auth whoami -o jsonpath='{.status.userInfo.username}{"\\n"}'
        kubectl --kubeconfig "$STEPWELL_KUBECONFIG" auth whoami -o jsonpath='{.status.userInfo.username}{"\\n"}'
        ls "$STEPWELL_WEBHOOK_CERTS" | grep tls.key
        psql "$STEPWELL_DATABASE_URL" -Atc 'SELECT 1'
        command -v stepwell
        echo "$STEPWELL_ALLOW_ADDRESSES ${PATH#*:}"
    """
    output = subprocess.check_output(
        ["sh", "-ec", script, "sh", environment.shell_file],
        env={"PATH": "/usr/bin:/bin", "HOME": str(tmp_path)},
        text=True,
    )
    assert output.splitlines() == [
        "stepwell",
        "admin",
        SERVICE_ACCOUNT,
        "tls.key",
        "1",
        str(environment.directory / "bin" / "stepwell"),
        "loopback /usr/bin:/bin",
    ]


def test_up_starts_only_what_has_died(environment):
    before, variables = processes(environment), environment.variables
    environment.cluster.stop_component("node", kill=True)
    environment.postgres.daemon.stop(signal.SIGQUIT)
    environment.up()
    after = processes(environment)
    assert all(after.values())
    assert {name for name in after if after[name] != before[name]} == {"node", "postgres"}
    assert environment.variables == variables


def test_up_after_an_uninstall_restarts_the_operator_with_new_credentials(environment):
    variables = environment.variables
    files = [Path(variables["STEPWELL_KUBECONFIG"]), Path(variables["STEPWELL_WEBHOOK_CERTS"], "tls.crt")]
    process, texts = environment.operator.process, {file.read_text() for file in files}
    Release(Commands(environment.cluster.kubeconfig, environment.directory / "cache")).uninstall()
    environment.up()
    assert environment.operator.process not in (None, process)
    assert not texts & {file.read_text() for file in files}


def test_the_operator_can_be_left_out_and_brought_back(environment):
    ready = f"{environment.variables['STEPWELL_URL']}/readyz"
    environment.up(operator=False)
    assert http_status(ready) is None
    environment.up(operator=True)
    assert http_status(ready) == 200


def other_origin(environment):
    versions = binaries.minor_versions()
    return next(origin for origin in versions if versions[origin] != environment.kubernetes_version)


def test_a_cluster_is_never_started_by_another_version(environment, monkeypatch):
    before = processes(environment)
    monkeypatch.delenv("STEPWELL_BIN_DIR", raising=False)
    monkeypatch.setenv("STEPWELL_KUBERNETES", other_origin(environment))
    with pytest.raises(SetupError, match=f"made by Kubernetes {environment.kubernetes_version}, .* `make down`"):
        environment.up()
    assert processes(environment) == before


@pytest.mark.parametrize(("record", "origin"), [("1.34", "conda"), ("1.37", "source"), (None, "source")])
def test_a_cluster_keeps_its_version_when_the_user_has_not_chosen(tmp_path, monkeypatch, record, origin):
    """The released version kept no record."""
    (tmp_path / "cluster" / "etcd").mkdir(parents=True)
    if record:
        (tmp_path / "kubernetes.version").write_text(record)
    monkeypatch.delenv("STEPWELL_BIN_DIR", raising=False)
    monkeypatch.setenv("STEPWELL_KUBERNETES", origin)
    expected = binaries.folder()
    monkeypatch.delenv("STEPWELL_KUBERNETES")

    def stop_at_the_programs():
        raise SetupError(binaries.folder())

    monkeypatch.setattr(binaries, "ensure", stop_at_the_programs)
    with pytest.raises(SetupError) as stopped:
        Environment(tmp_path).up()
    assert stopped.value.args == (expected,)
    assert "STEPWELL_KUBERNETES" not in os.environ


def test_down_leaves_nothing_and_can_be_repeated(environment):
    running = processes(environment).values()
    environment.down()
    environment.down()
    assert not any(process.is_running() for process in running)
    assert not environment.directory.exists()
