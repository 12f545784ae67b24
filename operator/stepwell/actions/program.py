"""A loaded program. The engine is given only its signature; the code stays with the process that runs it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from stepwell.api.values import Json
from stepwell.engine.plan.catalog import ProgramSignature
from stepwell.engine.rules.decision import Decider


@dataclass(frozen=True, kw_only=True)
class Program:
    signature: ProgramSignature
    new_decider: Callable[[], Decider]
    queries: Mapping[str, Callable[..., Json]]
