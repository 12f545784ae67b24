"""Starts the runs in waves, and injects faults while each wave is in flight."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from random import Random

from tests.chaos.cases import Case
from tests.chaos.environment import Environment
from tests.chaos.faults import CONTROL, DATABASE, Fault, Injection
from tests.chaos.service import now
from tests.chaos.users import Users

_LENGTHS = (True, False, True)
"""Each kind of fault comes once for each of these, which says whether it is long."""
_QUIET_SECONDS = 90
_ENDINGS = "SELECT count(*) FROM stepwell.events WHERE type = 'RunFinished'"

PlannedFault = tuple[str, Fault, bool]


def _plan(faults: dict[str, Fault]) -> list[PlannedFault]:
    return [(kind, fault, is_long) for kind, fault in faults.items() for is_long in _LENGTHS]


class Injector:
    def __init__(self, environment: Environment, say: Callable[[str], None]) -> None:
        self._environment, self._say = environment, say
        self.injections: list[Injection] = []
        self.users = Users(environment, self.injections)

    def run(self, cases: list[Case], random: Random) -> None:
        control = _plan(CONTROL)
        database: list[PlannedFault | None] = [*_plan(DATABASE)]
        database += [None] * (len(control) - len(database))
        random.shuffle(control)
        random.shuffle(database)
        with ThreadPoolExecutor(1) as beside:
            for number, (planned, other) in enumerate(zip(control, database, strict=True)):
                wave = cases[number :: len(control)]
                seconds = self.users.begin(wave)
                self._say(f"Wave {number + 1} of {len(control)}: {planned[0]}{f', {other[0]}' if other else ''}")
                outage = other and beside.submit(self._inject, other, seconds * random.uniform(0.1, 0.4))
                self._inject(planned, seconds * random.uniform(0.5, 1))
                if outage:
                    outage.result()
                self._wait_for(partial(self.users.has_at_most_unfinished, len(wave) // 2))
        self._say("Waiting for the last runs, and for the mirror")
        self._wait_for(lambda: self.users.are_done() and self.users.has_at_most_unfinished(0))
        runs = len(self._environment.namespace.list("WorkflowRun"))
        self._wait_for(lambda: self._environment.tables.select(_ENDINGS)[0]["count"] >= runs)
        self._wait_for(self._are_signals_settled)

    def _inject(self, planned: PlannedFault, delay: float) -> None:
        kind, fault, is_long = planned
        time.sleep(delay)
        began = fault(self._environment, is_long)
        self.injections.append(Injection(kind, began, now()))

    def _are_signals_settled(self) -> bool:
        return all(
            signal["status"]["phase"] != "Pending" for signal in self._environment.namespace.list("WorkflowSignal")
        )

    def _wait_for(self, condition: Callable[[], bool]) -> None:
        """Gives up once no call has come for a long time. The checks then say what is stuck."""
        since = now()
        while not condition():
            latest = max([since, *(call.began for call in self._environment.service.calls[-1:])])
            if now() - latest > _QUIET_SECONDS * 1000:
                return
            time.sleep(1)
