"""Install, upgrade, uninstall and install again."""

import base64
import shutil
import socket
import ssl
import subprocess
from types import SimpleNamespace

import pytest
import yaml

from hack import binaries
from hack.release import CHART, NAME, NAMESPACE, outside_values
from stepwell.kube.admission.handlers import WEBHOOKS
from tests.support.launch import Launch
from tests.support.operator_process import Replica
from tests.support.steps import constant

BUNDLED = {"postgres": {"mode": "bundled"}}
CONFIGURATIONS = "validatingwebhookconfigurations,mutatingwebhookconfigurations"


def webhooks(release):
    return [webhook for each in release.commands.get(CONFIGURATIONS)["items"] for webhook in each["webhooks"]]


def test_with_no_values_the_operator_leads_and_serves_the_webhooks_service(release, tmp_path):
    release.install({})
    pod = release.get("deployment")["spec"]["template"]
    (container,) = pod["spec"]["containers"]
    ports = {port["name"]: port["containerPort"] for port in container["ports"]}
    assert {f"--listen=0.0.0.0:{ports['metrics']}", f"--webhook-listen=0.0.0.0:{ports['webhook']}"} <= {
        *container["args"]
    }
    replica = Replica(Launch.of(release, tmp_path), tmp_path)
    try:
        replica.start()
        replica.wait_until_leader()
        for probe in ("startupProbe", "readinessProbe", "livenessProbe"):
            assert container[probe]["httpGet"]["port"] == "metrics"
            assert replica.get(container[probe]["httpGet"]["path"]).status == 200
        clients = [webhook["clientConfig"] for webhook in webhooks(release)]
        assert {client["service"]["path"].split("/")[1] for client in clients} == set(WEBHOOKS)
        for client in clients:
            service = release.get("service", client["service"]["name"])["spec"]
            assert service["selector"].items() <= pod["metadata"]["labels"].items()
            assert [(port["port"], port["targetPort"]) for port in service["ports"]] == [(443, "webhook")]
            trust = ssl.create_default_context(cadata=base64.b64decode(client["caBundle"]).decode())
            with socket.create_connection(replica.addresses.webhook.split(":")) as connection:
                trust.wrap_socket(connection, server_hostname=f"{client['service']['name']}.{NAMESPACE}.svc").close()
    finally:
        replica.stop()
    replica.check()


@pytest.fixture(scope="module")
def life(release, operator, api, namespace, tmp_path_factory):
    """Goes through it all once, and notes what it saw at each stage."""

    def look():
        return SimpleNamespace(
            certificate=release.read_secret(f"{NAME}-webhook"),
            authorities={webhook["clientConfig"]["caBundle"] for webhook in webhooks(release)},
            urls={webhook["clientConfig"]["url"] for webhook in webhooks(release)},
            password=release.read_secret(f"{NAME}-postgres")["password"],
            short_names=release.commands.get("crd/workflows.stepwell.dev")["spec"]["names"]["shortNames"],
        )

    operator.serve()
    run = namespace.run(constant(), name="kept")
    run.succeeded()
    notes = release.helm("get", "notes", NAME)
    script = notes[notes.index("kubectl --namespace default apply") :]
    path = f"{binaries.folder()}:/usr/bin:/bin"
    shell = {"PATH": path, "KUBECONFIG": release.commands.kubeconfig, "HOME": tmp_path_factory.mktemp("home")}
    pasted = subprocess.run(["sh", "-ec", script], env=shell, capture_output=True, text=True, check=False)
    operator.stop()

    values = outside_values(operator.addresses.webhook) | BUNDLED
    release.install(values)
    first = look()
    newer = shutil.copytree(CHART, tmp_path_factory.mktemp("newer") / "stepwell")
    crd = yaml.safe_load((file := newer / "files" / "crds" / "workflows.yaml").read_text())
    crd["spec"]["names"]["shortNames"].append("newer")
    file.write_text(yaml.safe_dump(crd))
    release.install(values, chart=newer)
    upgraded = look()

    release.uninstall()
    kinds = f"{CONFIGURATIONS},validatingadmissionpolicies,validatingadmissionpolicybindings,clusterroles,roles"
    kinds += ",clusterrolebindings,rolebindings,serviceaccounts,services,secrets,deployments,statefulsets,crds"
    left = api.kubectl("get", kinds, "-A", "-l", "app.kubernetes.io/name=stepwell", "--output=name").stdout.split()
    survivors = namespace.kubectl("get", "stepwell", "--output=name").stdout.split()
    api.kubectl("--namespace=default", "delete", "stepwell", "--all", "--cascade=foreground", "--timeout=60s")

    release.install(values)
    return SimpleNamespace(
        run=run, pasted=pasted, first=first, upgraded=upgraded, left=left, survivors=survivors, reinstalled=look()
    )


def test_the_first_workflow_of_the_notes_runs(life):
    assert (life.pasted.returncode, life.pasted.stderr) == (0, "")
    assert life.pasted.stdout.endswith("hello world\n")


def test_an_upgrade_keeps_the_certificate_and_the_password(life):
    assert life.upgraded.certificate == life.first.certificate
    assert life.upgraded.authorities == {base64.b64encode(life.first.certificate["ca.crt"].encode()).decode()}
    assert life.upgraded.password == life.first.password


def test_the_key_of_queries_is_kept_by_an_upgrade_and_is_new_for_each_install(life):
    assert life.upgraded.urls == life.first.urls != life.reinstalled.urls


def test_an_upgrade_changes_the_crds(life):
    assert (life.first.short_names, life.upgraded.short_names) == (["swf"], ["swf", "newer"])


def test_an_uninstall_leaves_only_crds_resources_and_the_password(life):
    assert {name.partition("/")[2] for name in life.left} == {
        f"{NAME}-postgres",
        *(f"{plural}.stepwell.dev" for plural in ("workflows", "workflowruns", "workflowsignals", "workflowblobs")),
        "workflowqueries.stepwell.dev",
    }
    assert {name.partition(".")[0] for name in life.survivors} == {"workflow", "workflowrun", "workflowblob"}


def test_a_reinstall_takes_up_what_was_left(life, release, operator, namespace):
    assert (life.reinstalled.password, life.reinstalled.short_names) == (life.first.password, ["swf"])
    # The bundled Postgres has no Pod here.
    operator.serve(postgres={"mode": "off"})
    namespace.patch("Workflow", "kept", {"spec": {"description": "edited"}})
    assert namespace.start("kept").succeeded()["progress"] == life.run.status["progress"]


def test_only_edits_that_need_a_stamp_call_the_webhook(life, operator, namespace):
    operator.serve(postgres={"mode": "off"})
    run = namespace.start("absent")

    def calls_for(change):
        before = operator.metric("stepwell_admission_reviews_total")
        namespace.patch("WorkflowRun", run.name, change)
        return operator.metric("stepwell_admission_reviews_total") - before

    assert not calls_for({"metadata": {"labels": {"a": "b"}, "annotations": {"a": "b"}}, "spec": {"suspend": False}})
    assert calls_for({"metadata": {"annotations": None}})
    for change in ({"suspend": True}, {"suspend": None}, {"cancel": True}):
        assert calls_for({"spec": change})
