"""Checks what is particular to signals, approvals and deadlines."""

from stepwell.api.durations import parse_duration
from stepwell.api.steps import Step
from stepwell.api.values import Json, Path
from stepwell.engine.definition.problems import Code
from stepwell.engine.definition.sites import Site
from stepwell.engine.expressions.templates import join_text


def awaited_signal(step: Step) -> str | None:
    if step.signal:
        return step.signal.name or step.name
    return step.name if step.approval else None


def compile_question(step: Step, path: Path, site: Site) -> Json:
    if step.approval is None:
        return None
    approvers, where = step.approval.approvers, (*path, "approval")
    site.forbid_templates(approvers.model_dump(), (*where, "approvers"))
    if approvers.users and not approvers.groups and step.approval.quorum > (people := len(set(approvers.users))):
        site.report((*where, "quorum"), Code.INVALID_FIELD, f"only {people} may approve; lower it, or add approvers")
    if step.events:
        site.report((*path, "events"), Code.INVALID_FIELD, "an approval ends with `ok` or `rejected`; remove `events`")
    return site.tree(step.approval.message, (*where, "message"), join_text)


def check_deadline(step: Step, path: Path, site: Site) -> None:
    deadline = step.deadline
    if deadline and deadline.due_soon and parse_duration(deadline.due_soon) >= parse_duration(deadline.within):
        message = "this is how long before the deadline to warn, so it must be shorter than `within`"
        site.report((*path, "deadline", "dueSoon"), Code.INVALID_FIELD, message)
