"""The one place that says how the operator under test is started."""

import os
import sys
from dataclasses import dataclass
from pathlib import Path

from hack.ports import LOOPBACK

STEPWELL = Path(sys.executable).with_name("stepwell")


@dataclass(frozen=True, kw_only=True)
class Installation:
    kubeconfig: Path | None
    port: int
    database_url: str | None = None
    namespaces: tuple[str, ...] = ()
    allow_addresses: tuple[str, ...] = ("loopback",)
    job_error_grace: str = "3s"
    job_pending_grace: str = "5s"
    shutdown_grace: str = "3s"


def command_and_environment(installation, home):
    command = [
        str(STEPWELL),
        "operator",
        f"--listen={LOOPBACK}:{installation.port}",
        f"--job-error-grace={installation.job_error_grace}",
        f"--job-pending-grace={installation.job_pending_grace}",
        f"--shutdown-grace={installation.shutdown_grace}",
        *(f"--namespace={name}" for name in installation.namespaces),
        *(f"--allow-address={address}" for address in installation.allow_addresses),
    ]
    # Little is inherited, so that the developer's own cluster and database are out of its reach.
    environment = {
        "PATH": os.environ["PATH"],
        "HOME": home,
        "KUBECONFIG": installation.kubeconfig,
        "STEPWELL_DATABASE_URL": installation.database_url,
    }
    return command, {name: str(value) for name, value in environment.items() if value}
