"""PersistentVolumeClaims on the local node."""

SPEC = {"accessModes": ["ReadWriteOnce"], "resources": {"requests": {"storage": "1Mi"}}}


def using(namespace, claim, script):
    volumes = [{"name": "data", "persistentVolumeClaim": {"claimName": claim}}]
    return namespace.run(script, volumeMounts=[{"name": "data", "mountPath": "/pod-data"}], spec={"volumes": volumes})


def test_a_claim_outlasts_a_pod_and_is_waited_for(namespace):
    first = using(namespace, "one", "echo kept > /pod-data/file")
    for name in ("one", "two"):
        namespace.create("persistentvolumeclaims", name, spec=SPEC)
    assert first.finished().phase == "Succeeded"
    readers = [using(namespace, name, "test -f /pod-data/file") for name in ("one", "two")]
    assert [pod.finished().phase for pod in readers] == ["Succeeded", "Failed"]
