"""Replacing the webhooks' certificate. tests/cluster does so under a stream of writes."""

import base64
import shutil
import ssl

import pytest

from hack.release import CHART, NAME, NAMESPACE
from tests.support.api import path_of
from tests.support.certificates import certificates, new_certificate, own, trusted_by
from tests.support.launch import Launch
from tests.support.operator_process import Replica
from tests.support.waiting import until

SECRET = f"{NAME}-webhook"


class Stage:
    """The release, with one Pod that never runs in place of its Deployment's."""

    def __init__(self, release, api):
        self.release, self._api = release, api

    def upgrade(self, *flags, chart=CHART, **certificate):
        """Gives what Helm printed. It is quicker without the CRDs, which stay."""
        values = {"crds": {"install": False}, "webhook": {"certificate": certificate}}
        return self.release.helm("upgrade", NAME, str(chart), "--install", "--values=-", *flags, stdin=values)

    def replace_pod(self):
        self.remove_pod()
        pod = self.template
        pod["metadata"]["name"] = "operator"
        pod["spec"]["schedulingGates"] = [{"name": "stepwell.dev/test"}]
        self._api.call("POST", path_of("Pod", NAMESPACE), pod)

    def remove_pod(self):
        self._api.kubectl(f"--namespace={NAMESPACE}", "delete", "pod", "operator", "--ignore-not-found")

    @property
    def template(self):
        return self.release.get("deployment")["spec"]["template"]

    @property
    def authority(self):
        return certificates(self.release.read_secret(SECRET)["ca.crt"])

    @property
    def trusted(self):
        return trusted_by(self.release)


class UnreadyReplica(Replica):
    def wait_for_readiness(self, _):
        super().wait_for_readiness(503)


@pytest.fixture(scope="module")
def crds(release):
    release.install({})
    release.uninstall()


@pytest.fixture
def stage(release, api, crds):
    stage = Stage(release, api)
    stage.upgrade()
    stage.replace_pod()
    yield stage
    stage.remove_pod()
    release.uninstall()


def test_a_generation_is_trusted_then_served_and_the_old_one_is_trusted_until_its_pods_have_gone(stage):
    old, template = stage.authority, stage.template
    assert stage.trusted == old

    assert "not served yet" in stage.upgrade(generation=2)
    new = stage.trusted - old
    assert (stage.authority, stage.trusted, len(new), stage.template) == (old, old | new, 1, template)

    for _ in range(2):
        assert "old authority is still trusted" in stage.upgrade(generation=2)
        assert (stage.authority, stage.trusted) == (new, old | new)
    assert stage.template != template

    stage.replace_pod()
    assert "trusted" not in stage.upgrade(generation=2)
    assert stage.authority == stage.trusted == new
    assert stage.release.read_secret(SECRET).keys() == {"ca.crt", "tls.crt", "tls.key"}


def test_a_generation_is_not_served_if_the_upgrade_that_was_to_trust_it_failed(stage):
    old = stage.authority
    stage.upgrade(generation=2)
    both = stage.trusted
    bundle = base64.b64encode(min(old).encode()).decode()
    patch = f'[{{"op": "replace", "path": "/webhooks/0/clientConfig/caBundle", "value": "{bundle}"}}]'
    target = f"validatingwebhookconfiguration/{NAME}.{NAMESPACE}"
    stage.release.commands.kubectl("patch", target, "--type=json", f"--patch={patch}")
    stage.upgrade("--force-conflicts", generation=2)
    assert (stage.authority, stage.trusted) == (old, both)


def test_a_deleted_secret_or_a_switch_of_source_keeps_the_old_authority_for_the_old_pods(stage):
    first = stage.authority
    stage.release.commands.kubectl("delete", "secret", SECRET, f"--namespace={NAMESPACE}")
    stage.upgrade()
    second = stage.authority
    assert (stage.trusted, second & first) == (first | second, set())

    stage.replace_pod()
    third = new_certificate()["ca.crt"]
    stage.upgrade(**own(third))
    assert stage.trusted >= second | certificates(third)
    stage.replace_pod()
    stage.upgrade(**own(third))
    assert stage.trusted == certificates(third)

    stage.upgrade()
    assert stage.trusted == stage.authority | certificates(third)


def test_a_switch_to_cert_manager_leaves_it_the_old_authority_to_add_to(stage, tmp_path):
    # This cluster does not know cert-manager's kinds.
    chart = shutil.copytree(CHART, tmp_path / NAME, ignore=shutil.ignore_patterns("cert-manager.yaml"))
    old = stage.authority
    stage.upgrade(chart=chart, source="cert-manager")
    assert stage.trusted == old
    stage.replace_pod()
    stage.upgrade(chart=chart, source="cert-manager")
    assert not stage.trusted


def test_an_operator_serves_only_what_is_trusted(stage, tmp_path):
    first, second = new_certificate(), new_certificate()
    stage.remove_pod()
    stage.release.write_secret("own", first)
    stage.upgrade(**own(second["ca.crt"]))
    replica = UnreadyReplica(Launch.of(stage.release, tmp_path), tmp_path)

    def served():
        return certificates(ssl.get_server_certificate(replica.addresses.webhook.split(":")))

    def wait_for_log(words):
        until(lambda: words in replica.log, f"the operator to log {words!r}")

    try:
        replica.start()
        wait_for_log("not ready: the caBundle of")
        readiness = replica.get("/readyz")
        assert (readiness.status, "add its authority to the bundle" in readiness.data.decode()) == (503, True)
        stage.upgrade(**own(first["ca.crt"]))
        until(lambda: replica.get("/readyz").status == 200, "the operator to be ready")

        stage.release.write_secret("own", second)
        Launch.of(stage.release, tmp_path)
        wait_for_log("keeping the old certificate of --webhook-certs: the caBundle of")
        assert served() == certificates(first["tls.crt"])
        stage.upgrade(**own(first["ca.crt"] + second["ca.crt"]))
        until(lambda: served() == certificates(second["tls.crt"]), "the new certificate to be served")
    finally:
        replica.stop()
    replica.check()
