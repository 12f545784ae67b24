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
    requests: list = field(default_factory=list)
    """Each is a time in seconds, a verb, a name and perhaps a spec."""


def draw_scenario(rng):
    scenario = _any_workflow(rng)
    return _cancelled_jobs(rng) if rng.random() < 0.05 else scenario


def _cancelled_jobs(rng):
    """Runs that are cancelled one after another, so that a change of leader often comes while their Pods stop."""
    steps = [{"name": f"s{n}", **_work(rng, "job"), "with": {"seconds": 120}} for n in (0, 1)]
    steps = [step | {"after": [], "next": [], "continueOnError": False} for step in steps]
    main = _graph(rng, 0, []) | {"steps": steps, "start": ["s0", "s1"]}
    requests = []
    for n in range(3):
        requests.append((5 * n, "submit", f"run{n}", {"workflow": "main"}))
        requests.append((5 * n + 2, "edit", f"run{n}", {"cancel": True}))
    return Scenario({"main": main}, requests)


def _any_workflow(rng):
    scenario = Scenario()
    if rng.random() < 0.3:
        main = {"program": "tree", "input": {"trees": {}}, "serviceAccountName": ACCOUNT, "finally": _finally(rng)}
    else:
        main = _graph(rng, rng.randint(1, 6), ["action"] * 5 + ["job", "job", "sleep", "signal", "workflow"])
    if rng.random() < 0.1:
        main["timeout"] = rng.choice(["1s", "5s", "1m"])
    if rng.random() < 0.3:
        main["concurrency"] = {
            "limit": rng.randint(1, 2),
            "policy": rng.choice(["Queue", "Queue", "Skip", "Replace"]),
        }
    scenario.workflows["main"] = main
    if "program" in main or any("workflow" in step for step in main["steps"]):
        scenario.workflows["child"] = _graph(rng, rng.randint(1, 2), ["action", "action", "job"])
    for number in range(rng.choice([2, 3, 3] if "concurrency" in main else [1, 1, 2])):
        scenario.requests += _requests_for(rng, f"run{number}", main)
    if rng.random() < 0.15:
        scenario.requests.append((_moment(rng), "apply", "main", main | {"description": "edited"}))
    if rng.random() < 0.05:
        scenario.requests.append((_moment(rng), "plant", "damaged"))
    # No step waits for these, since the model cannot know which run will hold the key.
    for _ in range(rng.choice([0, 1, 3]) if "concurrency" in main else 0):
        scenario.requests.append((_moment(rng), "send", "", {"name": "aside", "workflow": "main"}))
    scenario.requests.sort(key=lambda request: request[0])
    return scenario


def _moment(rng):
    return round(rng.random() * rng.choice([0.1, 1, 5, 15]), 3)


def _requests_for(rng, name, workflow):
    spec, messages = {"workflow": "main"}, []
    if "program" in workflow:
        spec["input"] = {"trees": _trees(rng, messages)}
    else:
        waits = (step for step in workflow["steps"] if "signal" in step)
        messages = [{"name": step["name"], "payload": step["name"]} for step in waits if is_sent(step)]

    def begin(at):
        times = sorted(at + _moment(rng) for _ in messages)
        return [(at, "submit", name, spec), *((t, "send", name, each) for t, each in zip(times, messages, strict=True))]

    requests = begin(created_at := _moment(rng) / 5)
    if rng.random() < 0.2:
        requests.append((created_at + _moment(rng), "edit", name, {"cancel": True}))
    if rng.random() < 0.2:
        requests.append((paused := created_at + _moment(rng), "edit", name, {"suspend": True}))
        requests.append((paused + _moment(rng), "edit", name, {"suspend": False}))
    if rng.random() < 0.1:
        requests.append((gone := created_at + _moment(rng), "delete", name))
        if "steps" in workflow:
            requests += begin(gone + _moment(rng) / 5)
    return requests


def is_sent(step):
    return not step["name"].endswith("x")


def _behaviour(rng, kind):
    """See `behaviour.ending`."""
    given = {"seconds": rng.choice([0, 0, 0.01, 0.3, 2, 8])}
    if rng.random() < 0.25:
        given |= {"fail": rng.choice([1, 1, 1, 2]), "how": rng.choice(["error", "garble"] * 2 + ["raise", "hang"])}
    if rng.random() < 0.15:
        given["size"] = BIG
    if rng.random() < 0.1:
        given["evictions" if kind == "job" else "deferrals"] = 1
    return given


def _retry(rng):
    return {"maxAttempts": rng.choice([1, 2, 2, 3]), "backoff": {"initial": rng.choice(["10ms", "2s"])}}


