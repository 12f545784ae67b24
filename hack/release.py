"""Installs the chart with Helm, for an operator that runs outside the cluster. `make up` and the tests share it."""

import base64
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from hack import admission
from hack.cluster import Cluster
from hack.commands import Commands
from hack.files import CHECKOUT, write_private

CHART = CHECKOUT / "charts" / "stepwell"
NAME = "stepwell"
NAMESPACE = "stepwell"
SERVICE_ACCOUNT = f"system:serviceaccount:{NAMESPACE}:{NAME}"
APPROVER_ROLE = f"{NAME}.{NAMESPACE}-approver"

_PLURALS = ("workflows", "workflowruns", "workflowsignals", "workflowblobs", "workflowqueries")
_CRDS = [f"crd/{plural}.stepwell.dev" for plural in _PLURALS]
_TOKEN_LIFE = "8760h"

Values = Mapping[str, Any]


def outside_values(webhook_address: str) -> dict[str, Any]:
    """With no replicas, no operator inside the cluster competes for the Lease."""
    return {"replicas": 0, "webhook": {"url": f"https://{webhook_address}"}}


class Release:
    def __init__(self, commands: Commands, local: Cluster | None = None) -> None:
        """`local` is the cluster behind `commands`, if it is one of ours."""
        self.commands = commands
        self._local = local

    def install(self, values: Values, *flags: str, chart: Path = CHART) -> None:
        """Install or upgrade to exactly these values, and return when the kinds can be used and the policies hold."""
        known = self.commands.kubectl("get", *_CRDS, "--ignore-not-found", "--output=name").split()
        upgrade = ["upgrade", NAME, str(chart), "--install", "--create-namespace", "--history-max=3", "--reset-values"]
        self.helm(*upgrade, "--values=-", *flags, stdin=values)
        if len(known) < len(_CRDS):
            self.commands.kubectl("wait", "--for=condition=Established", "--timeout=60s", *_CRDS)
            if self._local:
                self._local.notice_new_kinds()
        admission.wait_for_policies(self.commands, next(iter(values.get("namespaces", ())), "default"))

    def uninstall(self) -> None:
        self.helm("uninstall", NAME)

    def helm(self, *arguments: str, stdin: object = None) -> str:
        return self.commands.helm(*arguments, f"--namespace={NAMESPACE}", stdin=stdin)

    def get(self, kind: str, name: str = NAME) -> Any:
        return self.commands.get(kind, name, f"--namespace={NAMESPACE}")

    def read_secret(self, name: str) -> dict[str, str]:
        return {key: base64.b64decode(value).decode() for key, value in self.get("secret", name)["data"].items()}

    def write_secret(self, name: str, data: Mapping[str, str]) -> None:
        """It can be written before the install."""
        metadata = {"name": name, "namespace": NAMESPACE}
        self.commands.apply(
            {"apiVersion": "v1", "kind": "Namespace", "metadata": {"name": NAMESPACE}},
            {"apiVersion": "v1", "kind": "Secret", "metadata": metadata, "stringData": data},
        )

    def mount_secret(self, name: str, folder: Path) -> bool:
        """Say whether a file changed."""
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        files = {folder / key: text for key, text in self.read_secret(name).items()}
        stale = [file for file, text in files.items() if not file.exists() or file.read_text() != text]
        for file in stale:
            write_private(file, files[file])
        return bool(stale)

    def write_kubeconfig(self, path: Path, account: str = NAME) -> bool:
        """Have the file hold a service account's credentials and no others. Say whether it had to be written."""
        own = json.loads(self.commands.kubectl("config", "view", "--minify", "--flatten", "--output=json"))
        # A token dies with its account, which a reinstall replaces by another of the same name.
        user = f"{account}-{self.get('serviceaccount', account)['metadata']['uid']}"
        config = {
            "apiVersion": "v1",
            "kind": "Config",
            "clusters": [{"name": NAME, "cluster": own["clusters"][0]["cluster"]}],
            "contexts": [{"name": NAME, "context": {"cluster": NAME, "user": user, "namespace": NAMESPACE}}],
            "current-context": NAME,
        }
        if path.exists() and config.items() <= yaml.safe_load(path.read_text()).items():
            return False
        token = self.commands.kubectl("create", "token", account, f"--namespace={NAMESPACE}", "--duration", _TOKEN_LIFE)
        write_private(path, yaml.safe_dump(config | {"users": [{"name": user, "user": {"token": token.strip()}}]}))
        return True
