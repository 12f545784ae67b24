"""The command and the configuration of each program that the local cluster lacks."""

import json
import resource
from pathlib import Path

import yaml

from hack import conda
from hack.binaries import CONDA_KUBERNETES
from hack.realnode import network
from hack.realnode.control_plane import VOLUME_PLUGINS, ControlPlane

PACKAGES = (f"kubernetes-node=={CONDA_KUBERNETES}", f"kubernetes-server=={CONDA_KUBERNETES}", "coredns=1.8")
PAUSE_IMAGE = "stepwell-pause:1"
IMPORT_IMAGE = ("ctr", "--namespace=k8s.io", "images", "import")
HEALTH_URLS = {
    "kubelet": "http://127.0.0.1:10248/healthz",
    "kube-proxy": "http://127.0.0.1:10256/healthz",
    "coredns": "http://127.0.0.1:10253/ready",
}


def containerd(directory: Path) -> list[str]:
    bridge = {
        "type": "bridge",
        "bridge": "cni0",
        "isDefaultGateway": True,
        "hairpinMode": True,
        "ipam": {"type": "host-local", "subnet": network.PODS},
    }
    (directory / "cni").mkdir()
    _write(
        directory / "cni" / "pods.conflist", json.dumps({"cniVersion": "1.0.0", "name": "pods", "plugins": [bridge]})
    )
    config = f"""
        version = 2
        # One makes a folder in /opt, and the other loads a kernel module.
        disabled_plugins = ["io.containerd.internal.v1.opt", "io.containerd.snapshotter.v1.aufs"]

        [plugins."io.containerd.grpc.v1.cri"]
        sandbox_image = "{PAUSE_IMAGE}"
        # A score below our own takes CAP_SYS_RESOURCE.
        restrict_oom_score_adj = true
        # Its profile would be loaded for the whole machine.
        disable_apparmor = true
        cni.bin_dir = "/usr/lib/cni"
        cni.conf_dir = {json.dumps(str(directory / "cni"), ensure_ascii=False)}
    """
    return ["containerd", f"--config={_write(directory / 'containerd.toml', config)}"]


def clients(plane: ControlPlane) -> dict[str, list[str]]:
    """The programs that need the API server."""
    kubeconfig = f"--kubeconfig={plane.kubeconfig}"
    flags = {
        "kubelet": [kubeconfig, f"--config={_kubelet_config(plane)}", f"--node-ip={network.ADDRESS}"],
        "kube-scheduler": [kubeconfig, "--leader-elect=false", "--secure-port=0"],
        "kube-proxy": [
            kubeconfig,
            f"--cluster-cidr={network.PODS}",
            # With zeros, it leaves the kernel's settings as they are.
            "--oom-score-adj=0",
            "--conntrack-max-per-core=0",
            "--conntrack-tcp-timeout-established=0",
            "--conntrack-tcp-timeout-close-wait=0",
        ],
        "coredns": [f"-conf={_corefile(plane)}"],
    }
    return {name: [str(conda.prefix(*PACKAGES) / "bin" / name), *flags[name]] for name in flags}


def _kubelet_config(plane: ControlPlane) -> Path:
    credentials = plane.credentials
    config = {
        "apiVersion": "kubelet.config.k8s.io/v1beta1",
        "kind": "KubeletConfiguration",
        "containerRuntimeEndpoint": "unix:///run/containerd/containerd.sock",
        "tlsCertFile": str(credentials.serving_certificate),
        "tlsPrivateKeyFile": str(credentials.serving_key),
        # Only the API server has a client certificate.
        "authentication": {"x509": {"clientCAFile": str(credentials.authority)}, "webhook": {"enabled": False}},
        "authorization": {"mode": "AlwaysAllow"},
        "clusterDNS": [network.ADDRESS],
        "clusterDomain": "cluster.local",
        "volumePluginDir": VOLUME_PLUGINS,
        # It takes the machine as it is, and asks for nothing that needs CAP_SYS_RESOURCE.
        "failCgroupV1": False,
        "failSwapOn": False,
        "oomScoreAdj": 0,
        "maxOpenFiles": resource.getrlimit(resource.RLIMIT_NOFILE)[1],
        # The disk is the machine's, however large and full. These are the default thresholds of a disk of 20 GiB.
        "evictionHard": {"nodefs.available": "2Gi", "imagefs.available": "3Gi"},
        "mergeDefaultEvictionSettings": True,
        # An image that it removed could not be pulled again.
        "imageGCHighThresholdPercent": 100,
    }
    return _write(plane.directory / "kubelet.yaml", yaml.safe_dump(config))


def _corefile(plane: ControlPlane) -> Path:
    config = f"""
        cluster.local {{
            bind {network.ADDRESS}
            errors
            ready 127.0.0.1:10253
            kubernetes {{
                kubeconfig "{plane.kubeconfig}"
                ttl 30
            }}
            cache 30
        }}
        # There is no other server to ask.
        . {{
            bind {network.ADDRESS}
            template ANY ANY {{
                rcode NXDOMAIN
            }}
        }}
    """
    return _write(plane.directory / "Corefile", config)


def _write(file: Path, text: str) -> Path:
    file.write_text(text)
    return file
