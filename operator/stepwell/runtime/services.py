"""The adapters and settings that every part of the runtime shares."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from stepwell.actions.program import Program
from stepwell.api.durations import parse_duration
from stepwell.api.names import Ref
from stepwell.api.values import Object
from stepwell.engine.plan.plan import Plan
from stepwell.engine.rules.decision import Context, Policy
from stepwell.engine.rules.effects import Attempt, AttemptKind
from stepwell.runtime.ports import Clock, CronSync, DecisionRunner, Executor, Observer, RunningJobs
from stepwell.runtime.shard import Shard
from stepwell.runtime.storage.definitions import Definitions
from stepwell.runtime.storage.ledger import Ledger
from stepwell.runtime.storage.mirror_feed import Mirror, MirrorFeed
from stepwell.runtime.store import Store
from stepwell.runtime.tasks import Tasks

DEFAULT_RETENTION = "7d"


def system_clock() -> int:
    return time.time_ns() // 1_000_000


@dataclass(frozen=True, kw_only=True)
class Caps:
    """How many may run at once in the whole installation."""

    jobs: int | None = None
    actions: int = 1024


@dataclass(frozen=True, kw_only=True)
class Services:
    store: Store
    definitions: Definitions
    decision_runner: DecisionRunner
    executors: Mapping[AttemptKind, Executor]
    """The host gives those for actions, Jobs and outside workers. The manager adds those that need its own parts."""
    fake: Callable[[Attempt], Executor | None] | None = None
    """For the test kit, which can replace a single child run."""
    programs: Mapping[str, Program] = field(default_factory=dict)
    caps: Caps = field(default_factory=Caps)
    shard: Shard = field(default_factory=Shard)
    clock: Clock = system_clock
    mirror: Mirror | None = None
    cron_sync: CronSync | None = None
    policy: Policy = field(default_factory=Policy)
    observers: Sequence[Observer] = ()
    retention: int = parse_duration(DEFAULT_RETENTION)
    tasks: Tasks = field(default_factory=Tasks)

    def context(self, run: Ref, plan: Plan) -> Context:
        """It holds the run's live program, so one serves all the decisions about a run."""
        program = self.programs.get(plan.spec.program or "")
        decider = program.new_decider() if program else None
        return Context(run, plan, self.decision_runner.evaluate, self.policy, decider)

    def executor(self, attempt: Attempt) -> Executor:
        return (self.fake and self.fake(attempt)) or self.executors[attempt.kind]

    @property
    def running_jobs(self) -> RunningJobs:
        return self.executors[AttemptKind.JOB].running_work

    def offer(self, run: Ref, seq: int, confirm: Callable[[int], None], cached: tuple[Object, Ledger] | None) -> None:
        """With no mirror there is nothing to wait for, so `confirm` is called at once."""
        if self.mirror is None:
            confirm(seq)
        else:
            self.mirror.offer(MirrorFeed(run, seq, confirm, self.store, self.definitions, cached))
