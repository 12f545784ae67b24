"""What the commands that talk to a cluster share: kubectl's flags, and a client whose errors become exit codes."""

import functools
import inspect
from collections.abc import Awaitable, Callable
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, TypeVar

import typer

from stepwell.cli.completion import run_names
from stepwell.cli.errors import CommandError, ExitCode
from stepwell.cli.output.data import Format

if TYPE_CHECKING:
    from stepwell.client import Client

T = TypeVar("T")


class NamedFormat(StrEnum):
    JSON = "json"
    YAML = "yaml"
    NAME = "name"


Namespace = Annotated[str | None, typer.Option("--namespace", "-n", metavar="NAME", help="Default: the context's.")]
AllNamespaces = Annotated[bool, typer.Option("--all-namespaces", "-A", help="Look in every namespace.")]
KubeContext = Annotated[str | None, typer.Option("--context", metavar="NAME", help="The kubeconfig context to use.")]
Kubeconfig = Annotated[
    str | None, typer.Option("--kubeconfig", metavar="FILE", help="Use this, whatever KUBECONFIG says.")
]
Output = Annotated[Format | None, typer.Option("--output", "-o", help="Print data instead of text.")]
Run = Annotated[str, typer.Argument(metavar="RUN", help="The run's name, or WORKFLOW/KEY.", autocompletion=run_names)]
NamedOutput = Annotated[NamedFormat | None, typer.Option("--output", "-o", help="Print data, or only the name.")]
Timeout = Annotated[str | None, typer.Option(metavar="DURATION", help="Stop waiting after this long, as in 90s.")]


class ClusterFlags(NamedTuple):
    """The flags that choose a cluster and a namespace."""

    namespace: Namespace = None
    context: KubeContext = None
    kubeconfig: Kubeconfig = None

    def as_flags(self) -> list[str]:
        """What a suggested command needs in order to reach the same cluster."""
        return [f"--{name}={value}" for name in ("context", "kubeconfig") if (value := getattr(self, name))]

    def call(self, work: "Callable[[Client], Awaitable[T]]", *, exit_code: ExitCode | None = None) -> T:
        """Runs `work`. A ClientError becomes a CommandError, which `main` prints and exits with.

        `exit_code` is for a command that has one code for every such error.
        """
        import asyncio

        from stepwell import client

        async def connected() -> T:
            async with client.connect(self.namespace, context=self.context, kubeconfig=self.kubeconfig) as connection:
                return await work(connection)

        codes = {
            client.NotFoundError: ExitCode.NOT_FOUND,
            client.ForbiddenError: ExitCode.FORBIDDEN,
            client.UnavailableError: ExitCode.UNAVAILABLE,
            client.RejectedError: ExitCode.FAILED,
        }
        try:
            return asyncio.run(connected())
        except client.ClientError as error:
            code = next((code for kind, code in codes.items() if isinstance(error, kind)), ExitCode.USAGE)
            raise CommandError(str(error), exit_code or code) from None


def with_cluster_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Typer cannot share a group of flags, so this expands a command's first parameter into those of ClusterFlags."""

    @functools.wraps(command)
    def wrapper(**flags: Any) -> None:
        command(ClusterFlags(*map(flags.pop, ClusterFlags._fields)), **flags)

    own = list(inspect.signature(command).parameters.values())[1:]
    wrapper.__signature__ = inspect.Signature([*own, *inspect.signature(ClusterFlags).parameters.values()])  # type: ignore[attr-defined]
    return wrapper
