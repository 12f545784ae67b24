"""`stepwell operator`."""

import logging
import re
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from stepwell.cli.errors import UsageError
from stepwell.cli.options import (
    Allowed,
    Denied,
    Disabled,
    Modules,
    addresses,
    duration,
    entries,
    host_and_port,
    load_registry,
)

if TYPE_CHECKING:
    from stepwell.server.settings import Settings

_HOST = r"(\[[^\]]+\]|[^:/?#@,]*)(:[0-9]{1,5})?"
_DATABASE_URL = re.compile(rf"postgres(ql)?://([^/?#@]*@)?{_HOST}(,{_HOST})*(/[^?#@]*)?(\?[^#]*)?")


class LogLevel(StrEnum):
    DEBUG = "debug"
    INFO = "info"
    WARNING = "warning"
    ERROR = "error"


def _flag(variable: str, metavar: str, about: str) -> Any:
    return typer.Option(envvar=f"STEPWELL_{variable}", metavar=metavar, help=about)


def operator(
    namespaces: Annotated[
        list[str] | None,
        typer.Option("--namespace", "-n", envvar="STEPWELL_NAMESPACES", help="Serve only this one. Repeatable."),
    ] = None,
    kubeconfig: Annotated[str | None, _flag("KUBECONFIG", "FILE", "Use this, whatever KUBECONFIG says.")] = None,
    listen: Annotated[str, _flag("LISTEN", "HOST:PORT", "For /metrics, /healthz and /readyz.")] = "127.0.0.1:8080",
    webhook_certs: Annotated[
        str | None, _flag("WEBHOOK_CERTS", "FOLDER", "Serve the webhooks, with the tls.crt and tls.key in here.")
    ] = None,
    webhook_listen: Annotated[str, _flag("WEBHOOK_LISTEN", "HOST:PORT", "For the webhooks.")] = "127.0.0.1:9443",
    lease_namespace: Annotated[
        str | None, _flag("LEASE_NAMESPACE", "NAME", "Where the leader's Lease is. Default: the operator's own.")
    ] = None,
    lease_name: Annotated[str | None, _flag("LEASE_NAME", "NAME", "Replicas that share it elect one leader.")] = None,
    database_url: Annotated[str | None, _flag("DATABASE_URL", "URL", "The Postgres to mirror runs to.")] = None,
    allow: Allowed = None,
    deny: Denied = None,
    modules: Modules = None,
    disabled: Disabled = None,
    retention: Annotated[
        str, _flag("RETENTION", "DURATION", "How long finished runs stay, unless their Workflow says.")
    ] = "7d",
    job_timeout: Annotated[str | None, _flag("JOB_TIMEOUT", "DURATION", "For Job steps that have none.")] = None,
    job_error_grace: Annotated[
        str, _flag("JOB_ERROR_GRACE", "DURATION", "How long a Job may fail to pull its image or make its Pod.")
    ] = "2m",
    job_pending_grace: Annotated[
        str, _flag("JOB_PENDING_GRACE", "DURATION", "How long a Job may wait for quota, a node or a volume.")
    ] = "10m",
    recovery_budget: Annotated[
        int, _flag("RECOVERY_BUDGET", "COUNT", "How often an attempt is entered again after a crash.")
    ] = 3,
    shutdown_grace: Annotated[
        str, _flag("SHUTDOWN_GRACE", "DURATION", "How long running actions get to end after SIGTERM.")
    ] = "10s",
    stall_after: Annotated[
        str, _flag("STALL_AFTER", "DURATION", "When a silent step with no timeout counts as stalled.")
    ] = "1h",
    log_level: Annotated[LogLevel, _flag("LOG_LEVEL", "LEVEL", "debug, info, warning or error.")] = LogLevel.INFO,
) -> None:
    """Run the operator against the cluster in KUBECONFIG, or the one that it is in."""
    from stepwell.engine.decision import Policy
    from stepwell.server.settings import Settings

    if recovery_budget < 0:
        raise UsageError("--recovery-budget cannot be negative; 0 fails an attempt on the first crash")
    timeout = duration("--job-timeout", job_timeout) if job_timeout else None
    settings = Settings(
        kubeconfig=kubeconfig,
        namespaces=[_name("--namespace", name) for name in entries(namespaces)],
        listen=host_and_port("--listen", listen),
        webhook_listen=host_and_port("--webhook-listen", webhook_listen),
        webhook_certs=Path(webhook_certs) if webhook_certs else None,
        lease_namespace=lease_namespace and _name("--lease-namespace", lease_namespace),
        lease_name=lease_name and _name("--lease-name", lease_name),
        database_url=_database_url((database_url or "").strip()),
        allow_addresses=addresses("--allow-address", allow),
        deny_addresses=addresses("--deny-address", deny),
        registry=load_registry(modules, disabled),
        policy=Policy(job_timeout=timeout or None, recovery_budget=recovery_budget),
        retention=duration("--retention", retention),
        job_error_grace=duration("--job-error-grace", job_error_grace),
        job_pending_grace=duration("--job-pending-grace", job_pending_grace),
        shutdown_grace=duration("--shutdown-grace", shutdown_grace),
        stall_after=duration("--stall-after", stall_after),
    )
    _operate(settings, log_level)


def _name(flag: str, text: str) -> str:
    from stepwell.api.names import is_object_name

    if not is_object_name(text):
        raise UsageError(f"{flag} {text!r} is not a name; write it in full, in lower-case letters, digits and `-`")
    return text


def _database_url(text: str) -> str | None:
    if text and not _DATABASE_URL.fullmatch(text):
        raise UsageError(
            "--database-url is not a Postgres URL; write postgresql://USER:PASSWORD@HOST:5432/DATABASE, "
            "and percent-encode the password"
        )
    return text or None


def _operate(settings: "Settings", log_level: str) -> None:
    import uvloop

    from stepwell.actions.loading import RegistryError
    from stepwell.kube.client import NoClusterError
    from stepwell.kube.listening import CannotListenError
    from stepwell.runtime.logs import JsonFormatter
    from stepwell.server.process import run_operator

    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter())
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    logging.captureWarnings(True)
    logging.getLogger("stepwell").setLevel(log_level.upper())
    try:
        uvloop.run(run_operator(settings))
    except (NoClusterError, CannotListenError, RegistryError) as error:
        raise UsageError(str(error)) from None
    except Exception:
        logging.getLogger("stepwell").exception("a part of the operator has died")
        raise typer.Exit(1) from None
