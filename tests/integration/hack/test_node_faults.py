import pytest

from hack.node import faults


def fault(name):
    return {"annotations": {faults.ANNOTATION: name}}


@pytest.mark.parametrize("image", ["example/does-not-exist:1", "registry.invalid:5000/tool"])
def test_an_image_that_cannot_be_pulled(namespace, image):
    pod = namespace.run(image=image)
    assert image in pod.waiting("ErrImagePull")["message"]
    pod.waiting("ImagePullBackOff")
    assert pod.phase == "Pending"
    pod.delete()
    assert pod.finished().state("terminated")["reason"] == "ContainerStatusUnknown"


def test_a_malformed_image_name_until_it_is_corrected(namespace):
    pod = namespace.run(image="Not An Image")
    pod.waiting("InvalidImageName")
    namespace.call("PATCH", pod.path, {"spec": {"containers": [{"name": "main", "image": "busybox"}]}})
    assert pod.finished().phase == "Succeeded"


@pytest.mark.parametrize("image", ["a", "a/b_c:1.2-x", "localhost:5000/a", "r.example/a/b@sha256:" + "0" * 64])
def test_valid_image_names(image):
    assert faults.is_valid_image(image)
    assert faults.pull_error(image) is None


@pytest.mark.parametrize("image", ["Busybox", "a:", "a::b", "a//b", "a@sha256:00", "https://r.example/a"])
def test_malformed_image_names(image):
    assert not faults.is_valid_image(image)


def test_out_of_memory(namespace):
    pod = namespace.run("sleep 600", metadata=fault("oom")).finished()
    ended = pod.state("terminated")
    assert (pod.phase, ended["reason"], ended["exitCode"]) == ("Failed", "OOMKilled", 137)


@pytest.mark.parametrize(
    ("request_", "cause"),
    [
        ({"metadata": fault("unschedulable")}, "node(s) were unschedulable"),
        ({"spec": {"nodeSelector": {"disk": "fast"}}}, "node(s) didn't match Pod's node affinity/selector"),
        ({"resources": {"requests": {"cpu": "1000"}}}, "Insufficient cpu"),
        ({"resources": {"limits": {"example.com/gpu": "1"}}}, "Insufficient example.com/gpu"),
    ],
)
def test_a_pod_that_cannot_be_scheduled(namespace, request_, cause):
    pod = namespace.run(**request_).until(lambda pod: pod.condition("PodScheduled"))
    condition = pod.condition("PodScheduled")
    assert (pod.phase, condition["status"], condition["reason"]) == ("Pending", "False", "Unschedulable")
    assert condition["message"] == f"0/1 nodes are available: 1 {cause}."


def test_a_pod_is_scheduled_once_there_is_room(namespace, gate):
    large = {"resources": {"requests": {"memory": "200Gi"}}, "spec": {"nodeSelector": {"kubernetes.io/os": "linux"}}}
    namespace.run(gate.wait, **large).running()
    second = namespace.run(**large).until(lambda pod: pod.condition("PodScheduled").get("status") == "False")
    gate.open()
    assert second.finished().phase == "Succeeded"


@pytest.mark.parametrize("script", ["sleep 600", "true"])
def test_a_lost_pod_stays_terminating_until_it_is_forced(namespace, script):
    pod = namespace.run(script, metadata=fault("lost"), spec={"terminationGracePeriodSeconds": 1})
    pod.until(lambda pod: "deletionTimestamp" in pod.latest["metadata"])
    # Long enough for the grace period to run out.
    namespace.run("sleep 600", spec={"activeDeadlineSeconds": 1, "terminationGracePeriodSeconds": 1}).finished()
    assert pod.refresh().condition("DisruptionTarget")["reason"] == "DeletionByTaintManager"
    assert (pod.phase, pod.condition("Ready")["status"]) == ("Running", "False")
    assert pod.state("running")
    with pytest.raises(namespace.Refused):
        pod.log()
    pod.delete(gracePeriodSeconds=0)
    pod.gone()
