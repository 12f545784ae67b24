"""Picks the Workflow to run from some files, with the Secrets and ConfigMaps that it may read."""

import base64
from collections.abc import Mapping
from dataclasses import dataclass

from stepwell.api.names import CONFIG_MAP, SECRET, WORKFLOW, Kind
from stepwell.api.values import Object
from stepwell.engine.definition.problems import suggest
from stepwell.engine.plan import Plan
from stepwell.local.bundle import Bundle
from stepwell.local.errors import SetupError
from stepwell.manifests import Document


@dataclass(frozen=True)
class Selection:
    namespace: str
    name: str
    plan: Plan
    resources: Mapping[tuple[Kind, str], Object]
    """All that must exist before a run starts, by kind and name."""


def select(bundle: Bundle, wanted: str | None, origin: str, option: str) -> Selection:
    """For messages, `origin` names the files, and `option` is how the caller is told `wanted`."""
    if not bundle.workflows:
        raise SetupError(f"there is no Workflow in {origin}; pass the file that defines it")
    if wanted is None:
        candidates = {run.spec.workflow for run in bundle.runs} & bundle.workflows.keys() or set(bundle.workflows)
        if len(candidates) > 1:
            raise SetupError(f"there are several Workflows ({', '.join(sorted(candidates))}); choose one with {option}")
        (wanted,) = candidates
    if wanted not in bundle.workflows:
        raise SetupError(f"{option} {wanted!r} is not in the files; {suggest(wanted, bundle.workflows)}")
    chosen = bundle.workflows[wanted]
    metadata = chosen.manifest.metadata
    resources = dict(map(_configuration, bundle.configuration))
    resources[WORKFLOW, wanted] = {"metadata": {"labels": metadata.labels}, "spec": chosen.plan.source}
    return Selection(metadata.namespace or "default", wanted, chosen.plan, resources)


def _configuration(document: Document) -> tuple[tuple[Kind, str], Object]:
    value = document.value
    kind = SECRET if value["kind"] == SECRET.name else CONFIG_MAP
    try:
        name, data = str(value["metadata"]["name"]), dict(value.get("data") or {})
        if kind == SECRET:
            plain = {key: base64.b64decode(text) for key, text in data.items()}
            plain |= {key: str.encode(text) for key, text in (value.get("stringData") or {}).items()}
            data = {key: base64.b64encode(secret).decode() for key, secret in plain.items()}
        "".join(data.values())
    except (KeyError, TypeError, ValueError, AttributeError):
        line, column = document.locate(())
        wanted = "base64 in `data` or text in `stringData`" if kind == SECRET else "text in `data`"
        raise SetupError(f"{document.file}:{line}:{column}: a {kind.name} needs metadata.name, and {wanted}") from None
    return (kind, name), {"data": data}
