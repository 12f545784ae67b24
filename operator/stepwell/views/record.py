"""All that is known of one run, whether it came from the cluster or from the mirror."""

from dataclasses import dataclass

from stepwell.api.names import Ref
from stepwell.api.values import Object
from stepwell.engine.plan.plan import Plan, PlannedStep
from stepwell.engine.rules.lookup import planned
from stepwell.engine.state.run import RunState


@dataclass(frozen=True)
class RunRecord:
    resource: Object
    """The WorkflowRun. For an archived run it is rebuilt from the mirror."""
    state: RunState
    plan: Plan | None
    """The pinned definition. None until the run starts. It knows only the built-in actions, and no program."""
    archived: bool = False

    @property
    def ref(self) -> Ref:
        return Ref.of(self.resource)

    def planned(self, name: str) -> PlannedStep | None:
        try:
            return planned(self.plan, self.state, name) if self.plan else None
        except KeyError:
            return None
