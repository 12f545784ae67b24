"""Short ways to write steps. Jobs use only what busybox has, so that they mean the same on a real kubelet."""

from itertools import pairwise

IMAGE = "busybox:1.37"
# Exiting with 0 checks that a stopped Job is no success.
FOR_EVER = "trap 'exit 0' TERM; sleep 600 & wait"


def action(name, kind, given=None, **fields):
    return {"name": name, "action": kind, "with": given or {}, **fields}


def constant(name="note", **output):
    return action(name, "set", output)


def call(name, endpoint, **fields):
    # The client sends a GET again when its connection drops, and a POST never.
    return action(name, "http", {"method": "POST", "url": endpoint.url}, **fields)


def job(script=None, name="work", **fields):
    return {"name": name, "job": {"image": IMAGE, **({"script": script} if script else {}), **fields}}


def gated_job(script, name="work"):
    """Its Pod waits for `Run.ungate`, so the operator needs a long --job-pending-grace."""
    return job(script, name, podTemplate={"spec": {"schedulingGates": [{"name": "stepwell.dev/test"}]}})


def wait_for(name, signal=None, **fields):
    return {"name": name, "signal": {"name": signal or name}, **fields}


def gate(name="review", **approval):
    return {"name": name, "approval": approval}


def undone_by(step, compensation):
    return step | {"compensate": unnamed(compensation)}


def unnamed(step):
    """As a compensation or a notification is written."""
    return {key: value for key, value in step.items() if key != "name"}


def container(name, script):
    return {"name": name, "image": IMAGE, "command": ["sh", "-c", script]}


def chain(*steps):
    return [steps[0], *(step | {"after": [before["name"]]} for before, step in pairwise(steps))]


def retry(attempts, pause="10ms"):
    return {"maxAttempts": attempts, "backoff": {"initial": pause, "jitter": 0}}
