"""The chart as `helm template` renders it."""

import tempfile
from pathlib import Path

import yaml

from hack.commands import Commands
from hack.release import CHART

# Spares each render two RSA keys and the CRDs.
QUICK = {
    "crds": {"install": False},
    "webhook": {
        "queryKey": "k" * 32,
        "certificate": {"source": "secret", "secretName": "own", "caBundle": "-----BEGIN CERTIFICATE-----"},
    },
}


def helm(*arguments, values=None):
    """With no cluster in reach."""
    with tempfile.TemporaryDirectory() as folder:
        return Commands(Path(folder, "none"), Path(folder)).helm(*arguments, "--values=-", stdin=values or {})


def render(values, name="trial", namespace="default"):
    text = helm("template", name, str(CHART), f"--namespace={namespace}", values=values)
    return [resource for resource in yaml.load_all(text, yaml.CSafeLoader) if resource]


def of_kind(resources, kind):
    return [resource for resource in resources if resource["kind"] == kind]


def pod_of(resources, kind="Deployment"):
    (workload,) = of_kind(resources, kind)
    return workload["spec"]["template"]
