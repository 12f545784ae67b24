"""The operator's settings, as its flags give them. Durations are in milliseconds."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from stepwell.actions.proxy import Proxy
from stepwell.actions.registry import Registry
from stepwell.engine.rules.decision import Policy
from stepwell.runtime.shard import Shard


@dataclass(frozen=True, kw_only=True)
class Settings:
    kubeconfig: str | None
    namespaces: Sequence[str]
    """None listed means all."""
    listen: tuple[str, int]
    webhook_listen: tuple[str, int]
    webhook_certs: Path | None
    webhook_configuration: str | None
    worker_listen: tuple[str, int] | None
    worker_certs: Path | None
    worker_audience: str | None
    lease_namespace: str | None
    lease_name: str | None
    shard: Shard = field(default_factory=Shard)
    database_url: str | None
    allow_addresses: Sequence[str]
    deny_addresses: Sequence[str]
    proxy: Proxy | None = None
    registry: Registry
    policy: Policy
    max_running_jobs: int | None
    max_running_actions: int
    retention: int
    mirror_retention: int | None
    job_error_grace: int
    job_pending_grace: int
    workspace_group: int | None = None
    shutdown_grace: int
    stall_after: int
