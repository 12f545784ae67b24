"""The chart's release, with its Pods, in the cluster under test."""

import copy
import json
from contextlib import contextmanager

from hack.release import CHART, NAME, NAMESPACE
from tests.cluster.ownership import MARK
from tests.support.api import RefusedError, path_of, typed
from tests.support.steps import action
from tests.support.waiting import until

_RESTRICTED = "pod-security.kubernetes.io/enforce=restricted"
_ROLLOUT = "--timeout=150s"


class Installation:
    def __init__(self, release, api, pods):
        self.release, self.pods, self._api = release, pods, api
        self._values, self._is_rolled_out = None, False

    def install(self):
        """As the README does. It does not wait for the Pods. Later ones must meet the restricted level."""
        try:
            self.release.helm("install", NAME, str(CHART), "--create-namespace", f"--labels={MARK}")
        finally:
            self._api.kubectl("label", "namespace", NAMESPACE, MARK, _RESTRICTED, check=False)
        self._values = {}

    def upgrade(self, values, again=False):
        """Have exactly these values rolled out. If they are in force, Helm is run only with `again`."""
        if again or values != self._values:
            self._values, self._is_rolled_out = None, False
            upgrade = ["upgrade", NAME, str(CHART), "--reset-values", "--values=-"]
            self.release.helm(*upgrade, stdin=values)
            self._values = copy.deepcopy(values)
        if not self._is_rolled_out:
            self.wait_until_rolled_out()

    def roll_back(self):
        """To the revision before this one."""
        self._values, self._is_rolled_out = None, False
        self.release.helm("rollback", NAME)
        self._values = json.loads(self.release.helm("get", "values", NAME, "--output=json")) or {}
        self.wait_until_rolled_out()

    @contextmanager
    def stopped(self):
        """No operator Pod runs inside this context."""
        values = self._values or {}
        self.upgrade(values | {"replicas": 0})
        try:
            yield
        finally:
            self.upgrade(values)

    def leader(self, shard=0):
        """The name of the Pod that holds a shard's Lease, once there is one."""
        lease = path_of("Lease", NAMESPACE, f"{NAME}-shard-{shard}" if shard else NAME)

        def holder():
            try:
                name = self._api.call("GET", lease)["spec"].get("holderIdentity", "").partition("_")[0]
            except RefusedError as error:
                if error.status != 404:
                    raise
                return None
            return name if name in (pod["metadata"]["name"] for pod in self.pods.list()) else None

        return until(holder, f"a leader of shard {shard}")

    def wait_until_rolled_out(self):
        """Every Pod is ready and has the current values, each shard has a leader, and the webhooks answer."""
        self.release.commands.kubectl("rollout", "status", "deployments,statefulsets", f"-n{NAMESPACE}", _ROLLOUT)
        shards, replicas = self._values.get("shards", 1), self._values.get("replicas", 2)
        # A Pod that is being deleted may still lead.
        until(lambda: len(self.pods.list()) == shards * replicas, "the old Pods to go")
        if replicas:
            for shard in range(shards):
                self.leader(shard)
            until(self._is_webhook_called, "the webhook to answer through its Service")
        self._is_rolled_out = True

    def _is_webhook_called(self):
        steps = [action("probe", "no-such-action")]
        workflow = typed("Workflow", {"metadata": {"name": "probe"}, "spec": {"steps": steps}})
        namespace = next(iter(self._values.get("namespaces", ())), "default")
        try:
            self._api.call("POST", path_of("Workflow", namespace), workflow, dryRun="All")
        except RefusedError as refusal:
            return '"check-workflow.stepwell.dev" denied' in str(refusal)
        return False
