"""The local cluster's etcd, API server and controller manager, as a real node needs them."""

from pathlib import Path

from hack.cluster import Cluster, Flags
from hack.credentials import Credentials
from hack.realnode import network

# The default is below /usr, where the components would make it.
VOLUME_PLUGINS = "/var/lib/volume-plugins"


class ControlPlane(Cluster):
    NAMES = ("etcd", "kube-apiserver", "kube-controller-manager")

    def __init__(self, directory: Path) -> None:
        super().__init__(directory)
        self.credentials = Credentials(
            self.directory / "credentials",
            addresses=(network.ADDRESS, network.API_SERVICE),
            names=(
                "kubernetes",
                "kubernetes.default",
                "kubernetes.default.svc",
                "kubernetes.default.svc.cluster.local",
            ),
        )

    def start(self) -> None:
        self.credentials.ensure()
        self.credentials.write_kubeconfig(self.kubeconfig, "admin", self.server)
        for name in self.NAMES:
            self.start_component(name)

    def _api_server_flags(self) -> Flags:
        return {
            **super()._api_server_flags(),
            # Pods reach it too. Every address here is in the node's private network.
            "bind-address": "0.0.0.0",
            "advertise-address": network.ADDRESS,
            "endpoint-reconciler-type": "lease",
            "service-cluster-ip-range": network.SERVICES,
        }

    def _controller_manager_flags(self) -> Flags:
        return {
            **super()._controller_manager_flags(),
            "controllers": "*",
            "service-account-private-key-file": self.credentials.service_account_key,
            "flex-volume-plugin-dir": VOLUME_PLUGINS,
        }
