from tests.support.waiting import has_ended

POLITE = "trap 'echo bye; exit 5' TERM; echo ready; sleep 600 & wait"
STUBBORN = "trap '' TERM; echo ready; sleep 600"


def test_an_injected_sidecar_keeps_the_pod_running(namespace, gate):
    containers = [namespace.container(), namespace.container(gate.wait, "proxy")]
    pod = namespace.run(spec={"containers": containers})
    pod.until(lambda pod: pod.state("terminated") and pod.state("running", "proxy"))
    assert (pod.phase, pod.condition("Ready")["status"]) == ("Running", "False")
    gate.open()
    assert pod.finished().phase == "Succeeded"


def test_init_containers_run_first_and_in_order(namespace, tmp_path):
    first, second = (namespace.container(f"echo {name} >> '{tmp_path}/order'", name) for name in ("a", "b"))
    pod = namespace.run(f"cat '{tmp_path}/order'", spec={"initContainers": [first, second]})
    assert pod.finished().log() == "a\nb\n"


def test_a_failed_init_container_fails_the_pod(namespace):
    pod = namespace.run(spec={"initContainers": [namespace.container("exit 2", "init")]}).finished()
    assert (pod.phase, pod.state("terminated", "init")["exitCode"]) == ("Failed", 2)
    assert pod.state("waiting") == {"reason": "PodInitializing"}
    assert pod.condition("Initialized")["status"] == "False"


def test_a_native_sidecar_is_stopped_and_does_not_count(namespace):
    sidecar = namespace.container("sleep 600", "proxy", restartPolicy="Always")
    pod = namespace.run(spec={"initContainers": [sidecar], "shareProcessNamespace": True}).finished()
    assert (pod.phase, pod.state("terminated", "proxy")["exitCode"]) == ("Succeeded", 143)


def test_the_active_deadline(namespace):
    pod = namespace.run("sleep 600", spec={"activeDeadlineSeconds": 1, "shareProcessNamespace": True}).finished()
    assert (pod.phase, pod.status["reason"]) == ("Failed", "DeadlineExceeded")


def test_deletion_sends_sigterm_and_writes_the_last_status(namespace):
    pod = namespace.run(POLITE).printed("ready")
    assert pod.condition("Ready")["status"] == "True"
    pod.delete()
    assert (pod.finished().phase, pod.state("terminated")["exitCode"]) == ("Failed", 5)
    pod.gone()


def test_sigkill_follows_the_shortest_grace_period(namespace):
    pod = namespace.run(STUBBORN).printed("ready")
    pod.delete(gracePeriodSeconds=600)
    pod.delete(gracePeriodSeconds=1)
    assert pod.finished().state("terminated")["exitCode"] == 137
    pod.gone()


def test_a_forced_deletion_leaves_nothing_behind(namespace, eventually):
    pod = namespace.run("echo $$$$; sleep 600").printed("\n")
    pid, folder = int(pod.log()), namespace.cluster.directory / "node" / "pods" / pod.latest["metadata"]["uid"]
    assert folder.exists()
    pod.delete(gracePeriodSeconds=0)
    assert eventually(lambda: has_ended(pid) and not folder.exists())


def test_an_eviction_keeps_its_condition(namespace):
    pod = namespace.run("sleep 600", spec={"shareProcessNamespace": True}).running()
    eviction = {"apiVersion": "policy/v1", "kind": "Eviction", "metadata": {"name": pod.name}}
    namespace.call("POST", f"{pod.path}/eviction", eviction)
    assert pod.finished().condition("DisruptionTarget")["reason"] == "EvictionByEvictionAPI"


def test_a_job_completes(namespace, eventually):
    jobs = f"/apis/batch/v1/namespaces/{namespace.name}/jobs"
    template = {"spec": {"restartPolicy": "Never", "containers": [namespace.container()]}}
    namespace.create(jobs, "job", spec={"completions": 5, "parallelism": 5, "template": template})
    assert eventually(lambda: namespace.call("GET", f"{jobs}/job")["status"].get("succeeded") == 5)
