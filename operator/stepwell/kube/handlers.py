"""The kopf handlers: one for each kind of resource that the leader watches.

A handler only passes its event on, and never writes, because kopf's patches carry no resourceVersion. The reconcilers
do the work afterwards, in tasks of their own. The webhooks' handlers are in `admission/handlers.py`.
"""

from typing import Any

import kopf

from stepwell.api.names import LEASE, RUN, SIGNAL, WORKFLOW
from stepwell.kube.cron_jobs import CronJobs, is_tick
from stepwell.kube.jobs.executor import JobExecutor
from stepwell.kube.kinds import CRON_JOB, JOB, POD
from stepwell.kube.kopf_compat import is_deleted, is_listed, selector
from stepwell.runtime.manager import Manager
from stepwell.runtime.shard import Shard


def handlers(manager: Manager, jobs: JobExecutor, cron_jobs: CronJobs, shard: Shard) -> kopf.OperatorRegistry:
    registry = kopf.OperatorRegistry()
    enqueue_workflow = manager.workflows.look_at

    @kopf.on.event(*selector(WORKFLOW), registry=registry)
    async def on_workflow(event: kopf.RawEvent, **_: Any) -> None:
        manager.on_workflow(dict(event["object"]), is_deleted(event))

    @kopf.on.event(*selector(RUN), registry=registry)
    async def on_run(event: kopf.RawEvent, **_: Any) -> None:
        manager.on_run(dict(event["object"]), is_deleted(event), is_listed(event))

    @kopf.on.event(*selector(SIGNAL), registry=registry)
    async def on_signal(event: kopf.RawEvent, **_: Any) -> None:
        manager.signals.observe(dict(event["object"]), deleted=is_deleted(event), listed=is_listed(event))

    @kopf.on.event(*selector(JOB), registry=registry)
    async def on_job(event: kopf.RawEvent, **_: Any) -> None:
        if not is_tick(job := dict(event["object"])):
            jobs.observe_job(job, deleted=is_deleted(event), listed=is_listed(event), added=event["type"] == "ADDED")
        elif not is_deleted(event):
            cron_jobs.observe_tick(job, enqueue_workflow)

    @kopf.on.event(*selector(POD), registry=registry)
    async def on_pod(event: kopf.RawEvent, **_: Any) -> None:
        jobs.observe_pod(dict(event["object"]), deleted=is_deleted(event))

    if shard.is_first:

        @kopf.on.event(*selector(CRON_JOB), registry=registry)
        async def on_cron_job(event: kopf.RawEvent, **_: Any) -> None:
            cron_jobs.observe(dict(event["object"]), enqueue_workflow, deleted=is_deleted(event))

    if not shard.is_alone:

        @kopf.on.event(*selector(LEASE), registry=registry)
        async def on_lease(event: kopf.RawEvent, **_: Any) -> None:
            manager.on_lease(dict(event["object"]), is_deleted(event))

    return registry


def child_run_handlers(manager: Manager) -> kopf.OperatorRegistry:
    """For the children of this shard's runs that are on another shard."""
    registry = kopf.OperatorRegistry()

    @kopf.on.event(*selector(RUN), registry=registry)
    async def on_child_run(event: kopf.RawEvent, **_: Any) -> None:
        manager.on_child_run(dict(event["object"]), is_deleted(event))

    return registry
