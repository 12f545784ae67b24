"""Steps with `forEach`, and ways to drive their items."""

from stepwell.engine.state.reports import Success
from tests.support.engine import Run, step

LIST = {"list": {}}


def each(name="a", **fields):
    return step(name, **{"forEach": "{{ input.list }}", **fields})


def over(values, *steps, **spec):
    """A run whose `input.list` is `values`."""
    return Run(*(steps or [each()]), input=LIST, given={"list": values}, **spec)


def items(*indexes, of="a"):
    return [f"{of}[{index}]" for index in indexes]


def succeed_running(run, output=lambda name: name):
    return run.decide(*(run.report(name, Success(output(name))) for name in run.running))


def finish(run, output=lambda name: name):
    """Let every attempt succeed and every timer fire. Returns the attempts' steps in the order they began."""
    begun = []
    while not run.state.end:
        begun += run.running
        succeed_running(run, output) if run.running else run.wake()
    return begun


def counts(run, name="a"):
    """Total, running, succeeded and failed, as the status shows them."""
    shown = run.status["steps"][name]["items"]
    return tuple(shown[field] for field in ("total", "running", "succeeded", "failed"))
