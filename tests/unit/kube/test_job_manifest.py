"""What Stepwell adds to a Job's Pod, and when it must not."""

import pytest

from stepwell.kube.jobs.manifest import job_manifest
from tests.support.engine import Run, job

WORKSPACE = {"mountPath": "/w", "volumeClaimSpec": {"resources": {"requests": {"storage": "1Gi"}}}}
OWNED = {"fsGroup": 7, "fsGroupChangePolicy": "OnRootMismatch"}
JOINED = {"supplementalGroups": [7]}


def pod_spec(given, group=7, **spec):
    run = Run(job(podTemplate={"spec": given}), **spec)
    return job_manifest(run.running["a"], run.now, group)["spec"]["template"]["spec"]


@pytest.mark.parametrize(
    ("given", "shares"),
    [
        ({}, True),
        ({"shareProcessNamespace": False}, False),
        ({"hostPID": True}, None),
        ({"os": {"name": "windows"}}, None),
    ],
)
def test_the_step_is_not_pid_1_where_kubernetes_allows_that(given, shares):
    assert pod_spec(given).get("shareProcessNamespace") is shares


def volume(**source):
    return {"volumes": [{"name": "own", **source}]}


@pytest.mark.parametrize(
    ("given", "context"),
    [
        ({}, OWNED),
        ({"securityContext": {"runAsUser": 1}}, OWNED | {"runAsUser": 1}),
        ({"securityContext": {"fsGroup": 1}}, {"fsGroup": 1}),
        ({"os": {"name": "windows"}}, None),
        (volume(emptyDir={}), OWNED),
        (volume(secret={"secretName": "s"}), OWNED),
        (volume(persistentVolumeClaim={"claimName": "c", "readOnly": True}), OWNED),
        (volume(persistentVolumeClaim={"claimName": "c"}), JOINED),
        (volume(secret={"secretName": "s", "items": [{"key": "k", "path": "p", "mode": 0o400}]}), JOINED),
    ],
)
def test_the_workspaces_group_changes_no_other_volume(given, context):
    assert pod_spec(given, workspace=WORKSPACE).get("securityContext") == context


def test_no_group_is_set_with_no_workspace_or_where_the_cluster_chooses():
    assert "securityContext" not in pod_spec({})
    assert "securityContext" not in pod_spec({}, None, workspace=WORKSPACE)


def test_a_jobs_own_mount_of_the_workspace_replaces_the_writable_one():
    mount = {"name": "stepwell-workspace", "mountPath": "/w", "readOnly": True}
    run = Run(job(volumeMounts=[mount]), workspace=WORKSPACE)
    pod = job_manifest(run.running["a"], run.now)["spec"]["template"]["spec"]
    assert (pod["containers"][0]["volumeMounts"], [each["name"] for each in pod["volumes"]]) == (
        [mount],
        [mount["name"]],
    )
