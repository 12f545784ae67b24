"""One test's namespace, and the runs in it."""

import asyncio
import copy
import itertools
import json
from functools import partial

from hack.release import APPROVER_ROLE
from stepwell.runtime.storage.ledger import Ledger
from tests.support.api import RefusedError, path_of, typed
from tests.support.waiting import until


class Namespace:
    def __init__(self, api, labels=None):
        self.api = api
        metadata = {"generateName": "stepwell-test-", "labels": labels or {}}
        self.name = api.call("POST", path_of("Namespace"), {"metadata": metadata})["metadata"]["name"]
        self._numbers = itertools.count(1)
        self._watches = []
        until(lambda: self.get("ServiceAccount", "default"), "the default service account")

    def as_user(self, name, rights=None, groups=()):
        """This namespace, for a user who gains rights in it, such as {"jobs.batch": "get", "secrets:api": "get"}."""
        user = copy.copy(self)
        user.api = self.api.as_user(name, groups)
        for target, verbs in (rights or {}).items():
            resource, _, only = target.partition(":")
            role = f"granted-{next(self._numbers)}"
            self.create("Role", role, rules=[_rule(resource, verbs.split(), only)])
            subjects = [{"kind": "User", "name": name}]
            self.create("RoleBinding", role, roleRef={"kind": "Role", "name": role}, subjects=subjects)
            for verb in verbs.split():
                until(
                    partial(user.api.may, verb, resource, self.name, only), f"{name} to be allowed to {verb} {target}"
                )
        return user

    def as_approver(self, name, groups=()):
        """The same, for a user who holds the chart's approver role in it."""
        role, subjects = {"kind": "ClusterRole", "name": APPROVER_ROLE}, [{"kind": "User", "name": name}]
        self.create("RoleBinding", f"granted-{next(self._numbers)}", roleRef=role, subjects=subjects)
        user = self.as_user(name, groups=groups)
        until(lambda: user.api.may("create", "workflowsignals.stepwell.dev", self.name), f"{name} to be an approver")
        return user

    def create(self, kind, name, labels=None, **fields):
        resource = typed(kind, {"metadata": {"name": name, "labels": labels or {}}, **fields})
        return self.api.call("POST", path_of(kind, self.name), resource, fieldValidation="Strict")

    def get(self, kind, name):
        try:
            return self.api.call("GET", path_of(kind, self.name, name))
        except RefusedError as error:
            if error.status != 404:
                raise
            return None

    def list(self, kind, labels=""):
        return self.api.call("GET", path_of(kind, self.name), labelSelector=labels)["items"]

    def patch(self, kind, name, change):
        """A dict is a merge patch, and a list a JSON Patch."""
        return self.api.call("PATCH", path_of(kind, self.name, name), change)

    def delete(self, kind, name, **options):
        self.api.call("DELETE", path_of(kind, self.name, name), {"propagationPolicy": "Background", **options})

    def wait_until_gone(self, kind, name):
        until(lambda: self.get(kind, name) is None, f"{kind} {name} to go")

    def watch(self, kind):
        self._watches.append(self.api.watch(path_of(kind, self.name)))
        return self._watches[-1]

    def kubectl(self, *arguments, **options):
        return self.api.kubectl(f"--namespace={self.name}", *arguments, **options)

    def define(self, name, *steps, labels=None, **spec):
        return self.create("Workflow", name, labels, spec={"steps": steps, **spec})

    def checked(self, name):
        """A Workflow's status, once that is about its latest edit."""

        def current_status():
            workflow = self.get("Workflow", name)
            status = workflow.get("status", {})
            return status.get("observedGeneration") == workflow["metadata"]["generation"] and status

        return until(current_status, f"the status of Workflow {name}")

    def start(self, workflow, name=None, labels=None, **spec):
        name = name or f"{workflow}-{next(self._numbers)}"
        return Run(self, self.create("WorkflowRun", name, labels, spec={"workflow": workflow, **spec}))

    def run(self, *steps, name=None, **spec):
        """Define a Workflow, and start a run of the same name."""
        name = name or f"run-{next(self._numbers)}"
        self.define(name, *steps, **spec)
        return self.start(name, name)

    def send(self, run, name, **spec):
        """Signal the run of that name."""
        # The names count down, so that a list, which is sorted by name, is not in the order of sending.
        own_name = f"signal-{9999 - next(self._numbers)}"
        self.create("WorkflowSignal", own_name, spec={"run": run, "name": name, **spec})
        return Signal(self, own_name)

    def describe(self):
        statuses = {run["metadata"]["name"]: run.get("status", {}) for run in self.list("WorkflowRun")}
        brief = {name: status | {"state": "...", "conditions": "..."} for name, status in statuses.items()}
        return "\n".join(f"{name}: {json.dumps(status)[:2000]}" for name, status in brief.items())

    def close(self):
        for watch in self._watches:
            watch.close()
        self.api.call("DELETE", path_of("Namespace", None, self.name))


