"""The rules that hold for every executor of Job steps, whether a Job is a Pod, a local process or a test's fake."""

from collections.abc import Sequence

from stepwell.engine.rules.effects import Attempt
from stepwell.engine.state.reports import Fault, Outcome, Progress
from stepwell.runtime.executors.containers import job_name
from stepwell.runtime.ports import Executor


class BaseJobExecutor(Executor):
    outlives_operator = True
    retry_waits_for_stop = True
    cap_message = "waiting for a free slot: the installation is at its cap on running Jobs"
    stores_place = True

    def is_unstarted(self, attempt: Attempt) -> bool:
        return attempt.queued and not (attempt.job or attempt.claim)

    def may_be_running(self, attempt: Attempt, progress: Progress | None, outcome: Outcome | None) -> bool:
        if isinstance(outcome, Fault):
            has_not_started = progress is not None and progress.reason is not None
            return outcome.exit_code is None and not has_not_started
        return outcome is None and not self.is_unstarted(attempt)

    async def still_running(self, ended: Sequence[Attempt]) -> Sequence[Attempt]:
        run = ended[0].run
        running = await self.running_work(run.namespace, run.name)
        return [attempt for attempt in ended if job_name(run, *attempt.key) in running]
