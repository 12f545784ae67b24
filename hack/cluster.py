"""A real Kubernetes control plane and a pretend node, as local processes on loopback."""

import signal
import sys
from collections.abc import Mapping
from pathlib import Path

from hack import binaries
from hack.credentials import Credentials
from hack.daemon import Daemon
from hack.ports import LOOPBACK, SavedPort
from hack.probe import http_status

COMPONENTS = ("etcd", "kube-apiserver", "kube-controller-manager", "node")
PROGRAMS = ("etcd", "kube-apiserver", "kube-controller-manager", "kubectl")

_CONTROLLERS = (
    "clusterrole-aggregation",
    "cronjob",
    "garbagecollector",
    "job",
    "namespace",
    "podgc",
    "pvc-protection",
    "resourcequota",
    "root-ca-cert-publisher",
    "serviceaccount",
    "ttl-after-finished",
)
# Nothing uses this ServiceAccount. The controller manager shows that it is at work by putting it back.
_CANARY = "/api/v1/namespaces/kube-public/serviceaccounts/default"

Flags = Mapping[str, object]


class Cluster:
    """All state is in the directory, so another process can take over a running cluster, or stop it."""

    def __init__(self, directory: Path, *, mount_namespaces: bool = True) -> None:
        self.directory = directory.absolute()
        self.kubeconfig = self.directory / "kubeconfig"
        self.credentials = Credentials(self.directory / "credentials")
        self.daemons = {name: Daemon(name, self.directory) for name in COMPONENTS}
        self.ports = {
            name: SavedPort(self.directory / f"{name}.port") for name in ("etcd", "etcd-peer", "kube-apiserver", "node")
        }
        self._mount_namespaces = mount_namespaces

    @property
    def server(self) -> str:
        return self._url("kube-apiserver")

    @property
    def kubectl(self) -> Path:
        return binaries.ensure("kubectl") / "kubectl"

    def start(self) -> None:
        """Start whatever is not running, and return when Pods can run. A failure stops what this call started."""
        binaries.ensure(*PROGRAMS)
        self.directory.mkdir(mode=0o700, parents=True, exist_ok=True)
        self.credentials.ensure()
        stopped = [name for name in COMPONENTS if not self.daemons[name].is_running]
        if len(stopped) == len(COMPONENTS):
            for port in self.ports.values():
                port.move_if_taken()
            self.credentials.write_kubeconfig(self.kubeconfig, "admin", self.server)
        try:
            self.start_component("etcd")
            self.start_component("kube-apiserver")
            self.start_component("kube-controller-manager", "node")
        except BaseException:
            for name in reversed(stopped):
                self.stop_component(name)
            raise

    def stop(self) -> None:
        """Stop every process, Pods included. The objects stay in the directory for the next start."""
        for name in reversed(COMPONENTS):
            self.stop_component(name)

    def start_component(self, *names: str) -> None:
        """Start components of a cluster that was started before, on their old ports, and wait until they work."""
        for name in names:
            if not self.daemons[name].is_running:
                if name == "kube-controller-manager":
                    self._api_status(_CANARY, "DELETE")
                self.daemons[name].start(self._command(name))
        for name in names:
            self._wait_until_ready(name)

    def stop_component(self, name: str, *, kill: bool = False) -> None:
        self.daemons[name].stop(signal.SIGKILL if kill else signal.SIGTERM)

    def notice_new_kinds(self) -> None:
        """The garbage collector looks for new kinds only every 30 s, and until then ignores them as owners."""
        self.stop_component("kube-controller-manager")
        self.start_component("kube-controller-manager")

    def _wait_until_ready(self, name: str) -> None:
        tls = self.credentials.client_tls()
        checks = {
            "etcd": lambda: http_status(f"{self._url('etcd')}/health", tls=tls) == 200,
            "kube-apiserver": lambda: self._api_has("/readyz", "/api/v1/namespaces/default"),
            "kube-controller-manager": lambda: self._api_has(
                _CANARY, "/api/v1/namespaces/default/serviceaccounts/default"
            ),
            "node": lambda: http_status(f"{self._url('node')}/healthz", tls=tls) == 200,
        }
        self.daemons[name].wait_until_ready(checks[name])

    def _api_has(self, *paths: str) -> bool:
        return all(self._api_status(path) == 200 for path in paths)

    def _api_status(self, path: str, method: str = "GET") -> int | None:
        headers = {"Authorization": f"Bearer {self.credentials.token('admin')}"}
        return http_status(self.server + path, method=method, tls=self.credentials.client_tls(), headers=headers)

    def _url(self, name: str) -> str:
        return f"https://{self.ports[name].address}"

    def _command(self, name: str) -> list[str]:
        flags = {
            "etcd": self._etcd_flags,
            "kube-apiserver": self._api_server_flags,
            "kube-controller-manager": self._controller_manager_flags,
            "node": self._node_flags,
        }[name]()
        program = [sys.executable, "-m", "hack.node"] if name == "node" else [str(binaries.ensure(name) / name)]
        return [*program, *(f"--{flag}={value}" for flag, value in flags.items())]

    def _kubeconfig_for(self, user: str) -> Path:
        path = self.directory / "credentials" / f"{user}.kubeconfig"
        self.credentials.write_kubeconfig(path, user, self.server)
        return path

    def _etcd_flags(self) -> Flags:
        tls = {
            "cert-file": self.credentials.serving_certificate,
            "key-file": self.credentials.serving_key,
            "trusted-ca-file": self.credentials.authority,
            "client-cert-auth": "true",
        }
        return {
            "data-dir": self.directory / "etcd",
            "listen-client-urls": self._url("etcd"),
            "advertise-client-urls": self._url("etcd"),
            "listen-peer-urls": self._url("etcd-peer"),
            "initial-advertise-peer-urls": self._url("etcd-peer"),
            "initial-cluster": f"default={self._url('etcd-peer')}",
            "enable-grpc-gateway": "false",
            "log-level": "warn",
            # A lone member still sits out one election before it serves.
            "heartbeat-interval": 20,
            "election-timeout": 100,
            **tls,
            **{f"peer-{flag}": value for flag, value in tls.items()},
        }

    def _api_server_flags(self) -> Flags:
        credentials = self.credentials
        return {
            "bind-address": LOOPBACK,
            "advertise-address": LOOPBACK,
            "secure-port": self.ports["kube-apiserver"].number,
            "endpoint-reconciler-type": "none",
            "service-cluster-ip-range": "10.96.0.0/16",
            "tls-cert-file": credentials.serving_certificate,
            "tls-private-key-file": credentials.serving_key,
            "token-auth-file": credentials.tokens,
            "authorization-mode": "RBAC",
            # As on kind: refusing privileged Pods is left to Pod Security admission.
            "allow-privileged": "true",
            "etcd-servers": self._url("etcd"),
            "etcd-cafile": credentials.authority,
            "etcd-certfile": credentials.client_certificate,
            "etcd-keyfile": credentials.client_key,
            "kubelet-preferred-address-types": "InternalIP",
            "kubelet-certificate-authority": credentials.authority,
            "kubelet-client-certificate": credentials.client_certificate,
            "kubelet-client-key": credentials.client_key,
            "service-account-issuer": "https://kubernetes.default.svc.cluster.local",
            "service-account-key-file": credentials.service_account_key,
            "service-account-signing-key-file": credentials.service_account_key,
            # Open watches would otherwise hold up a shutdown for a minute.
            "shutdown-watch-termination-grace-period": "1s",
        }

    def _controller_manager_flags(self) -> Flags:
        return {
            "kubeconfig": self._kubeconfig_for("controller-manager"),
            "root-ca-file": self.credentials.authority,
            "controllers": ",".join(_CONTROLLERS),
            "leader-elect": "false",
            "secure-port": 0,
            # The default limits allow about four Jobs a second.
            "kube-api-qps": 1000,
            "kube-api-burst": 2000,
            "concurrent-job-syncs": 32,
        }

    def _node_flags(self) -> Flags:
        return {
            "kubeconfig": self._kubeconfig_for("node"),
            "directory": self.directory / "node",
            "port": self.ports["node"].number,
            "certificate": self.credentials.serving_certificate,
            "key": self.credentials.serving_key,
            "client-authority": self.credentials.authority,
            "paths": "auto" if self._mount_namespaces else "rewrite",
        }
