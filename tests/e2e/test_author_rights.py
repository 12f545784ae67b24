"""The operator lends nobody its rights: each way in which a Workflow could borrow them."""

import json

import pytest

from tests.support.api import RefusedError, path_of, typed
from tests.support.steps import IMAGE, action, constant, gate, job, undone_by, unnamed

AUTHOR = {"workflows.stepwell.dev": "get create update patch"}
JOBS = {"jobs.batch": "create"}


def pod(**spec):
    return job("true", podTemplate={"spec": spec})


def volume(**source):
    return pod(volumes=[{"name": "data", **source}])


def ways_to_a_secret(name):
    env = [{"name": "KEY", "valueFrom": {"secretKeyRef": {"name": name, "key": "key"}}}]
    env_from = [{"secretRef": {"name": name}}]
    headers = {"Authorization": {"name": name, "key": "key"}}
    return {
        "header": action("call", "http", {"url": "https://example.com/", "secretHeaders": headers}),
        "env": job("true", env=env),
        "env-from": job("true", envFrom=env_from),
        "volume": volume(secret={"secretName": name}),
        "projected": volume(projected={"sources": [{"secret": {"name": name}}]}),
        "csi": volume(csi={"driver": "vault", "nodePublishSecretRef": {"name": name}}),
        "flex": volume(flexVolume={"driver": "old", "secretRef": {"name": name}}),
        "azure": volume(azureFile={"secretName": name, "shareName": "files"}),
        "pull": pod(imagePullSecrets=[{"name": name}]),
        "sidecar": pod(containers=[{"name": "side", "image": IMAGE, "env": env}]),
        "init": pod(initContainers=[{"name": "init", "image": IMAGE, "envFrom": env_from}]),
    }


@pytest.fixture(scope="module")
def writer(module_namespace):
    return module_namespace.as_user("writer", AUTHOR)


@pytest.fixture(scope="module")
def builder(module_namespace):
    return module_namespace.as_user("builder", AUTHOR | JOBS | {"secrets:own": "get"})


@pytest.mark.parametrize("way", ways_to_a_secret(""))
def test_only_secrets_that_the_author_may_read(builder, way):
    with pytest.raises(RefusedError, match="Forbidden: builder may not get secrets/other"):
        builder.define(way, ways_to_a_secret("other")[way])
    assert builder.define(way, ways_to_a_secret("own")[way])


@pytest.mark.parametrize("way", ways_to_a_secret(""))
def test_a_template_cannot_choose_the_secret(module_namespace, way):
    with pytest.raises(RefusedError, match="TemplateNotAllowed"):
        module_namespace.define("chosen", ways_to_a_secret("{{ input.name }}")[way], input={"name": {}})


def beside_the_steps(step):
    return {
        "compensate": {"steps": [undone_by(constant(), step)]},
        "notify": {"steps": [gate(notify=unnamed(step))]},
        "finally": {"steps": [constant()], "finally": [step]},
    }


@pytest.mark.parametrize("place", beside_the_steps({}))
def test_a_secret_beside_the_steps_needs_the_right_too(builder, place):
    other, own = (beside_the_steps(ways_to_a_secret(name)["header"])[place] for name in ("other", "own"))
    with pytest.raises(RefusedError, match=rf"\.{place}\S*: Forbidden: builder may not get secrets/other"):
        builder.create("Workflow", place, spec=other)
    assert builder.create("Workflow", place, spec=own)


@pytest.mark.parametrize("place", ["compensate", "finally"])
def test_a_job_beside_the_steps_needs_the_right_too(writer, place):
    with pytest.raises(RefusedError, match=rf"\.{place}\S*: Forbidden: writer may not create jobs"):
        writer.create("Workflow", "aside", spec=beside_the_steps(job("true"))[place])


def test_jobs_and_runs_are_refused_together(writer):
    with pytest.raises(RefusedError, match=r"(?s)spec.triggers: Forbidden.*create workflowruns.*create jobs.batch"):
        writer.define("both", job("true"), triggers=[{"name": "daily", "schedule": "@daily"}])


def test_a_volume_that_the_cluster_would_create(builder):
    with pytest.raises(RefusedError, match="may not create persistentvolumeclaims"):
        builder.define("claim", volume(ephemeral={"volumeClaimTemplate": {"spec": {}}}))


def test_a_pod_template_cannot_change_the_service_account(builder):
    with pytest.raises(RefusedError, match="Stepwell sets this field"):
        builder.define("account", pod(serviceAccountName="admin"))


def test_rights_in_another_namespace_do_not_count(builder, new_namespace):
    with pytest.raises(RefusedError, match=r"may not create jobs\.batch"):
        new_namespace().as_user("builder", AUTHOR).define("elsewhere", job("true"))


def test_an_edit_needs_the_rights_of_the_whole_workflow_however_it_is_made(module_namespace, writer):
    stored = module_namespace.define("shared", job("true"))
    module_namespace.checked("shared")
    edited = typed("Workflow", {"metadata": {"name": "shared"}, "spec": {"steps": [job("env")]}})
    for change in ({"spec": edited["spec"]}, [{"op": "replace", "path": "/spec/steps/0/job/script", "value": "env"}]):
        with pytest.raises(RefusedError, match="Forbidden"):
            writer.patch("Workflow", "shared", change)
    with pytest.raises(RefusedError, match="Forbidden"):
        current = writer.get("Workflow", "shared")
        writer.api.call("PUT", path_of("Workflow", writer.name, "shared"), current | {"spec": edited["spec"]})
    applied = writer.kubectl(
        "apply", "--server-side", "--force-conflicts", "-f-", stdin=json.dumps(edited), check=False
    )
    assert "Forbidden" in applied.stderr
    assert writer.patch("Workflow", "shared", {"metadata": {"annotations": {"a": "b"}}})["spec"] == stored["spec"]


def test_starting_a_run_uses_the_authors_rights(module_namespace, builder):
    builder.define("offered", job("true"))
    starter = module_namespace.as_user("starter", {"workflowruns.stepwell.dev": "create get"})
    assert starter.start("offered").succeeded()["startedBy"] == "starter"


def test_a_definition_cannot_be_slipped_in_through_a_blob_or_a_status(module_namespace):
    module_namespace.define("plain", constant())
    run = module_namespace.start("plain")
    run.succeeded()
    with pytest.raises(RefusedError, match="only the Stepwell operator"):
        module_namespace.create("WorkflowBlob", "definition-forged", spec={"data": "v1:"})
    for kind, name in (("Workflow", "plain"), ("WorkflowRun", run.name)):
        with pytest.raises(RefusedError, match="only the Stepwell operator"):
            path = path_of(kind, module_namespace.name, name, "status")
            module_namespace.api.call("PATCH", path, {"status": {"fingerprint": "forged"}})


def test_nothing_gets_in_unchecked_while_the_operator_is_down(writer, operator):
    operator.stop()
    with pytest.raises(RefusedError, match="failed calling webhook"):
        writer.define("unchecked", job("true"))
