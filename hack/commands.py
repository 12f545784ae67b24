"""Runs kubectl and helm against one cluster, and keeps their caches out of the user's home."""

import json
import os
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hack import binaries
from hack.errors import SetupError


class Commands:
    def __init__(self, kubeconfig: Path, cache: Path, kubectl: Path | None = None) -> None:
        self.kubeconfig = kubeconfig
        self._cache = cache
        self._kubectl = kubectl

    def kubectl(self, *arguments: str, stdin: object = None) -> str:
        """`stdin` is sent as JSON."""
        return self._run(self._kubectl or binaries.ensure("kubectl") / "kubectl", arguments, stdin)

    def helm(self, *arguments: str, stdin: object = None) -> str:
        return self._run(binaries.ensure("helm") / "helm", arguments, stdin)

    def get(self, *arguments: str) -> Any:
        return json.loads(self.kubectl("get", *arguments, "--output=json"))

    def apply(self, *resources: Mapping[str, object]) -> None:
        listed = {"apiVersion": "v1", "kind": "List", "items": resources}
        self.kubectl("apply", "--server-side", "--force-conflicts", "--filename=-", stdin=listed)

    def _run(self, program: Path, arguments: Sequence[str], stdin: object) -> str:
        # HELM_KUBEAPISERVER and its like would win over the kubeconfig.
        environment = {name: value for name, value in os.environ.items() if not name.startswith("HELM_")}
        environment |= {f"HELM_{part}_HOME": str(self._cache / "helm") for part in ("CACHE", "CONFIG", "DATA")}
        environment |= {"KUBECONFIG": str(self.kubeconfig), "KUBECACHEDIR": str(self._cache / "kubectl")}
        text = "" if stdin is None else json.dumps(stdin)
        result = subprocess.run(
            [program, *arguments], input=text, env=environment, capture_output=True, text=True, check=False
        )
        if result.returncode:
            raise SetupError(f"{program.name} {' '.join(arguments)} failed:\n{result.stderr.strip()}")
        return result.stdout
