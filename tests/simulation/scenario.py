"""What users do in one seed: the Workflows that they apply, and each thing that they ask for. All is plain data."""

from dataclasses import dataclass, field

BIG = 18_000
"""An output of this size moves to a blob."""
ACCOUNT = "runner"
JOB = {"image": "worker"}
# Longer than all of a seed's outages together, so that only work which hangs times out.
STEP_TIMEOUT = "40m"
# Shorter than an outage. Signals are sent within a minute, and must count however late they are seen.
SIGNAL_TIMEOUT = "2m"


@dataclass
class Scenario:
    workflows: dict = field(default_factory=dict)
    deeds: list = field(default_factory=list)
    """Each is a time in seconds, a verb, a name and perhaps a spec."""


def draw_scenario(chance):
    scenario = Scenario()
    if chance.random() < 0.3:
        main = {"program": "tree", "input": {"trees": {}}, "serviceAccountName": ACCOUNT, "finally": _finally(chance)}
    else:
        main = _graph(chance, chance.randint(1, 6), ["action"] * 5 + ["job", "job", "sleep", "signal", "workflow"])
    if chance.random() < 0.1:
        main["timeout"] = chance.choice(["1s", "5s", "1m"])
    if chance.random() < 0.3:
        main["concurrency"] = {
            "limit": chance.randint(1, 2),
            "policy": chance.choice(["Queue", "Queue", "Skip", "Replace"]),
        }
    scenario.workflows["main"] = main
    if "program" in main or any("workflow" in step for step in main["steps"]):
        scenario.workflows["child"] = _graph(chance, chance.randint(1, 2), ["action", "action", "job"])
    for number in range(chance.choice([2, 3, 3] if "concurrency" in main else [1, 1, 2])):
        scenario.deeds += _life(chance, f"run{number}", main)
    if chance.random() < 0.15:
        scenario.deeds.append((_moment(chance), "apply", "main", main | {"description": "edited"}))
    if chance.random() < 0.05:
        scenario.deeds.append((_moment(chance), "plant", "damaged"))
    # No step waits for these, since the model cannot know which run will hold the key.
    for _ in range(chance.choice([0, 1, 3]) if "concurrency" in main else 0):
        scenario.deeds.append((_moment(chance), "send", "", {"name": "aside", "workflow": "main"}))
    scenario.deeds.sort(key=lambda deed: deed[0])
    return scenario


def _moment(chance):
    return round(chance.random() * chance.choice([0.1, 1, 5, 15]), 3)


def _life(chance, name, workflow):
    spec, messages = {"workflow": "main"}, []
    if "program" in workflow:
        spec["input"] = {"trees": _trees(chance, messages)}
    else:
        waits = (step for step in workflow["steps"] if "signal" in step)
        messages = [{"name": step["name"], "payload": step["name"]} for step in waits if is_sent(step)]

    def begin(at):
        times = sorted(at + _moment(chance) for _ in messages)
        return [(at, "submit", name, spec), *((t, "send", name, each) for t, each in zip(times, messages, strict=True))]

    deeds = begin(born := _moment(chance) / 5)
    if chance.random() < 0.2:
        deeds.append((born + _moment(chance), "edit", name, {"cancel": True}))
    if chance.random() < 0.2:
        deeds.append((paused := born + _moment(chance), "edit", name, {"suspend": True}))
        deeds.append((paused + _moment(chance), "edit", name, {"suspend": False}))
    if chance.random() < 0.1:
        deeds.append((gone := born + _moment(chance), "delete", name))
        if "steps" in workflow:
            deeds += begin(gone + _moment(chance) / 5)
    return deeds


def is_sent(step):
    return not step["name"].endswith("x")


def _behaviour(chance, kind):
    """See `behaviour.ending`."""
    given = {"seconds": chance.choice([0, 0, 0.01, 0.3, 2, 8])}
    if chance.random() < 0.25:
        given |= {"fail": chance.choice([1, 1, 1, 2]), "how": chance.choice(["error"] * 4 + ["raise", "hang"])}
    if chance.random() < 0.15:
        given["size"] = BIG
    if chance.random() < 0.1:
        given["evictions" if kind == "job" else "deferrals"] = 1
    return given


def _retry(chance):
    return {"maxAttempts": chance.choice([1, 2, 2, 3]), "backoff": {"initial": chance.choice(["10ms", "2s"])}}


def _work(chance, kind):
    what = {"job": JOB} if kind == "job" else {"action": "work"}
    return what | {"with": _behaviour(chance, kind), "retry": _retry(chance), "timeout": STEP_TIMEOUT}


