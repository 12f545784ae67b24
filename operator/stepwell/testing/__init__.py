"""Run your own Workflow in ordinary tests: the real runtime, in memory, on virtual time."""

from stepwell.local.errors import SetupError
from stepwell.programs.queries import QueryError
from stepwell.testing.errors import NotFakedError, StuckError, UpdateError
from stepwell.testing.fakes import Exit, InTurn, Takes
from stepwell.testing.results import Call, Delivery, StepResult
from stepwell.testing.run import Run
from stepwell.testing.simulation import Simulation

__all__ = [
    "Call",
    "Delivery",
    "Exit",
    "InTurn",
    "NotFakedError",
    "QueryError",
    "Run",
    "SetupError",
    "Simulation",
    "StepResult",
    "StuckError",
    "Takes",
    "UpdateError",
]
