"""Runs a claimed step with the operator's own action executor, so that an action behaves the same in both."""

from dataclasses import replace

from stepwell.actions import builtin
from stepwell.actions.base import Action
from stepwell.actions.loading import RegistryError
from stepwell.actions.registry import Registry
from stepwell.api.names import Ref
from stepwell.api.queues import Assignment
from stepwell.api.steps import unchecked_step
from stepwell.engine.definition.problems import suggest
from stepwell.engine.rules.effects import Attempt, AttemptKind
from stepwell.engine.state.reports import Outcome
from stepwell.runtime.executors.action import ActionExecutor
from stepwell.runtime.services import system_clock
from stepwell.runtime.store import Store


def choose_action(registry: Registry, queue: str, wanted: str | None) -> str:
    """The worker chooses the action and the step cannot, so access to a queue allows calling only one function."""
    own = {name: signature for name, signature in registry.catalog.items() if name not in builtin.ACTIONS}
    if not own:
        raise RegistryError("the worker has no action of yours to run; give its module with --actions")
    name = wanted or (next(iter(own)) if len(own) == 1 else queue)
    if name not in own and wanted:
        raise RegistryError(f"--action: none of your actions is named {wanted!r}; {suggest(wanted, own)}")
    if name not in own:
        raise RegistryError(f"no action is named {queue!r}, like the queue; choose with --action: {', '.join(own)}")
    if own[name].secret_fields:
        raise RegistryError(
            f"a worker cannot run {name!r}: nobody checks that an `external` step's author may read the Secrets that "
            "its secret_fields name; list them in secrets= instead"
        )
    return name


class WorkerExecutor:
    def __init__(self, name: str, action: Action, secrets: Store) -> None:
        call = action.call
        assert call is not None
        # Children and nodes need the operator's store, which a worker has no rights to.
        standalone = replace(action, call=lambda context, given: call(replace(context, offspring=None), given))
        self._name, self._executor = name, ActionExecutor({name: standalone}, secrets, system_clock)

    async def __call__(self, work: Assignment) -> Outcome:
        attempt = Attempt(
            run=Ref(work.namespace, work.run, work.run_uid),
            workflow=work.workflow,
            step=unchecked_step(name=work.step, action=self._name),
            kind=AttemptKind.ACTION,
            number=work.attempt,
            deferrals=work.deferrals,
            idempotency_key=work.idempotency_key,
            input=work.input,
            labels={},
            trigger=None,
            is_cleanup=False,
            container=None,
            service_account=None,
            # The operator enforces the timeout, by refusing the claim once it has passed.
            timeout=None,
            deadline=None,
            queued=False,
            released_until=None,
            job=None,
        )
        return await self._executor.run(attempt, lambda _: None)
