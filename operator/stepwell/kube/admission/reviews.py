"""Decides whether a Workflow or a run is admitted. Each check returns all the reasons to refuse it."""

import asyncio
import secrets
from dataclasses import dataclass, field
from functools import partial

from pydantic import ValidationError

from stepwell.api import limits
from stepwell.api.buckets import BUCKET_LABEL, bucket_for, bucket_of, move_to
from stepwell.api.names import Ref, inherited_labels
from stepwell.api.run import RunSpec
from stepwell.api.values import BadValueError, Object, to_text
from stepwell.engine.definition.problems import Code, Problem, field_problems, suggest
from stepwell.engine.definition.rights import Right, required_rights
from stepwell.engine.definition.workflow import Compiled
from stepwell.engine.expressions.expression import ExpressionError, Scope
from stepwell.engine.expressions.templates import render
from stepwell.engine.plan.plan import Plan
from stepwell.engine.rules.inputs import InvalidInputError, input_problems, resolve_input
from stepwell.engine.rules.variables import start_variables
from stepwell.engine.triggers import backfill_problem, fixed_input
from stepwell.kube.auth import access_review_spec
from stepwell.kube.kinds import ACCESS_REVIEW
from stepwell.runtime.ports import Clock, DecisionRunner
from stepwell.runtime.runs.starting import missing_labels
from stepwell.runtime.storage.definitions import Definitions, NotFound
from stepwell.runtime.storage.packing import UnreadableError
from stepwell.runtime.store import Store, StoreError
from stepwell.runtime.workflows.warnings import workflow_warnings

_FIND_SECONDS = 4.5
"""Less than the API server waits for the webhook. A throttled read can take longer."""


@dataclass
class RunReview:
    problems: list[Problem] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    labels: dict[str, str] = field(default_factory=dict)
    """The labels to set, if there are no problems."""
    checked_against: str | None = None


class Reviewer:
    def __init__(self, store: Store, definitions: Definitions, decision_runner: DecisionRunner, clock: Clock) -> None:
        self._store, self._definitions, self._decision_runner, self._clock = store, definitions, decision_runner, clock

    async def compile(self, namespace: str, spec: Object) -> Compiled:
        return await self._definitions.compile(namespace, spec)

    async def check_workflow(self, workflow: Object, author: Object) -> tuple[list[Problem], list[Problem]]:
        """The problems and the warnings. Raises StoreError if the author's rights cannot be looked up."""
        namespace = workflow["metadata"]["namespace"]
        compiled = await self.compile(namespace, workflow["spec"])
        needed = required_rights(compiled.plan) if compiled.plan else {}
        # Most authors may read all Secrets, so one review without a name usually covers every Secret.
        missing = await self._missing_rights(namespace, author, {right._replace(name="") for right in needed})
        named = {right for right in needed if right.name and right._replace(name="") in missing}
        missing |= await self._missing_rights(namespace, author, named)
        problems = compiled.problems + [
            Problem(path, Code.FORBIDDEN, _explain(right, author, namespace))
            for right, path in needed.items()
            if right in missing
        ]
        return problems, await workflow_warnings(self._store, self._decision_runner, workflow, compiled)

    async def review_run(self, run: Object, user: Object) -> RunReview:
        """What cannot be checked now is allowed, because the run is checked again when it starts."""
        try:
            spec = RunSpec.model_validate(run.get("spec"))
        except ValidationError as error:
            return RunReview(field_problems(RunSpec, error, ("spec",)))
        ref = Ref(run["metadata"]["namespace"], run["metadata"].get("name", ""), run["metadata"].get("uid", ""))
        bucket = bucket_of(run) if spec.parent else bucket_for(ref.namespace, ref.name or secrets.token_hex())
        review = RunReview(labels=missing_labels(run, spec, {}) | {BUCKET_LABEL: bucket})
        if not spec.replay:
            review.problems = await self._compare_with_workflow(ref, run, spec, user, review)
        return review

    async def _compare_with_workflow(
        self, ref: Ref, run: Object, spec: RunSpec, user: Object, review: RunReview
    ) -> list[Problem]:
        try:
            async with asyncio.timeout(_FIND_SECONDS):
                found = await self._definitions.find(ref.namespace, spec)
        except (StoreError, UnreadableError, TimeoutError):
            return []
        if isinstance(found, NotFound):
            review.warnings.append(f"the run will wait up to five minutes: {found.message}")
            return []
        review.checked_against = found.workflow["metadata"]["resourceVersion"]
        review.labels |= missing_labels(run, spec, inherited_labels(found.workflow))
        if (plan := found.compiled.plan) is None or found.compiled.problems:
            review.warnings.append(f"Workflow {spec.workflow!r} is not valid, so the run will fail")
            return []
        labels, slot = inherited_labels(found.workflow) | inherited_labels(run), run["spec"].get("schedule")
        variables = start_variables(ref, spec.workflow, self._clock(), user["username"], slot, labels, spec.metadata)
        scope = Scope(variables, self._decision_runner.evaluate)
        if plan.spec.concurrency:
            key = await self._decision_runner.run(
                ref.namespace, plan.fingerprint, lambda: self._likely_key(plan, spec, variables)
            )
            review.labels |= {} if key is None else move_to(run, bucket_for(ref.namespace, key))
        if spec.backfill:
            check = partial(backfill_problem, ref.name, spec, plan, self._clock())
            if problem := await self._decision_runner.run(ref.namespace, plan.fingerprint, check):
                return [Problem(("spec", "backfill"), Code.INVALID_FIELD, problem)]
        if spec.schedule:
            if (trigger := plan.triggers.get(spec.schedule.trigger)) is None:
                message = f"the Workflow has no such trigger; {suggest(spec.schedule.trigger, plan.triggers)}"
                return [Problem(("spec", "schedule", "trigger"), Code.INVALID_FIELD, message)]
            # Refusing a trigger's own run would hold the trigger up. It is better that the run fails.
            if spec.input == fixed_input(trigger):
                return []
        return await self._decision_runner.run(
            ref.namespace, plan.fingerprint, lambda: input_problems(plan, spec, scope)
        )

    def _likely_key(self, plan: Plan, spec: RunSpec, variables: Object) -> str | None:
        """A run that is created in its concurrency key's bucket need not move, so it keeps its place in the queue."""
        evaluate = self._decision_runner.evaluate
        try:
            given = resolve_input(plan, spec, Scope(variables, evaluate))
            return to_text(
                render(plan.concurrency_key or "", Scope(variables | {"input": given}, evaluate), limits.KIB)
            )
        except (InvalidInputError, ExpressionError, BadValueError):
            return None

    async def _missing_rights(self, namespace: str, user: Object, rights: set[Right]) -> set[Right]:
        async def is_allowed(right: Right) -> bool:
            spec = access_review_spec(user, {**right._asdict(), "namespace": namespace})
            review = await self._store.create(ACCESS_REVIEW, {"metadata": {"namespace": namespace}, "spec": spec})
            return bool(review["status"]["allowed"])

        answers = await asyncio.gather(*map(is_allowed, rights))
        return {right for right, allowed in zip(rights, answers, strict=True) if not allowed}


def _explain(right: Right, author: Object, namespace: str) -> str:
    what = f"{right.resource}{'.' + right.group if right.group else ''}{'/' + right.name if right.name else ''}"
    return (
        f"{author['username']} may not {right.verb} {what} in namespace {namespace!r}, "
        "and the operator lends nobody its rights; ask for that right, or remove this"
    )