def _finally(chance):
    return [{"name": f"f{n}", **_work(chance, "action")} for n in range(chance.choice([0, 0, 0, 1, 2]))]


def _graph(chance, size, kinds):
    steps = [_step(chance, f"s{n}", chance.choice(kinds)) for n in range(size)]
    names = [step["name"] for step in steps]
    for n, step in enumerate(steps):
        earlier = chance.sample(steps[:n], min(n, chance.choice([0, 1, 1, 2])))
        step["after"] = [each["name"] for each in earlier]
        step["next"] = _routes(chance, [*names[n + 1 :], "end"])
        if earlier and "with" in step and not ("forEach" in earlier[0] and "size" in earlier[0]["with"]):
            step["with"]["saw"] = f"{{{{ steps.{earlier[0]['name']}.output }}}}"
    routed_to = {name for step in steps for route in step["next"] for name in route["to"]}
    return {
        "steps": steps,
        "start": [step["name"] for step in steps if not step["after"] and step["name"] not in routed_to],
        "finally": _finally(chance),
        "output": {s["name"]: f"{{{{ steps.{s['name']}.output }}}}" for s in steps[-2:] if "forEach" not in s},
        "serviceAccountName": ACCOUNT,
    }


def _routes(chance, targets):
    def route(event, **condition):
        return {"event": event, "to": chance.sample(targets, chance.randint(1, min(2, len(targets)))), **condition}

    routes = [route("ok", when=chance.choice(["true", "false"]))] if chance.random() < 0.2 else []
    routes += [route("ok")] if chance.random() < (0.9 if routes else 0.2) else []
    return routes + ([route("error")] if chance.random() < 0.25 else [])


def _step(chance, name, kind):
    step = {"name": name, "continueOnError": chance.random() < 0.2}
    if chance.random() < 0.05:
        step["when"] = "false"
    if chance.random() < 0.3:
        step["compensate"] = _work(chance, chance.choice(["action", "action", "job"]))
    if kind == "sleep":
        return step | {"sleep": chance.choice(["50ms", "3s", "90s"])}
    if kind == "signal":
        return step | {"name": name + "x" * (chance.random() < 0.15), "signal": {}, "timeout": SIGNAL_TIMEOUT}
    if kind == "workflow":
        return step | {"workflow": {"name": "child"}, "retry": _retry(chance)}
    step |= _work(chance, kind)
    if chance.random() < 0.2:
        step["concurrency"] = {"key": (key := chance.choice(["one", "one", "two"])), "limit": 1 + (key == "two")}
    if chance.random() < 0.15:
        length = chance.choice([0, 2, 2, 3, 3, 3, 4, 10])
        step |= {"forEach": list(range(length)), "parallelism": chance.choice([1, 2, 100])}
        if length == 10 and chance.random() < 0.15:  # Wide enough for its reports to be gathered.
            step |= {"forEach": list(range(40)), "parallelism": 100}
        step["with"]["item"] = "{{ item }}"
    return step


def _trees(chance, messages):
    """One for each history of the program: it continues as new between them."""
    names = (f"n{n}" for n in range(1000))

    def leaf():
        kind = chance.choice(["action"] * 4 + ["job", "workflow", "sleep", "signal", "effect", "publish"])
        node = {"kind": kind, "name": next(names)}
        if kind == "signal":
            messages.append({"name": node["name"], "payload": node["name"]})
        elif kind in ("action", "job"):
            node |= {"with": _behaviour(chance, kind), "retry": _retry(chance)}
            node |= {"undo": chance.random() < 0.3, "caught": chance.random() < 0.7}
        return node

    def tree(depth):
        if not depth or chance.random() < 0.5:
            return leaf()
        return {"kind": chance.choice(["sequence", "parallel"]), "parts": [tree(depth - 1), tree(depth - 1)]}

    def receive():
        name = next(names)
        for n in range(chance.randint(1, 4)):
            is_update = chance.random() < 0.5
            payload = -1 if is_update and chance.random() < 0.2 else n
            messages.append({"name": f"{name}-add", "payload": payload, "update": is_update})
        messages.append({"name": f"{name}-stop"})
        return {"kind": "receive", "name": name}

    def history():
        parts = [receive() if chance.random() < 0.25 else tree(2) for _ in range(chance.randint(1, 2))]
        return {"kind": "sequence", "parts": parts}

    return [history() for _ in range(chance.choice([1, 1, 2]))]
