"""What the operator's service account, the built-in roles and the approver role may do."""

import json

import pytest

from hack.release import APPROVER_ROLE, NAME, NAMESPACE, SERVICE_ACCOUNT
from tests.support.api import RefusedError
from tests.support.namespace import Namespace
from tests.support.steps import chain, constant, job
from tests.support.waiting import until


def spelled_out(rights):
    return {(resource, verb) for resource, verbs in rights.items() for verb in verbs.split()}


SECRETS = {("secrets", "get")}
SERVING = spelled_out(
    {
        "workflows.stepwell.dev": "get list watch",
        "workflowruns.stepwell.dev": "get list watch create update patch delete",
        "workflowsignals.stepwell.dev": "get list watch patch delete",
        "workflowsignals/status.stepwell.dev": "update",
        "workflows/status.stepwell.dev": "update",
        "workflowruns/status.stepwell.dev": "update",
        "workflowblobs.stepwell.dev": "get list create delete",
        "jobs.batch": "get list watch create delete",
        "jobs/status.batch": "update",
        "cronjobs.batch": "get list watch create update delete",
        "leases.coordination.k8s.io": "get list create update delete",
        "persistentvolumeclaims": "get create patch delete",
        "pods": "list watch",
        "pods/log": "get",
        "events": "get list create patch",
        "localsubjectaccessreviews.authorization.k8s.io": "create",
    }
)
REVIEWING = {
    ("tokenreviews.authentication.k8s.io", "create"),
    ("subjectaccessreviews.authorization.k8s.io", "create"),
    (f"mutatingwebhookconfigurations.admissionregistration.k8s.io:{NAME}.{NAMESPACE}", "get"),
    (f"validatingwebhookconfigurations.admissionregistration.k8s.io:{NAME}.{NAMESPACE}", "get"),
}
LEADING = spelled_out({"leases.coordination.k8s.io": "create", f"leases.coordination.k8s.io:{NAME}": "get update"})
GUARDING = {("endpointslices.discovery.k8s.io:kubernetes", "get")}
USERS_KINDS = [f"{plural}.stepwell.dev" for plural in ("workflows", "workflowruns", "workflowsignals")]
ASKING = spelled_out({"workflowqueries.stepwell.dev": "create"})
READING = ASKING | spelled_out(dict.fromkeys([*USERS_KINDS, "workflowblobs.stepwell.dev"], "get list watch"))
WRITING = spelled_out(dict.fromkeys(USERS_KINDS, "create update patch delete deletecollection"))
WORKING = spelled_out({"queues.stepwell.dev": "get claim"})
APPROVING = ASKING | spelled_out(
    {
        "workflowruns.stepwell.dev": "get list watch",
        "workflowblobs.stepwell.dev": "get list watch",
        "workflowsignals.stepwell.dev": "get list watch create",
    }
)


def rights_of(api, user, namespace):
    path = "/apis/authorization.k8s.io/v1/selfsubjectrulesreviews"
    status = api.as_user(user).call("POST", path, {"spec": {"namespace": namespace}})["status"]
    assert not status["incomplete"], json.dumps(status)
    return {
        (f"{resource}.{group}".rstrip(".") + (f":{name}" if name else ""), verb)
        for rule in status["resourceRules"]
        for group in rule["apiGroups"]
        for resource in rule["resources"]
        for name in rule.get("resourceNames", [""])
        for verb in rule["verbs"]
    }


def granted(api, namespace):
    """Beyond what every service account has, and the reviews, which belong to no namespace."""
    rights = rights_of(api, SERVICE_ACCOUNT, namespace)
    assert rights >= REVIEWING
    return rights - REVIEWING - rights_of(api, f"{SERVICE_ACCOUNT}-stranger", namespace)


def test_for_the_cluster(operator, api, namespace):
    operator.install()
    assert granted(api, namespace.name) == SERVING | SECRETS
    assert granted(api, NAMESPACE) == SERVING | SECRETS | LEADING
    assert granted(api, "default") == SERVING | SECRETS | GUARDING


@pytest.mark.parametrize(
    ("role", "wanted"),
    [
        ("view", READING),
        ("edit", READING | WRITING),
        ("admin", READING | WRITING | WORKING),
        (APPROVER_ROLE, APPROVING),
        (f"{NAME}.{NAMESPACE}-worker", WORKING),
    ],
)
def test_the_roles_for_people(operator, api, namespace, role, wanted):
    operator.install()
    user = f"holder-of-{role}"
    namespace.create(
        "RoleBinding", role, roleRef={"kind": "ClusterRole", "name": role}, subjects=[{"kind": "User", "name": user}]
    )

    def ours():
        return {right for right in rights_of(api, user, namespace.name) if "stepwell.dev" in right[0]}

    until(lambda: ours() >= wanted, "the role to be aggregated")
    assert ours() == wanted


def test_for_a_list_of_namespaces_and_without_secrets(operator, api, namespace):
    second, other = Namespace(api), Namespace(api)
    operator.serve(namespaces=[namespace.name, second.name], rbac={"readSecrets": False})
    for served in (namespace, second):
        assert granted(api, served.name) == SERVING
        assert served.run(*chain(constant(), job("true"))).succeeded()["progress"] == "2/2"
    assert granted(api, other.name) == set()
    assert granted(api, NAMESPACE) == LEADING
    assert granted(api, "default") == GUARDING

    # Elsewhere, another release's operator must be free to work.
    operator.stop()
    assert other.define("unchecked", constant())["spec"]
    assert other.create("WorkflowBlob", "unguarded", spec={"data": ""})["spec"]
    with pytest.raises(RefusedError, match="failed calling webhook"):
        second.define("checked", constant())
    with pytest.raises(RefusedError, match="only the Stepwell operator"):
        second.create("WorkflowBlob", "guarded", spec={"data": ""})
