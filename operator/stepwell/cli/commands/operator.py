"""`stepwell operator`: turns the flags into the operator's settings, and starts it."""

import gc
import logging
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stepwell.cli.errors import UsageError
from stepwell.cli.options import (
    Allowed,
    Denied,
    Disabled,
    LogLevel,
    Modules,
    ProxyUrl,
    Unproxied,
    addresses,
    checked_database_url,
    checked_proxy,
    duration,
    entries,
    host_and_port,
    load_registry,
    setting,
)

if TYPE_CHECKING:
    from stepwell.server.settings import Settings

_OBJECTS_PER_COLLECTION = 20_000


def operator(
    namespaces: Annotated[
        list[str] | None,
        typer.Option("--namespace", "-n", envvar="STEPWELL_NAMESPACES", help="Serve only this one. Repeatable."),
    ] = None,
    kubeconfig: Annotated[str | None, setting("KUBECONFIG", "FILE", "Use this, whatever KUBECONFIG says.")] = None,
    listen: Annotated[str, setting("LISTEN", "HOST:PORT", "For /metrics, /healthz and /readyz.")] = "127.0.0.1:8080",
    webhook_certs: Annotated[
        str | None, setting("WEBHOOK_CERTS", "FOLDER", "Serve the webhooks, with the tls.crt and tls.key in here.")
    ] = None,
    webhook_listen: Annotated[str, setting("WEBHOOK_LISTEN", "HOST:PORT", "For the webhooks.")] = "127.0.0.1:9443",
    webhook_configuration: Annotated[
        str | None,
        setting(
            "WEBHOOK_CONFIGURATION", "NAME", "Answer the WorkflowQueries that this MutatingWebhookConfiguration sends."
        ),
    ] = None,
    worker_listen: Annotated[
        str | None, setting("WORKER_LISTEN", "HOST:PORT", "Serve the API for workers and queries here.")
    ] = None,
    worker_certs: Annotated[
        str | None, setting("WORKER_CERTS", "FOLDER", "Serve it over TLS, with the tls.crt and tls.key in here.")
    ] = None,
    worker_audience: Annotated[
        str | None,
        setting("WORKER_AUDIENCE", "NAME", "Take only tokens for this audience. Default: the API server's."),
    ] = None,
    lease_namespace: Annotated[
        str | None, setting("LEASE_NAMESPACE", "NAME", "Where the leader's Lease is. Default: the operator's own.")
    ] = None,
    lease_name: Annotated[str | None, setting("LEASE_NAME", "NAME", "Replicas that share it elect one leader.")] = None,
    shards: Annotated[int, setting("SHARDS", "COUNT", "How many leaders share the runs.")] = 1,
    shard: Annotated[int, setting("SHARD", "NUMBER", "Which of them this replica stands for, from 0.")] = 0,
    database_url: Annotated[str | None, setting("DATABASE_URL", "URL", "The Postgres to mirror runs to.")] = None,
    allow: Allowed = None,
    deny: Denied = None,
    proxy: ProxyUrl = None,
    no_proxy: Unproxied = None,
    modules: Modules = None,
    disabled: Disabled = None,
    max_running_jobs: Annotated[
        int | None, setting("MAX_RUNNING_JOBS", "COUNT", "How many Job steps may run at once. Default: no limit.")
    ] = None,
    max_running_actions: Annotated[
        int, setting("MAX_RUNNING_ACTIONS", "COUNT", "How many action steps may run at once.")
    ] = 1024,
    retention: Annotated[
        str, setting("RETENTION", "DURATION", "How long finished runs stay, unless their Workflow says.")
    ] = "7d",
    mirror_retention: Annotated[
        str | None,
        setting("MIRROR_RETENTION", "DURATION", "How long after its end a run stays in Postgres. Default: for ever."),
    ] = None,
    job_timeout: Annotated[str | None, setting("JOB_TIMEOUT", "DURATION", "For Job steps that have none.")] = None,
    job_error_grace: Annotated[
        str, setting("JOB_ERROR_GRACE", "DURATION", "How long a Job may fail to pull its image or make its Pod.")
    ] = "2m",
    job_pending_grace: Annotated[
        str, setting("JOB_PENDING_GRACE", "DURATION", "How long a Job may wait for quota, a node or a volume.")
    ] = "10m",
    workspace_group: Annotated[
        str,
        setting("WORKSPACE_GROUP", "GID", "The fsGroup of Pods with a workspace. `none` leaves it to the cluster."),
    ] = "65532",
    recovery_budget: Annotated[
        int, setting("RECOVERY_BUDGET", "COUNT", "How often an attempt is entered again after a crash.")
    ] = 3,
    shutdown_grace: Annotated[
        str, setting("SHUTDOWN_GRACE", "DURATION", "How long running actions get to end after SIGTERM.")
    ] = "10s",
    stall_after: Annotated[
        str, setting("STALL_AFTER", "DURATION", "When a silent step with no timeout counts as stalled.")
    ] = "1h",
    log_level: Annotated[LogLevel, setting("LOG_LEVEL", "LEVEL", "debug, info, warning or error.")] = LogLevel.INFO,
) -> None:
    """Run the operator against the cluster in KUBECONFIG, or the one that it is in."""
    from stepwell.engine.rules.decision import Policy
    from stepwell.runtime.shard import MOST_SHARDS, Shard
    from stepwell.server.settings import Settings

    if not 1 <= shards <= MOST_SHARDS:
        raise UsageError(f"--shards is {shards}; give from 1 to {MOST_SHARDS}")
    if not 0 <= shard < shards:
        raise UsageError(f"--shard is {shard}, and with --shards={shards} there is none; give from 0 to {shards - 1}")
    if recovery_budget < 0:
        raise UsageError("--recovery-budget cannot be negative; 0 fails an attempt on the first crash")
    for option, cap in (("--max-running-jobs", max_running_jobs), ("--max-running-actions", max_running_actions)):
        if cap is not None and cap < 1:
            raise UsageError(f"{option} is {cap}, so no such step could run; give at least 1")
        if cap is not None and cap < shards:
            raise UsageError(f"{option} is {cap}, which leaves a shard with none; give at least {shards}")
    for option, value in (("--worker-certs", worker_certs), ("--worker-audience", worker_audience)):
        if value and not worker_listen:
            raise UsageError(f"{option} has no use while no workers are served; add --worker-listen")
    if webhook_configuration and not webhook_certs:
        raise UsageError("--webhook-configuration has no use while no webhooks are served; add --webhook-certs")
    if mirror_retention and not checked_database_url(database_url):
        raise UsageError("--mirror-retention has no use without a mirror; add --database-url")
    kept = duration("--mirror-retention", mirror_retention) if mirror_retention else None
    if kept == 0:
        raise UsageError("--mirror-retention of zero would keep nothing; leave it out to keep runs for ever")
    timeout = duration("--job-timeout", job_timeout) if job_timeout else None
    settings = Settings(
        kubeconfig=kubeconfig,
        namespaces=[_name("--namespace", name) for name in entries(namespaces)],
        listen=host_and_port("--listen", listen),
        webhook_listen=host_and_port("--webhook-listen", webhook_listen),
        webhook_certs=Path(webhook_certs) if webhook_certs else None,
        webhook_configuration=webhook_configuration and _name("--webhook-configuration", webhook_configuration),
        worker_listen=host_and_port("--worker-listen", worker_listen) if worker_listen else None,
        worker_certs=Path(worker_certs) if worker_certs else None,
        worker_audience=worker_audience or None,
        lease_namespace=lease_namespace and _name("--lease-namespace", lease_namespace),
        lease_name=lease_name and _name("--lease-name", lease_name),
        shard=Shard(shard, shards),
        database_url=checked_database_url(database_url),
        allow_addresses=addresses("--allow-address", allow),
        deny_addresses=addresses("--deny-address", deny),
        proxy=checked_proxy(proxy, no_proxy),
        registry=load_registry(modules, disabled),
        policy=Policy(job_timeout=timeout or None, recovery_budget=recovery_budget),
        max_running_jobs=max_running_jobs,
        max_running_actions=max_running_actions,
        retention=duration("--retention", retention),
        mirror_retention=kept,
        job_error_grace=duration("--job-error-grace", job_error_grace),
        job_pending_grace=duration("--job-pending-grace", job_pending_grace),
        workspace_group=_group(workspace_group),
        shutdown_grace=duration("--shutdown-grace", shutdown_grace),
        stall_after=duration("--stall-after", stall_after),
    )
    _operate(settings, log_level)


def _name(option: str, text: str) -> str:
    from stepwell.api.names import is_object_name

    if not is_object_name(text):
        raise UsageError(f"{option} {text!r} is not a name; write it in full, in lower-case letters, digits and `-`")
    return text


def _group(text: str) -> int | None:
    if text == "none":
        return None
    if not re.fullmatch(r"[0-9]{1,10}", text) or int(text) >= 2**31:
        raise UsageError(f"--workspace-group {text!r} is not a group's number; give one such as 65532, or `none`")
    return int(text)


def _operate(settings: "Settings", log_level: str) -> None:
    import uvloop

    from stepwell.actions.loading import RegistryError
    from stepwell.cli.output.json_logs import log_as_json
    from stepwell.kube.client import NoClusterError
    from stepwell.kube.listening import CannotListenError
    from stepwell.server.process import run_operator

    log_as_json(log_level)
    # Modules never become garbage, and most other objects are freed as soon as their step has ended.
    gc.collect()
    gc.freeze()
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    try:
        uvloop.run(run_operator(settings))
    except (NoClusterError, CannotListenError, RegistryError) as error:
        raise UsageError(str(error)) from None
    except Exception:
        logging.getLogger("stepwell").exception("a part of the operator has died")
        raise typer.Exit(1) from None
