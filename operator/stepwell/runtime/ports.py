"""What the runtime needs from the world. Kubernetes gives one set of these; `stepwell run` and tests give another."""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from typing import Protocol, TypeAlias, TypeVar

from stepwell.api.names import Ref
from stepwell.api.triggers import Trigger
from stepwell.api.values import Json, Object
from stepwell.engine.rules.effects import Attempt
from stepwell.engine.state.facts import AnyFact
from stepwell.engine.state.reports import Outcome, Progress, Report, Update
from stepwell.engine.state.run import RunState

T = TypeVar("T")

Clock: TypeAlias = Callable[[], int]
"""Milliseconds since 1970. Waiting is left to the event loop, so a loop on virtual time needs only a matching clock."""


class Executor(Protocol):
    """Carries out the attempts of one kind of step. The defaults suit work that is a coroutine of this process."""

    outlives_operator: bool = False
    """Its work goes on when this operator stops, and the next one takes it up."""
    retry_waits_for_stop: bool = False
    """A step's next attempt waits until this one is released, even if it has given its outcome."""
    cap_message: str | None = None
    """What a step shows while it waits at the installation's cap."""
    stores_place: bool = False
    """An attempt's place under the cap is stored before it begins, so that the next operator counts it."""

    async def run(self, attempt: Attempt, show: Callable[[Update], None]) -> Outcome: ...

    async def recover(self, attempt: Attempt) -> Report | None:
        """What is already known of an attempt that an earlier operator began."""
        return None

    async def release(self, attempt: Attempt) -> None:
        """Stop whatever is left of an attempt. Called once its ending is stored, or its run is deleted."""
        return

    def is_unstarted(self, attempt: Attempt) -> bool:
        """Whether nothing exists for it yet. It is then not released, which could stop what is made on resuming."""
        return False

    def may_be_running(self, attempt: Attempt, progress: Progress | None, outcome: Outcome | None) -> bool:
        """Whether its work would go on elsewhere if the attempt ended now. The run does not end while any does."""
        return False

    async def still_running(self, ended: Sequence[Attempt]) -> Sequence[Attempt]:
        """Those of one run's ended attempts that an earlier operator may not have released."""
        return ended

    async def running_work(self, namespace: str, run: str) -> Mapping[str, str | None]:
        """The names of the work that may still run for any run of that name, each with its run's UID if that is known.

        It asks the cluster, so it knows of what another operator stopped, and of runs that are gone.
        """
        return {}

    async def take_workspace(self, maker: Ref, source: Ref, replay: Ref) -> str | None:
        """Pass the workspace that was made for `maker` from `source` to its replay. Returns why not, if it cannot."""
        return None


RunningJobs: TypeAlias = Callable[[str, str], Awaitable[Mapping[str, str | None]]]
"""The Job executor's `running_work`."""


class CronSync(Protocol):
    async def sync(self, workflow: Object, triggers: Sequence[Trigger]) -> None:
        """Keep a CronJob for each of a Workflow's triggers, and for no others."""


class DecisionRunner(Protocol):
    """Runs the engine's calls where a costly expression cannot harm other runs."""

    async def run(
        self,
        namespace: str,
        definition: str,
        work: Callable[[], T],
        *,
        is_pure: bool = True,
        refresh: Callable[[], None] | None = None,
    ) -> T:
        """No one namespace or definition can take all of the runner's threads. Pure work may be begun twice.

        Work that has had to queue gets `refresh` called on the event loop when its turn comes.
        """

    def evaluate(self, source: str, variables: Object, is_condition: bool = False) -> Json:
        """An Evaluator, for `work` to use."""


class Observer(Protocol):
    """Logs, metrics, Events and progress displays. These calls must return at once."""

    def stored(self, run: Ref, workflow: str, new_facts: Sequence[AnyFact], state: RunState) -> None: ...

    def troubled(self, run: Ref, error: Exception) -> None:
        """The run cannot be moved on for now, and will be tried again."""
