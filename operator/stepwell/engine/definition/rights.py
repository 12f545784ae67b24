"""Lists the RBAC permissions that the operator uses on a Workflow's behalf. Its author must have them all."""

from collections.abc import Iterator
from typing import NamedTuple

from stepwell.api.names import GROUP, RUN
from stepwell.api.values import Json, Path
from stepwell.engine.plan.catalog import ProgramSignature, members, names_in
from stepwell.engine.plan.plan import Plan
from stepwell.engine.plan.secret_calls import secret_texts

_SECRET_REFERENCES = ("secretKeyRef", "secretRef", "nodePublishSecretRef", "secret", "imagePullSecrets")


class Right(NamedTuple):
    verb: str
    group: str
    resource: str
    name: str = ""


def required_rights(plan: Plan) -> dict[Right, Path]:
    """Each right, with the first field that needs it."""
    rights: dict[Right, Path] = {}
    for right, path in _needs(plan):
        rights.setdefault(right, path)
    return rights


def _needs(plan: Plan) -> Iterator[tuple[Right, Path]]:
    if plan.spec.triggers:
        yield Right("create", GROUP, RUN.plural), ("spec", "triggers")
    if plan.spec.workspace:
        yield Right("create", "", "persistentvolumeclaims"), ("spec", "workspace")
    if plan.program:
        yield from ((right, ("spec", "program")) for right in _of_program(plan.program))
    for step in plan.steps.values():
        path, signature = step.path, step.signature
        if step.spec.job:
            yield Right("create", "batch", "jobs"), (*path, "job")
            yield from _in_pod(step.spec.job.model_dump(by_alias=True, exclude_none=True), (*path, "job"))
        if step.spec.workflow:
            yield Right("create", GROUP, RUN.plural), (*path, "workflow")
        if signature:
            yield from ((Right("get", "", "secrets", name), (*path, "action")) for name in signature.secrets)
            for field in signature.secret_fields:
                yield from _secrets_named((step.spec.with_ or {}).get(field), (*path, "with", field))
            for text in secret_texts(step.spec.with_, signature.secret_places):
                yield from ((Right("get", "", "secrets", name), (*path, "with", *text.place)) for name, _ in text.calls)


def _of_program(program: ProgramSignature) -> Iterator[Right]:
    # Nothing shows whether its code starts children.
    yield Right("create", GROUP, RUN.plural)
    yield from (Right("get", "", "secrets", name) for name in program.secrets)
    for job in program.jobs.values():
        yield Right("create", "batch", "jobs")
        yield from (right for right, _ in _in_pod(job.model_dump(by_alias=True, exclude_none=True), ()))


def _in_pod(value: Json, path: Path) -> Iterator[tuple[Right, Path]]:
    """Goes by field names, so that it covers sidecars, init containers and every kind of volume alike."""
    for key, item in members(value):
        where = (*path, key)
        if key in _SECRET_REFERENCES:
            yield from _secrets_named(item, where)
        elif key == "secretName" and isinstance(item, str):
            yield Right("get", "", "secrets", item), where
        elif key == "volumeClaimTemplate":
            yield Right("create", "", "persistentvolumeclaims"), where
        elif key == "resourceClaimTemplateName":
            yield Right("create", "resource.k8s.io", "resourceclaims"), where
        if key not in ("labels", "annotations", "nodeSelector"):
            yield from _in_pod(item, where)


def _secrets_named(value: Json, path: Path) -> Iterator[tuple[Right, Path]]:
    return ((Right("get", "", "secrets", name), where) for name, where in names_in(value, path))
