"""What the docs say that a run comes to. It knows nothing of time, order or faults, and imports nothing of Stepwell."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from tests.simulation.behaviour import ending, output
from tests.simulation.scenario import is_sent


class Step(NamedTuple):
    phase: str
    output: Any = None
    attempts: int | None = None
    """None if the model does not say."""


@dataclass
class Expected:
    """What happens if nobody stops the run. One that fails may end before it has done all of `steps`."""

    steps: dict = field(default_factory=dict)
    output: Any = None
    fails: bool = False
    undo: dict = field(default_factory=dict)
    """How each step's compensation would go."""
    last: dict = field(default_factory=dict)
    """The steps of `finally`."""

    @property
    def succeeds(self):
        return not self.fails and all(step.phase == "Succeeded" for step in self.last.values())


def expect(workflows, spec, messages=()):
    """`messages` are the specs of the signals sent to the run, in order, without the updates that it turned away."""
    workflow = workflows[spec["workflow"]]
    expected = Expected(last={step["name"]: _work(step, step["with"]) for step in workflow["finally"]})
    if "program" in workflow:
        _program(workflows, spec["input"]["trees"], messages, expected)
    else:
        _graph(workflows, workflow, expected)
    return expected


def _work(step, given, is_compensation=False):
    last = step["retry"]["maxAttempts"] + given.get("evictions", 0)
    for attempt in range(1, last + 1):
        how = ending(given, attempt)
        if how == "ok":
            return Step("Succeeded", output(given), attempt)
        if how == "garble" and is_compensation:
            return Step("Succeeded", None, attempt)
        if how == "garble" and "job" not in (*step, step.get("kind")):
            return Step("Failed", None, attempt)
    return Step("Failed", None, last)


def did_work(workflows, given, attempts):
    """Whether a step that did not succeed is undone, after that many attempts have ended. A child has no `given`."""
    if given is None:
        return attempts > 0 and not expect(workflows, {"workflow": "child"}).fails
    return any(ending(given, attempt) == "garble" for attempt in range(1, attempts + 1))


def _child(workflows, attempts):
    child = expect(workflows, {"workflow": "child"})
    return Step("Succeeded", child.output, 1) if child.succeeds else Step("Failed", None, attempts)


def _graph(workflows, workflow, expected):
    routed_to = {name for step in workflow["steps"] for route in step["next"] for name in route["to"]}
    passed, chosen = set(), set()
    for step in workflow["steps"]:
        name = step["name"]
        if name in routed_to - chosen or not passed.issuperset(step["after"]):
            expected.steps[name] = Step("Skipped")
            continue
        result = expected.steps[name] = Step("Skipped") if "when" in step else _result(workflows, step, expected)
        if "compensate" in step:
            expected.undo[name] = _work(step["compensate"], step["compensate"]["with"], is_compensation=True)
        onward = [route for route in step["next"] if route["event"] == "ok"]
        matching = [route for route in onward if route.get("when") != "false"]
        handlers = [route for route in step["next"] if route["event"] == "error"]
        if result.phase == "Failed" and handlers:
            chosen.update(handlers[0]["to"])
        elif result.phase == "Failed" and not step["continueOnError"]:
            expected.fails = True
        else:
            expected.fails |= result.phase == "Succeeded" and bool(onward) and not matching
            passed.add(name)
            chosen.update(matching[0]["to"] if matching else ())
    expected.output = {name: expected.steps[name].output for name in workflow["output"]}


def _result(workflows, step, expected):
    if "sleep" in step:
        return Step("Succeeded")
    if "signal" in step:
        return Step("Succeeded", step["name"]) if is_sent(step) else Step("Failed")
    if "workflow" in step:
        return _child(workflows, step["retry"]["maxAttempts"])
    given = step["with"] | ({"saw": expected.steps[step["after"][0]].output} if "saw" in step["with"] else {})
    if "forEach" not in step:
        return _work(step, given)
    items = [_work(step, given | {"item": item}) for item in step["forEach"]]
    phase = "Succeeded" if all(item.phase == "Succeeded" for item in items) else "Failed"
    return Step(phase, [item.output for item in items])


class _UncaughtError(Exception):
    pass


def _program(workflows, trees, messages, expected):
    def value(node, saw):
        match node["kind"]:
            case "sequence":
                for part in node["parts"]:
                    saw = [value(part, saw), saw]
                return saw
            case "parallel":
                return [value(part, saw) for part in node["parts"]]
            case "action" | "job":
                result = _work(node, node["with"] | {"saw": saw})
                if result.phase == "Failed" and not node["caught"]:
                    raise _UncaughtError
                return result.output and result.output[:8]
            case "workflow":
                return _child(workflows, 1).phase
            case "receive":
                return [each["payload"] for each in messages if each["name"] == f"{node['name']}-add"]
            case _:
                return node["name"]

    try:
        expected.output = {"result": [value(tree, None) for tree in trees][-1]}
    except _UncaughtError:
        expected.fails = True
