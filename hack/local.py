"""Brings up, or takes down, all that Stepwell needs on one machine: a cluster, the chart, Postgres, the operator."""

import argparse
import os
import shlex
import sys
from pathlib import Path

from hack import binaries, postgres, release
from hack.cluster import Cluster
from hack.commands import Commands
from hack.daemon import Daemon
from hack.errors import SetupError
from hack.files import CHECKOUT, locked, remove_tree, write_private
from hack.ports import SavedPort
from hack.probe import http_status

_BUSY = "Waiting for another `up` or `down` to finish."
# The source build of the release that kept no record.
_UNRECORDED_VERSION = "1.37"


class Environment:
    """Owns its directory: `down` removes it."""

    def __init__(self, directory: Path, *, stepwell: Path | None = None) -> None:
        self.directory = directory.absolute()
        self.cluster = Cluster(self.directory / "cluster")
        self.postgres = postgres.Postgres(self.directory / "postgres")
        self.operator = Daemon("operator", self.directory)
        self.shell_file = self.directory / "env"
        self._release = release.Release(Commands(self.cluster.kubeconfig, self.directory / "cache"), self.cluster)
        self._stepwell = stepwell or Path(sys.executable).with_name("stepwell")
        self._operator_port = SavedPort(self.directory / "operator.port")
        self._webhook_port = SavedPort(self.directory / "webhook.port")
        self._worker_port = SavedPort(self.directory / "worker.port")
        self._webhook_certificates = self.directory / "webhook"
        self._operator_kubeconfig = self.directory / "operator.kubeconfig"
        self._tools = self.directory / "bin"
        self._version_file = self.directory / "kubernetes.version"

    @property
    def variables(self) -> dict[str, str]:
        """What to add to a process's environment, after `up`."""
        return self._settings() | {"PATH": f"{self._tools}{os.pathsep}{os.environ.get('PATH', os.defpath)}"}

    @property
    def kubernetes_version(self) -> str | None:
        """The minor version that made the cluster's data, if there is any."""
        if not (self.cluster.directory / "etcd").exists():
            return None
        if self._version_file.exists():
            return self._version_file.read_text()
        has_own_programs = os.environ.get(binaries.READY_FOLDER_VARIABLE)
        return binaries.minor_version() if has_own_programs else _UNRECORDED_VERSION

    def up(self, operator: bool = True) -> None:
        """Start whatever is not running. With `operator=False`, stop the operator if it runs."""
        self.directory.mkdir(mode=0o700, parents=True, exist_ok=True)
        with locked(self.directory, _BUSY), binaries.preferring(self.kubernetes_version):
            self._refuse_another_version()
            programs = binaries.ensure()
            write_private(self._version_file, binaries.minor_version())
            self.cluster.start()
            self.postgres.start()
            plugins = self._stepwell.parent.glob("kubectl*-stepwell")
            self._link_tools(
                programs / "kubectl", programs / "helm", postgres.program("psql"), self._stepwell, *plugins
            )
            if operator and not self.operator.is_running:
                self._operator_port.move_if_taken()
                self._webhook_port.move_if_taken()
                self._worker_port.move_if_taken()
            has_new_credentials = self._install_chart()
            has_changed = self._write_shell_file()
            if has_changed or has_new_credentials or not operator:
                self.operator.stop()
            if operator:
                self._start_operator()

    def down(self) -> None:
        if not self.directory.exists():
            return
        with locked(self.directory, _BUSY):
            self.operator.stop()
            self.cluster.stop()
            self.postgres.stop()
            remove_tree(self.directory)

    def _refuse_another_version(self) -> None:
        """An API server drops the fields that it does not know, and components must be close in version."""
        made_by, chosen = self.kubernetes_version, binaries.minor_version()
        if made_by in (None, chosen):
            return
        remedy = "Run `make down`, which deletes it"
        if made_by in binaries.minor_versions().values():
            remedy += f", or keep it by unsetting {binaries.ORIGIN_VARIABLE} and {binaries.READY_FOLDER_VARIABLE}"
        raise SetupError(
            f"The cluster in {self.directory} was made by Kubernetes {made_by}, and cannot run on {chosen}. {remedy}."
        )

    def _settings(self) -> dict[str, str]:
        return {
            "KUBECONFIG": str(self.cluster.kubeconfig),
            "STEPWELL_KUBECONFIG": str(self._operator_kubeconfig),
            "STEPWELL_WEBHOOK_CERTS": str(self._webhook_certificates),
            "STEPWELL_WEBHOOK_CONFIGURATION": f"{release.NAME}.{release.NAMESPACE}",
            "STEPWELL_WEBHOOK_LISTEN": self._webhook_port.address,
            "STEPWELL_LEASE_NAMESPACE": release.NAMESPACE,
            "STEPWELL_LEASE_NAME": release.NAME,
            "STEPWELL_DATABASE_URL": self.postgres.url,
            "STEPWELL_LISTEN": self._operator_port.address,
            "STEPWELL_URL": f"http://{self._operator_port.address}",
            "STEPWELL_WORKER_LISTEN": self._worker_port.address,
            "STEPWELL_SERVER": f"http://{self._worker_port.address}",
            "STEPWELL_ALLOW_ADDRESSES": "loopback",
        }

    def _install_chart(self) -> bool:
        """Say whether the operator's certificate or token changed."""
        # The flags undo whatever was applied by hand since the last time.
        self._release.install(
            release.outside_values(self._webhook_port.address), "--take-ownership", "--force-conflicts"
        )
        is_new = self._release.mount_secret(f"{release.NAME}-webhook", self._webhook_certificates)
        return self._release.write_kubeconfig(self._operator_kubeconfig) or is_new

    def _link_tools(self, *programs: Path) -> None:
        self._tools.mkdir(exist_ok=True)
        for program in programs:
            link = self._tools / program.name
            if link.resolve() != program.resolve():
                link.unlink(missing_ok=True)
                link.symlink_to(program)

    def _write_shell_file(self) -> bool:
        """Say whether it changed, since an operator that is running then has stale settings."""
        lines = [f"export {name}={shlex.quote(value)}\n" for name, value in self._settings().items()]
        text = "".join(lines) + f'export PATH={shlex.quote(str(self._tools))}:"$PATH"\n'
        if self.shell_file.exists() and self.shell_file.read_text() == text:
            return False
        write_private(self.shell_file, text)
        return True

    def _start_operator(self) -> None:
        variables = self.variables
        self.operator.start([self._stepwell, "operator"], environment=os.environ | variables, cwd=self.directory)
        self.operator.wait_until_ready(lambda: http_status(f"{variables['STEPWELL_URL']}/readyz") == 200)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m hack.local", description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    up = commands.add_parser("up", help="start whatever is not running, and write .local/env")
    up.add_argument("--no-operator", action="store_true", help="leave the operator out, and stop it if it runs")
    commands.add_parser("down", help="stop everything, and remove .local")
    arguments = parser.parse_args()
    environment = Environment(CHECKOUT / ".local")
    try:
        if arguments.command == "down":
            environment.down()
            print("Everything is stopped.")
            return
        environment.up(operator=not arguments.no_operator)
    except SetupError as error:
        sys.exit(str(error))
    print(f"Kubernetes  {environment.cluster.server} (version {environment.kubernetes_version})")
    print(f"Operator    {'not running' if arguments.no_operator else environment.variables['STEPWELL_URL']}")
    print(f"To use it:  . {shlex.quote(os.path.relpath(environment.shell_file))}")


if __name__ == "__main__":
    main()
