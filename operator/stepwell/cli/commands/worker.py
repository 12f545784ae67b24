"""`stepwell worker`: checks the flags, and starts a worker for one queue of `external` steps."""

import re
import socket
import ssl
from pathlib import Path
from typing import Annotated

import typer

from stepwell.cli.errors import UsageError
from stepwell.cli.options import (
    Allowed,
    Denied,
    LogLevel,
    Modules,
    ProxyUrl,
    Unproxied,
    addresses,
    checked_proxy,
    duration,
    load_registry,
    setting,
)

_ACCOUNT = Path("/var/run/secrets/kubernetes.io/serviceaccount")


def worker(
    queue: Annotated[str, setting("QUEUE", "NAME", "The `external.queue` of the steps to work on.")],
    server: Annotated[str, setting("SERVER", "URL", "The operator's API for workers.")],
    modules: Modules = None,
    action: Annotated[
        str | None,
        setting("ACTION", "NAME", "The action to run. Default: the one named like the queue, or the only one."),
    ] = None,
    namespace: Annotated[
        str | None,
        typer.Option("--namespace", "-n", envvar="STEPWELL_NAMESPACE", help="The queue's. Default: the Pod's."),
    ] = None,
    token_file: Annotated[
        str, setting("TOKEN_FILE", "FILE", "A Kubernetes token to call with, read again for each call.")
    ] = str(_ACCOUNT / "token"),
    ca_file: Annotated[str | None, setting("CA_FILE", "FILE", "The authority of an https server, in PEM.")] = None,
    name: Annotated[str | None, setting("WORKER_NAME", "NAME", "Shown on claimed steps. Default: the host's.")] = None,
    concurrency: Annotated[int, setting("CONCURRENCY", "COUNT", "How many steps to run at once.")] = 10,
    shutdown_grace: Annotated[
        str, setting("SHUTDOWN_GRACE", "DURATION", "How long running steps get to end after SIGTERM.")
    ] = "20s",
    allow: Allowed = None,
    deny: Denied = None,
    proxy: ProxyUrl = None,
    no_proxy: Unproxied = None,
    log_level: Annotated[LogLevel, setting("LOG_LEVEL", "LEVEL", "debug, info, warning or error.")] = LogLevel.INFO,
) -> None:
    """Claim `external` steps from a queue, and run an action for each, outside the operator."""
    import uvloop

    from stepwell.actions.guard import AddressGuard
    from stepwell.actions.loading import RegistryError
    from stepwell.cli.output.json_logs import log_as_json
    from stepwell.kube.client import NoClusterError
    from stepwell.runtime.executors.claims import Queue
    from stepwell.worker.client import RefusedError
    from stepwell.worker.executor import choose_action
    from stepwell.worker.process import Settings, run_worker

    if concurrency < 1:
        raise UsageError("--concurrency must be at least 1")
    _check("--server", server, r"https?://[^/?#@\s]+(/[^?#\s]*)?", "a URL, as in http://stepwell-workers.stepwell")
    _check("--queue", queue, r"[a-z0-9][a-z0-9.-]{0,62}", "the `external.queue` of a step")
    namespace = _check("--namespace", namespace or _own_namespace(), r"[a-z0-9-]{1,63}", "a namespace's name")
    registry = load_registry(modules, None)
    try:
        settings = Settings(
            server=server,
            queue=Queue(namespace, queue),
            token_file=Path(token_file),
            tls=_tls_context(ca_file, server) if ca_file else None,
            name=_check("--name", name or socket.gethostname(), r"[!-~]{1,128}", "up to 128 characters, with no space"),
            registry=registry,
            action=choose_action(registry, queue, action),
            guard=AddressGuard(
                addresses("--allow-address", allow),
                addresses("--deny-address", deny),
                proxy=checked_proxy(proxy, no_proxy),
            ),
            concurrency=concurrency,
            shutdown_grace=duration("--shutdown-grace", shutdown_grace),
        )
        log_as_json(log_level)
        uvloop.run(run_worker(settings))
    except (RefusedError, RegistryError, NoClusterError) as error:
        raise UsageError(str(error)) from None


def _check(option: str, text: str, pattern: str, wanted: str) -> str:
    if not re.fullmatch(pattern, text):
        raise UsageError(f"{option} cannot be {text!r}; give {wanted}")
    return text


def _own_namespace() -> str:
    try:
        return (_ACCOUNT / "namespace").read_text().strip()
    except OSError:
        raise UsageError("--namespace is needed outside a Pod; give that of the runs") from None


def _tls_context(ca_file: str, server: str) -> ssl.SSLContext:
    if not server.startswith("https:"):
        raise UsageError("--ca-file has no use with an http server; give --server an https URL")
    try:
        return ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise UsageError(f"--ca-file: cannot load {ca_file} ({error}); give a certificate in PEM") from None
