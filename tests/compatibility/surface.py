"""The names that users build on, which no later release may drop."""

import hashlib
import json
import re

import typer.main
import yaml

from hack.files import CHECKOUT
from stepwell.cli.main import app
from stepwell.mirror.database import migrations


def surface():
    chart = json.loads((CHECKOUT / "charts/stepwell/values.schema.json").read_text())
    found = {
        "migrations": (f"{name} {hashlib.sha256(text.encode()).hexdigest()}" for name, text in migrations().items()),
        "fields": _crd_fields(),
        "flags": _flags(typer.main.get_command(app), "stepwell"),
        "values": _fields(chart, "", chart["definitions"]),
        # An end-to-end test holds this table to what the operator exposes.
        "metrics": re.findall(r"(?m)^\| `(stepwell_\w+)` \|", (CHECKOUT / "docs/reference/metrics.md").read_text()),
    }
    return {part: sorted(set(names)) for part, names in found.items()}


def _crd_fields():
    for file in (CHECKOUT / "crds").glob("*.yaml"):
        spec = yaml.load(file.read_text(), yaml.CSafeLoader)["spec"]
        for version in spec["versions"]:
            yield from _fields(version["schema"]["openAPIV3Schema"], f"{version['name']}/{spec['names']['kind']}", {})


def _fields(schema, path, definitions):
    if "$ref" in schema:
        schema = definitions[schema["$ref"].rpartition("/")[2]]
    for name, inner in schema.get("properties", {}).items():
        yield f"{path}.{name}"
        yield from _fields(inner, f"{path}.{name}", definitions)
    for key in ("items", "additionalProperties"):
        if isinstance(schema.get(key), dict):
            yield from _fields(schema[key], f"{path}[]", definitions)


def _flags(command, path):
    yield path
    for parameter in command.params:
        yield from (f"{path} {flag}" for flag in (*parameter.opts, *parameter.secondary_opts) if flag[0] == "-")
        if parameter.envvar:
            yield f"{path} ${parameter.envvar}"
    for name, inner in getattr(command, "commands", {}).items():
        yield from _flags(inner, f"{path} {name}")
