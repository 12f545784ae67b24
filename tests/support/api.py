"""A small blocking client for the API server. It shares no code with the operator's."""

import copy
import json
import subprocess
import threading
from contextlib import suppress
from urllib.parse import urlencode

import urllib3
from kubernetes import client, config

from tests.support.waiting import until

_VERSIONS = {
    "Workflow": "stepwell.dev/v1alpha1",
    "WorkflowRun": "stepwell.dev/v1alpha1",
    "WorkflowSignal": "stepwell.dev/v1alpha1",
    "WorkflowBlob": "stepwell.dev/v1alpha1",
    "Job": "batch/v1",
    "CronJob": "batch/v1",
    "Lease": "coordination.k8s.io/v1",
    "Role": "rbac.authorization.k8s.io/v1",
    "RoleBinding": "rbac.authorization.k8s.io/v1",
    "SelfSubjectAccessReview": "authorization.k8s.io/v1",
}


class RefusedError(Exception):
    def __init__(self, status, message):
        super().__init__(f"{status}: {message}")
        self.status = status


def typed(kind, resource):
    return {"apiVersion": _VERSIONS.get(kind, "v1"), "kind": kind, **resource}


def path_of(kind, namespace=None, *rest):
    root = f"/apis/{_VERSIONS[kind]}" if kind in _VERSIONS else "/api/v1"
    return "/".join([root, *(["namespaces", namespace] if namespace else []), f"{kind.lower()}s", *rest])


class Api:
    def __init__(self, cluster, cache):
        self._kubectl = [cluster.kubectl, f"--kubeconfig={cluster.kubeconfig}", f"--cache-dir={cache}"]
        self._user, self._groups = None, ()
        settings = self._settings = client.Configuration()
        config.load_kube_config(str(cluster.kubeconfig), client_configuration=settings, persist_config=False)
        self._pool = urllib3.PoolManager(
            maxsize=8,
            cert_reqs="CERT_REQUIRED" if settings.verify_ssl else "CERT_NONE",
            ca_certs=settings.ssl_ca_cert,
            cert_file=settings.cert_file,
            key_file=settings.key_file,
        )

    def as_user(self, name, groups=()):
        """The same client, impersonating someone."""
        other = copy.copy(self)
        other._user, other._groups = name, groups
        other._kubectl = [*self._kubectl, f"--as={name}", *(f"--as-group={group}" for group in groups)]
        return other

    def may(self, verb, resource, namespace="", name=""):
        """`resource` is written as in `jobs.batch/status`."""
        kind, _, subresource = resource.partition("/")
        plural, _, group = kind.partition(".")
        asked = {"verb": verb, "group": group, "resource": plural, "subresource": subresource}
        review = {"spec": {"resourceAttributes": asked | {"namespace": namespace, "name": name}}}
        return self.call("POST", path_of("SelfSubjectAccessReview"), review)["status"]["allowed"]

    def call(self, method, path, body=None, **query):
        response = self._request(method, path, body, query, timeout=30)
        if response.status >= 400:
            raise RefusedError(response.status, response.json()["message"])
        return response.json()

    def watch(self, path):
        """Records every change from now on."""
        version = self.call("GET", path, limit=1)["metadata"]["resourceVersion"]
        query = {"watch": "true", "resourceVersion": version}
        return Watch(self._request("GET", path, None, query, preload_content=False))

    def kubectl(self, *arguments, stdin=None, check=True):
        command = [*self._kubectl, *arguments]
        result = subprocess.run(command, input=stdin or "", capture_output=True, text=True, check=False)
        assert not (check and result.returncode), f"kubectl {arguments} failed: {result.stderr}"
        return result

    def close(self):
        self._pool.clear()

    def _request(self, method, path, body, query, **options):
        headers = urllib3.HTTPHeaderDict(
            {auth["key"]: auth["value"] for auth in self._settings.auth_settings().values()}
        )
        if self._user:
            headers["Impersonate-User"] = self._user
        for group in self._groups:
            headers.add("Impersonate-Group", group)
        if method == "PATCH":
            headers["Content-Type"] = f"application/{'json' if isinstance(body, list) else 'merge'}-patch+json"
        url = f"{self._settings.host}{path}?{urlencode(query)}"
        return self._pool.request(method, url, json=body, headers=headers, **options)


class Watch:
    def __init__(self, response):
        self._response = response
        self._events = []
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def seen(self, change):
        """The objects of the events of one type: ADDED, MODIFIED or DELETED."""
        return [event["object"] for event in list(self._events) if event["type"] == change]

    def before(self, change, name):
        """The objects of the events that came before that one."""
        events = list(self._events)
        place = [(each["type"], each["object"]["metadata"]["name"]) for each in events].index((change, name))
        return [each["object"] for each in events[:place]]

    def wait(self, change, name):
        def find():
            return next((each for each in self.seen(change) if each["metadata"]["name"] == name), None)

        return until(find, f"the watch to show {name} as {change}")

    def close(self):
        with suppress(OSError, RuntimeError, ValueError):
            self._response.shutdown()
        self._reader.join()
        self._response.close()

    def _read(self):
        with suppress(urllib3.exceptions.HTTPError):
            for line in self._response:
                self._events.append(json.loads(line))