def _work(rng, kind):
    what = {"job": JOB} if kind == "job" else {"action": "work"}
    return what | {"with": _behaviour(rng, kind), "retry": _retry(rng), "timeout": STEP_TIMEOUT}


def _finally(rng):
    return [{"name": f"f{n}", **_work(rng, "action")} for n in range(rng.choice([0, 0, 0, 1, 2]))]


def _graph(rng, size, kinds):
    steps = [_step(rng, f"s{n}", rng.choice(kinds)) for n in range(size)]
    names = [step["name"] for step in steps]
    for n, step in enumerate(steps):
        earlier = rng.sample(steps[:n], min(n, rng.choice([0, 1, 1, 2])))
        step["after"] = [each["name"] for each in earlier]
        step["next"] = _routes(rng, [*names[n + 1 :], "end"])
        if earlier and "with" in step and not ("forEach" in earlier[0] and "size" in earlier[0]["with"]):
            step["with"]["saw"] = f"{{{{ steps.{earlier[0]['name']}.output }}}}"
    routed_to = {name for step in steps for route in step["next"] for name in route["to"]}
    return {
        "steps": steps,
        "start": [step["name"] for step in steps if not step["after"] and step["name"] not in routed_to],
        "finally": _finally(rng),
        "output": {s["name"]: f"{{{{ steps.{s['name']}.output }}}}" for s in steps[-2:] if "forEach" not in s},
        "serviceAccountName": ACCOUNT,
    }


def _routes(rng, targets):
    def route(event, **condition):
        return {"event": event, "to": rng.sample(targets, rng.randint(1, min(2, len(targets)))), **condition}

    routes = [route("ok", when=rng.choice(["true", "false"]))] if rng.random() < 0.2 else []
    routes += [route("ok")] if rng.random() < (0.9 if routes else 0.2) else []
    return routes + ([route("error")] if rng.random() < 0.25 else [])


def _step(rng, name, kind):
    step = {"name": name, "continueOnError": rng.random() < 0.2}
    if rng.random() < 0.05:
        step["when"] = "false"
    if rng.random() < 0.3:
        step["compensate"] = _work(rng, rng.choice(["action", "action", "job"]))
    if kind == "sleep":
        return step | {"sleep": rng.choice(["50ms", "3s", "90s"])}
    if kind == "signal":
        return step | {"name": name + "x" * (rng.random() < 0.15), "signal": {}, "timeout": SIGNAL_TIMEOUT}
    if kind == "workflow":
        return step | {"workflow": {"name": "child"}, "retry": _retry(rng)}
    step |= _work(rng, kind)
    if rng.random() < 0.2:
        step["concurrency"] = {"key": (key := rng.choice(["one", "one", "two"])), "limit": 1 + (key == "two")}
    if rng.random() < 0.15:
        length = rng.choice([0, 2, 2, 3, 3, 3, 4, 10])
        step |= {"forEach": list(range(length)), "parallelism": rng.choice([1, 2, 100])}
        if length == 10 and rng.random() < 0.15:  # Wide enough for its reports to be gathered.
            step |= {"forEach": list(range(40)), "parallelism": 100}
        step["with"]["item"] = "{{ item }}"
    return step


def _trees(rng, messages):
    """One for each history of the program: it continues as new between them."""
    names = (f"n{n}" for n in range(1000))

    def leaf():
        kind = rng.choice(["action"] * 4 + ["job", "workflow", "sleep", "signal", "effect", "publish"])
        node = {"kind": kind, "name": next(names)}
        if kind == "signal":
            messages.append({"name": node["name"], "payload": node["name"]})
        elif kind in ("action", "job"):
            node |= {"with": _behaviour(rng, kind), "retry": _retry(rng)}
            node |= {"undo": rng.random() < 0.3, "caught": rng.random() < 0.7}
        return node

    def tree(depth):
        if not depth or rng.random() < 0.5:
            return leaf()
        return {"kind": rng.choice(["sequence", "parallel"]), "parts": [tree(depth - 1), tree(depth - 1)]}

    def receive():
        name = next(names)
        for n in range(rng.randint(1, 4)):
            is_update = rng.random() < 0.5
            payload = -1 if is_update and rng.random() < 0.2 else n
            messages.append({"name": f"{name}-add", "payload": payload, "update": is_update})
        messages.append({"name": f"{name}-stop"})
        return {"kind": "receive", "name": name}

    def history():
        parts = [receive() if rng.random() < 0.25 else tree(2) for _ in range(rng.randint(1, 2))]
        return {"kind": "sequence", "parts": parts}

    return [history() for _ in range(rng.choice([1, 1, 2]))]
