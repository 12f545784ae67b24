"""The simulated executors of one leader: the action `work`, and Jobs, which outlive the leader."""

import asyncio
import math

from stepwell.actions.base import ActionError, Defer
from stepwell.engine.state.reports import Fault, Progress, Report, Success, lost_output
from stepwell.runtime.executors.action import ActionExecutor
from stepwell.runtime.executors.containers import job_name
from stepwell.runtime.executors.job import BaseJobExecutor
from stepwell.runtime.tasks import with_retries
from tests.simulation.behaviour import ending, output


async def work(context, given):
    how = ending(given, context.attempt)
    await asyncio.sleep(math.inf if how == "hang" else given["seconds"])
    if context.deferrals < given.get("deferrals", 0):
        return Defer("1s")
    if how == "raise":
        raise ZeroDivisionError("on purpose")
    if how == "error":
        raise ActionError("Flaky", "not this time", retryable=True)
    return "\0" if how == "garble" else output(given)


class Actions(ActionExecutor):
    def __init__(self, leader, checker, *arguments):
        super().__init__(*arguments)
        self._leader, self._checker = leader, checker

    async def run(self, attempt, show):
        what = f"{attempt.run.name}/{attempt.step.name}#{attempt.number}"
        await self._leader.may_die(f"before it enters {what}")
        self._checker.on_effect(self._leader, attempt)
        await self._leader.may_die(f"inside {what}")
        outcome = await super().run(attempt, show)
        await self._leader.may_die(f"after {what}")
        return outcome


class Jobs(BaseJobExecutor):
    def __init__(self, leader, checker, ends, clock):
        """`ends` is the cluster's: when each Job ends, by name."""
        self._leader, self._checker, self._ends, self._clock = leader, checker, ends, clock
        self._pods = checker.pods

    async def run(self, attempt, show):
        name = job_name(attempt.run, *attempt.key)

        def create():
            if name not in self._ends and not attempt.job:
                self._checker.on_effect(self._leader, attempt)
                hangs = ending(attempt.input, attempt.number) == "hang"
                self._ends[name] = math.inf if hangs else self._clock() + round(attempt.input["seconds"] * 1000)
                self._checker.on_pod(name, attempt, self._ends[name])

        await with_retries("create a Job", lambda: self._leader.call(f"create Job {name}", create, is_write=True))
        show(Progress(job=name))
        await asyncio.sleep((self._ends.get(name, 0) - self._clock()) / 1000)
        await self._leader.may_die(f"after Job {name}")
        return _outcome(attempt) if name in self._ends else Fault("JobDeleted", "it is gone", retryable=True)

    async def recover(self, attempt):
        end = self._ends.get(job_name(attempt.run, *attempt.key), math.inf)
        if attempt.deadline and max(end, attempt.deadline) <= self._clock():
            return Report(*attempt.key, end, _outcome(attempt))
        return None

    async def release(self, attempt):
        name = job_name(attempt.run, *attempt.key)

        def delete():
            self._checker.on_job_deletion(attempt)
            self._ends.pop(name, None)
            if pod := self._pods.get(name):
                pod.stops_at = min(pod.stops_at, self._clock() + (30_000 if ord(name[-1]) % 2 else 1000))

        if self._ends.get(name, 0) > self._clock():
            await self._leader.call(f"delete Job {name}", delete, is_write=True)
        if pod := self._pods.get(name):
            await asyncio.sleep((pod.stops_at - self._clock()) / 1000)

    async def running_work(self, namespace, run):
        def find():
            return {name: pod.attempt.run.uid for name, pod in self._checker.live_pods() if pod.attempt.run.name == run}

        return await self._leader.call(f"list the Pods of {run}", find)


def _outcome(attempt):
    how = ending(attempt.input, attempt.number)
    if how == "ok":
        return Success(output(attempt.input))
    if how == "garble":
        return lost_output(how)
    return Fault("Evicted" if how == "evicted" else "JobFailed", how, retryable=True, disrupted=how == "evicted")
