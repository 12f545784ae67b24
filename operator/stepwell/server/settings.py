"""What an installation chooses. Durations are in milliseconds."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Settings:
    host: str
    port: int
    namespaces: Sequence[str]
    """None listed means all."""
    database_url: str | None
    allow_addresses: Sequence[str]
    deny_addresses: Sequence[str]
    retention: int
    job_error_grace: int
    job_pending_grace: int
    shutdown_grace: int
