"""The Workflows of the mix. Each call adds one to the number that it is given, so an output shows the whole path."""

from stepwell.api.values import Object
from tests.support.steps import action, chain, gate, job, retry, undone_by, unnamed, wait_for

LIMIT = 2
"""Of both concurrency keys."""
ITEMS = 8
REFUSALS = 2
SLEEP_SECONDS = 3
APPROVERS = ("first-approver", "second-approver")

_JOB_SCRIPT = """curl --fail --silent --show-error --noproxy '*' --data "$STEPWELL_INPUT" \
  --header "Idempotency-Key: $STEPWELL_IDEMPOTENCY_KEY" --header "Attempt: $STEPWELL_ATTEMPT" \
  --header "Job: $JOB" "$URL" > "$STEPWELL_OUTPUT"
"""


def _body(label: str, n: str, **more: object) -> Object:
    return {"run": "{{ run.name }}", "label": label, "n": f"{{{{ {n} }}}}", "hold": "{{ input.hold }}", **more}


def _result(step: str) -> str:
    return f"steps.{step}.output.json.n"


def _spec(steps: list[Object], output: str, **fields: object) -> Object:
    return {"steps": steps, "output": {"n": f"{{{{ {output} }}}}"}, **fields}


def workflows(url: str) -> dict[str, Object]:
    """Their specs, by name."""

    def call(name: str, n: str = "input.n", **more: object) -> Object:
        step: Object = action(name, "http", {"method": "POST", "url": url, "json": _body(name, n) | more})
        return step

    def calls(*names: str) -> list[Object]:
        return [call(name, n) for name, n in zip(names, ["input.n", *map(_result, names)], strict=False)]

    def saga(last: Object) -> Object:
        done = [undone_by(step, call(f"undo-{step['name']}")) for step in calls("a", "b")]
        return {"steps": chain(*done, last), "finally": [call("tidy")]}

    each = call("each", "item", label="each-{{ index }}") | {"forEach": "{{ input.items }}", "parallelism": 4}
    job_uid = {"fieldRef": {"fieldPath": "metadata.labels['batch.kubernetes.io/controller-uid']"}}
    env = [{"name": "URL", "value": url}, {"name": "JOB", "valueFrom": job_uid}]
    work = job(_JOB_SCRIPT, env=env) | {"with": _body("work", _result("a"), hold=3)}
    review = gate(approvers={"users": APPROVERS}, quorum=len(APPROVERS), notify=unnamed(call("ask")))
    child = {"name": "child", "workflow": {"name": "chain"}, "with": {"n": "{{ input.n }}", "hold": "{{ input.hold }}"}}
    payloads = "[steps.first.output, steps.second.output, steps.third.output]"
    specs = {
        "chain": _spec(chain(*calls("a", "b", "c", "d")), _result("d")),
        "retries": _spec([call("a", refusals=REFUSALS) | {"retry": retry(REFUSALS + 1, "300ms")}], _result("a")),
        "fan": _spec([each], "steps.each.output.map(reply, reply.json.n)"),
        "job": _spec(chain(call("a"), work, call("b", "steps.work.output.n")), _result("b")),
        "sleep": _spec(
            chain(call("a"), {"name": "nap", "sleep": f"{SLEEP_SECONDS}s"}, call("b", _result("a"))), _result("b")
        ),
        "signals": _spec(
            chain(wait_for("first", "go"), call("a"), wait_for("second", "go"), call("b"), wait_for("third", "go")),
            payloads,
        ),
        "approval": _spec(chain(review, call("a")), "steps.review.output.by.map(vote, vote.actor)"),
        "failing-saga": saga(action("give-up", "fail", {"message": "on purpose"})),
        "cancelled-saga": saga(call("stuck", hold=240)),
        "parent": _spec(chain(child, call("a", "steps.child.output.n")), _result("a")),
        "run-key": _spec(chain(*calls("a", "b")), _result("b"), concurrency={"key": "runs", "limit": LIMIT}),
        "step-key": _spec([call("a") | {"concurrency": {"key": "steps", "limit": LIMIT}}], _result("a")),
        "account": {"program": "account"},
    }
    inputs = {
        "n": {"type": "integer"},
        "hold": {"type": "number"},
        "items": {"type": "array", "optional": True},
        "url": {"type": "string", "default": url},
    }
    return {name: spec | {"input": inputs} for name, spec in specs.items()}
