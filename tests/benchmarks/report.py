"""What was measured, as Markdown."""

import sys

_PROCESSES = ("Operator", "DBOS", "API server", "etcd", "Postgres", "Controllers", "Node", "Service", "Client")


class WrongResultError(Exception):
    """The work was not done as it should be, so its time means nothing."""


def require(condition, complaint):
    if not condition:
        raise WrongResultError(complaint)


def say(progress):
    print(progress, file=sys.stderr, flush=True)


def figure(number):
    return f"{number:,.{0 if abs(number) >= 100 else 1 if abs(number) >= 10 else 2}f}"


class Table:
    def __init__(self, *heads):
        self._heads, self._rows = heads, []

    def add(self, *cells):
        self._rows.append(cells)

    def __str__(self):
        rows = [self._heads, ["---"] * len(self._heads), *self._rows] if self._rows else []
        return "\n".join(f"| {' | '.join(row)} |" for row in rows)


class Report:
    def __init__(self):
        self._targets = Table("Work", "Stepwell", "Baseline", "Ratio", "Target", "Verdict")
        self._costs = Table("CPU time (ms)", "Side", *_PROCESSES, "Operator's writes")
        self._rounds = Table("Rounds", "Side", "Each round")
        self.tables = [self._targets, self._costs, self._rounds]
        self.faults = []

    def compare(self, work, unit, ours, baseline, theirs, *, at_most=None, at_least=None):
        ratio = ours / theirs
        target = f"at most {at_most:g} x" if at_most else f"at least {at_least:g} x"
        is_met = ratio <= at_most if at_most else ratio >= at_least
        self._add(
            work, f"{figure(ours)} {unit}", f"{baseline}: {figure(theirs)} {unit}", f"{ratio:.2f}", target, is_met
        )

    def limit(self, work, unit, ours, at_most):
        self._add(work, f"{figure(ours)} {unit}", "", "", f"at most {at_most:g} {unit}", ours <= at_most)

    def cost(self, work, side, seconds, writes, units):
        times = (figure(seconds[name] * 1000 / units) if name in seconds else "" for name in _PROCESSES)
        self._costs.add(work, side, *times, figure(writes / units) if writes else "")

    def rounds(self, work, side, figures):
        self._rounds.add(work, side, "; ".join(map(figure, figures)))

    def _add(self, *cells):
        *cells, is_met = cells
        self._targets.add(*cells, "met" if is_met else "**missed**")
        say("  " + ", ".join(filter(None, cells)))

    def __str__(self):
        return "\n\n".join(filter(None, map(str, self.tables)))