def _rule(resource, verbs, name):
    kind, slash, subresource = resource.partition("/")
    plural, _, group = kind.partition(".")
    names = [name] if name else []
    return {"apiGroups": [group], "resources": [plural + slash + subresource], "verbs": verbs, "resourceNames": names}


class Run:
    def __init__(self, namespace, resource):
        self.namespace, self.name, self.uid = namespace, resource["metadata"]["name"], resource["metadata"]["uid"]

    @property
    def resource(self):
        return self.namespace.get("WorkflowRun", self.name)

    @property
    def status(self):
        return self.resource.get("status", {})

    @property
    def state(self):
        """The engine's state, from the status and its blobs."""
        return asyncio.run(Ledger.load(_Blobs(self.namespace), self.resource)).state

    def until(self, condition, what, **limit):
        """The first status that meets the condition. A run that ends without meeting it fails the test at once."""

        def look():
            status = self.status
            if condition(status):
                return status
            assert "finishedAt" not in status, f"{self.name} ended before {what}: {status.get('message')}"
            return None

        return until(look, f"{what} in run {self.name}", **limit)

    def finished(self):
        return self.until(lambda status: "finishedAt" in status, "the end")

    def succeeded(self):
        return self.until(lambda status: status.get("phase") == "Succeeded", "success")

    def failed(self):
        return self.until(lambda status: status.get("phase") == "Failed", "failure")

    def step(self, name, **wanted):
        """A step's status, once it has the wanted values."""

        def matches(status):
            return name in status.get("steps", {}) and wanted.items() <= status["steps"][name].items()

        return self.until(matches, f"step {name} had {wanted}")["steps"][name]

    def owned(self, kind, **labels):
        """Its Jobs, Pods or blobs, narrowed by labels such as `step` and `attempt`."""
        selector = ",".join(f"stepwell.dev/{key}={value}" for key, value in {"run": self.name, **labels}.items())
        return self.namespace.list(kind, selector)

    def pod(self, phase=None, **labels):
        """Its Pod, once there is one in that phase."""

        def find():
            return next((pod for pod in self.owned("Pod", **labels) if phase in (None, pod["status"]["phase"])), None)

        return until(find, f"a Pod of run {self.name} in phase {phase}")

    def ungate(self, step="work"):
        """Let the Pod of a `gated_job` start."""
        self.namespace.patch("Pod", self.pod(step=step)["metadata"]["name"], {"spec": {"schedulingGates": None}})

    def wait_until_no_pods(self):
        until(lambda: not self.owned("Job") and not self.owned("Pod"), f"the Jobs and Pods of {self.name} to go")

    def event(self, reason, count=1):
        def find():
            events = [each for each in self.namespace.list("Event") if each["involvedObject"].get("uid") == self.uid]
            return next((each for each in events if each["reason"] == reason and each["count"] >= count), None)

        return until(find, f"{count} of the Event {reason} on run {self.name}")

    def send(self, name, **spec):
        return self.namespace.send(self.name, name, **spec)

    def change(self, **spec):
        self.namespace.patch("WorkflowRun", self.name, {"spec": spec})

    def replay(self, start_from, **options):
        spec = self.resource["spec"]
        return self.namespace.start(spec["workflow"], replay={"run": self.name, "from": start_from, **options})

    def delete(self):
        self.namespace.delete("WorkflowRun", self.name)


class Signal:
    def __init__(self, namespace, name):
        self.namespace, self.name = namespace, name

    @property
    def resource(self):
        return self.namespace.get("WorkflowSignal", self.name)

    def verdict(self):
        """`Delivered`, or the reason why it was rejected."""
        until(lambda: self.resource["status"]["phase"] != "Pending", f"a verdict on {self.name}")
        status = self.resource["status"]
        return status["reason"] if status["phase"] == "Rejected" else status["phase"]


class _Blobs:
    def __init__(self, namespace):
        self._namespace = namespace

    async def get(self, kind, _, name):
        return self._namespace.get(kind.name, name)
