"""Picks the Workflow to run from some files, with the Secrets and ConfigMaps that it may read."""

import base64
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from stepwell.api.names import CONFIG_MAP, SECRET, WORKFLOW, Kind
from stepwell.api.steps import Step
from stepwell.api.values import Object
from stepwell.engine.definition.problems import suggest
from stepwell.engine.plan.plan import Plan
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
    plans: Mapping[str, Plan]
    """Every Workflow of the files, since any of them may be started as a child."""

    def reachable_plans(self, is_real: Callable[[str, Step], bool] = lambda *_: True) -> dict[str, Plan]:
        """The chosen Workflow, and those that it starts as child runs. `is_real` is false for a faked step."""
        names = [self.name]
        for name in names:
            for step in (each.spec for each in self.plans[name].steps.values()):
                if step.workflow and is_real(name, step):
                    self.check_child(f"step {step.name!r} of {name!r}", step.workflow.name, step.workflow.version)
                    names += [] if step.workflow.name in names else [step.workflow.name]
        return {name: self.plans[name] for name in names}

    def check_child(self, starter: str, name: str, version: str | None) -> None:
        if name not in self.plans:
            raise SetupError(
                f"{starter} starts the Workflow {name!r}, which was not given; pass the file that defines it "
                f"(given: {', '.join(self.plans)})"
            )
        if version not in (None, given := self.plans[name].spec.version):
            raise SetupError(
                f"{starter} starts version {version!r} of the Workflow {name!r}, but the one given has "
                f"{f'version {given!r}' if given else 'no version'}; pass the file that defines that version"
            )


def select(bundle: Bundle, wanted: str | None, origin: str, option: str) -> Selection:
    """For messages, `origin` names the files, and `option` is the flag or argument that gives `wanted`."""
    if not bundle.workflows:
        raise SetupError(f"there is no Workflow in {origin}; pass the file that defines it")
    if wanted is None:
        candidates = {run.spec.workflow for run in bundle.runs} & bundle.workflows.keys() or _roots(bundle)
        if len(candidates) > 1:
            raise SetupError(f"there are several Workflows ({', '.join(sorted(candidates))}); choose one with {option}")
        (wanted,) = candidates
    if wanted not in bundle.workflows:
        raise SetupError(f"{option} {wanted!r} is not in the files; {suggest(wanted, bundle.workflows)}")
    chosen = bundle.workflows[wanted]
    metadata = chosen.manifest.metadata
    resources = dict(map(_configuration, bundle.configuration))
    for name, each in bundle.workflows.items():
        resources[WORKFLOW, name] = {"metadata": {"labels": each.manifest.metadata.labels}, "spec": each.plan.source}
    plans = {name: each.plan for name, each in bundle.workflows.items()}
    return Selection(metadata.namespace or "default", wanted, chosen.plan, resources, plans)


def _roots(bundle: Bundle) -> set[str]:
    """The Workflows that no other starts as a child."""
    children = {
        step.spec.workflow.name
        for name, each in bundle.workflows.items()
        for step in each.plan.steps.values()
        if step.spec.workflow and step.spec.workflow.name != name
    }
    return bundle.workflows.keys() - children or set(bundle.workflows)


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
