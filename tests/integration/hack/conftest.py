import json
import secrets
from http.client import HTTPSConnection
from urllib.parse import urlencode, urlsplit

import pytest

from hack.cluster import Cluster
from tests.support.waiting import LIMIT_SECONDS, until


def wait_for(condition):
    return until(condition, condition)


class Refused(Exception):
    pass


class Namespace:
    """A fresh namespace on a local cluster, and short ways to run Pods in it."""

    Refused = Refused

    def __init__(self, cluster, labels=None):
        self.cluster = cluster
        self.name = f"node-{secrets.token_hex(4)}"
        self.call("POST", "/api/v1/namespaces", {"metadata": {"name": self.name, "labels": labels}})
        wait_for(lambda: self.find("serviceaccounts/default") and self.find("configmaps/kube-root-ca.crt"))

    def open(self, method, path, body=None):
        credentials = self.cluster.credentials
        path = path if path.startswith("/") else f"/api/v1/namespaces/{self.name}/{path}"
        headers = {
            "Authorization": f"Bearer {credentials.token('admin')}",
            "Content-Type": "application/strategic-merge-patch+json" if method == "PATCH" else "application/json",
            "Connection": "close",
        }
        address = urlsplit(self.cluster.server).netloc
        connection = HTTPSConnection(address, context=credentials.client_tls(), timeout=LIMIT_SECONDS)
        connection.request(method, path, body and json.dumps(body), headers)
        response = connection.getresponse()
        if response.status >= 400:
            with response:
                raise Refused(response.status, json.load(response)["message"])
        return response

    def call(self, method, path, body=None):
        with self.open(method, path, body) as response:
            return json.load(response)

    def find(self, path):
        try:
            return self.call("GET", path)
        except Refused as refusal:
            if refusal.args[0] != 404:
                raise
            return None

    def create(self, plural, name, **fields):
        return self.call("POST", plural, {"metadata": {"name": name}, **fields})

    @staticmethod
    def container(script="true", name="main", **fields):
        return {"name": name, "image": "busybox:1.37", "command": ["sh", "-c", script], **fields}

    def run(self, script="true", *, spec=None, metadata=None, **container):
        pod = {
            "metadata": {"generateName": "pod-", **(metadata or {})},
            "spec": {"restartPolicy": "Never", "containers": [self.container(script, **container)], **(spec or {})},
        }
        return Pod(self, self.call("POST", "pods", pod))


class Pod:
    def __init__(self, namespace, created):
        self.namespace = namespace
        self.name = created["metadata"]["name"]
        self.path = f"pods/{self.name}"
        self.latest = created

    def until(self, condition):
        """Watch, so that no passing state is missed."""
        if condition(self):
            return self
        version = self.latest["metadata"]["resourceVersion"]
        query = {"watch": "true", "fieldSelector": f"metadata.name={self.name}", "resourceVersion": version}
        with self.namespace.open("GET", f"pods?{urlencode(query)}&timeoutSeconds={LIMIT_SECONDS - 5}") as events:
            for line in events:
                self.latest = json.loads(line)["object"]
                if condition(self):
                    return self
        pytest.fail(f"the Pod never got there: {json.dumps(self.status, indent=2)}")

    def refresh(self):
        self.latest = self.namespace.call("GET", self.path)
        return self

    def finished(self):
        return self.until(lambda pod: pod.phase in {"Succeeded", "Failed"})

    def running(self):
        return self.until(lambda pod: pod.phase == "Running")

    def waiting(self, reason):
        return self.until(lambda pod: pod.state("waiting").get("reason") == reason).state("waiting")

    def printed(self, text):
        self.running()
        wait_for(lambda: text in self.log())
        return self

    def gone(self):
        return wait_for(lambda: self.namespace.find(self.path) is None)

    def delete(self, **options):
        self.namespace.call("DELETE", self.path, options)

    @property
    def status(self):
        return self.latest["status"]

    @property
    def phase(self):
        return self.status["phase"]

    def container_status(self, container="main"):
        statuses = self.status.get("initContainerStatuses", []) + self.status.get("containerStatuses", [])
        return next((entry for entry in statuses if entry["name"] == container), {})

    def state(self, kind, container="main"):
        return self.container_status(container).get("state", {}).get(kind, {})

    def event(self, reason):
        query = urlencode({"fieldSelector": f"involvedObject.name={self.name},reason={reason}"})
        return wait_for(lambda: self.namespace.call("GET", f"events?{query}")["items"])[0]

    def condition(self, kind):
        return next((entry for entry in self.status.get("conditions", []) if entry["type"] == kind), {})

    def open_log(self, container="main", **options):
        return self.namespace.open("GET", f"{self.path}/log?{urlencode({'container': container, **options})}")

    def log(self, container="main", **options):
        with self.open_log(container, **options) as response:
            return response.read().decode()


@pytest.fixture
def new_namespace():
    return Namespace


@pytest.fixture
def namespace(local_cluster):
    fresh = Namespace(local_cluster)
    yield fresh
    fresh.call("DELETE", "pods?gracePeriodSeconds=0")


@pytest.fixture(scope="module")
def mount_namespaces(local_cluster):
    if "by mount namespaces" not in local_cluster.daemons["node"].log.read_text():
        pytest.skip("this machine allows no mount namespaces")


@pytest.fixture(scope="module", params=["mount namespaces", "rewriting"])
def mode(request, local_cluster):
    """Runs a test with each of the node's two ways to give a Pod its paths."""
    if request.param == "mount namespaces":
        request.getfixturevalue("mount_namespaces")
        yield request.param
        return
    local_cluster.stop_component("node")
    Cluster(local_cluster.directory, mount_namespaces=False).start_component("node")
    yield request.param
    local_cluster.stop_component("node")
    local_cluster.start_component("node")


@pytest.fixture
def eventually():
    return wait_for


@pytest.fixture
def gate(tmp_path):
    """A shell command that blocks until the test calls `open()`."""

    class Gate:
        wait = f"until [ -e '{tmp_path}/open' ]; do sleep 0.02; done"

        def open(self):
            (tmp_path / "open").touch()

    return Gate()
