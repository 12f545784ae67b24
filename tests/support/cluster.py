"""How tests reach the cluster under test, and get the programs that it needs."""

from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path

from hack import binaries
from hack.cluster import Cluster


@dataclass(frozen=True)
class ClusterUnderTest:
    kubeconfig: Path
    kubectl: Path
    local: Cluster | None = None

    @property
    def is_local(self):
        return self.local is not None


def ensure_programs(config, *names):
    """A first build takes minutes, so its announcement must get past pytest's capture."""
    capture = config.pluginmanager.getplugin("capturemanager")
    with capture.global_and_fixture_disabled() if capture else nullcontext():
        return binaries.ensure(*names)
