"""Starts the runs in waves, and strikes each wave while it is in flight."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from random import Random

from tests.chaos.cases import Case
from tests.chaos.environment import Stage
from tests.chaos.faults import CONTROL, DATABASE, Fault, Strike
from tests.chaos.service import now
from tests.chaos.users import Users

_LENGTHS = (True, False, True)
"""Each kind of fault comes once for each of these, which says whether it is long."""
_QUIET_SECONDS = 90
_ENDINGS = "SELECT count(*) FROM stepwell.events WHERE type = 'RunFinished'"

Blow = tuple[str, Fault, bool]


def _blows(faults: dict[str, Fault]) -> list[Blow]:
    return [(kind, fault, is_long) for kind, fault in faults.items() for is_long in _LENGTHS]


class Storm:
    def __init__(self, stage: Stage, say: Callable[[str], None]) -> None:
        self._stage, self._say = stage, say
        self.strikes: list[Strike] = []
        self.users = Users(stage, self.strikes)

    def run(self, cases: list[Case], random: Random) -> None:
        control = _blows(CONTROL)
        database: list[Blow | None] = [*_blows(DATABASE)]
        database += [None] * (len(control) - len(database))
        random.shuffle(control)
        random.shuffle(database)
        with ThreadPoolExecutor(1) as beside:
            for number, (blow, other) in enumerate(zip(control, database, strict=True)):
                wave = cases[number :: len(control)]
                seconds = self.users.begin(wave)
                self._say(f"Wave {number + 1} of {len(control)}: {blow[0]}{f', {other[0]}' if other else ''}")
                outage = other and beside.submit(self._strike, other, seconds * random.uniform(0.1, 0.4))
                self._strike(blow, seconds * random.uniform(0.5, 1))
                if outage:
                    outage.result()
                self._wait_for(partial(self.users.has_at_most_unfinished, len(wave) // 2))
        self._say("Waiting for the last runs, and for the mirror")
        self._wait_for(lambda: self.users.are_done() and self.users.has_at_most_unfinished(0))
        runs = len(self._stage.namespace.list("WorkflowRun"))
        self._wait_for(lambda: self._stage.tables.select(_ENDINGS)[0]["count"] >= runs)
        self._wait_for(self._are_signals_settled)

    def _strike(self, blow: Blow, delay: float) -> None:
        kind, fault, is_long = blow
        time.sleep(delay)
        began = fault(self._stage, is_long)
        self.strikes.append(Strike(kind, began, now()))

    def _are_signals_settled(self) -> bool:
        return all(signal["status"]["phase"] != "Pending" for signal in self._stage.namespace.list("WorkflowSignal"))

    def _wait_for(self, condition: Callable[[], bool]) -> None:
        """Gives up once no call has come for a long time. The checks then say what is stuck."""
        since = now()
        while not condition():
            latest = max([since, *(call.began for call in self._stage.service.calls[-1:])])
            if now() - latest > _QUIET_SECONDS * 1000:
                return
            time.sleep(1)
