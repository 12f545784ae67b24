"""Replacing the webhooks' certificate refuses no write. One replica makes each rollout quicker, and no easier."""

import pytest

from hack.release import NAME, NAMESPACE
from tests.cluster.writing import no_write_refused
from tests.support.certificates import certificates, new_certificate, own, trusted_by

# Each has several rollouts.
pytestmark = pytest.mark.timeout(600)
SECRET = f"{NAME}-webhook"


@pytest.fixture
def upgrade(installation):
    def upgrade(**certificate):
        installation.upgrade({"replicas": 1, "webhook": {"certificate": certificate}}, again=True)

    installation.upgrade({"replicas": 1})
    return upgrade


def authority(release):
    return certificates(release.read_secret(SECRET)["ca.crt"])


def test_a_new_generation_and_a_rollback_halfway(upgrade, installation, release, new_namespace):
    old = authority(release)
    with no_write_refused(new_namespace()):
        upgrade(generation=2)
        upgrade(generation=2)
        new = authority(release)
        installation.roll_back()
        assert authority(release) == old != new
        upgrade(generation=2)
        upgrade(generation=2)
    assert trusted_by(release) == new


def test_a_deleted_secret_and_then_a_switch_to_your_own(upgrade, release, new_namespace):
    old, yours = authority(release), new_certificate()
    with no_write_refused(new_namespace()):
        release.commands.kubectl("delete", "secret", SECRET, f"--namespace={NAMESPACE}")
        upgrade()
        assert authority(release) != old
        release.write_secret("own", yours)
        upgrade(**own(yours["ca.crt"]))
        upgrade(**own(yours["ca.crt"]))
    assert trusted_by(release) == certificates(yours["ca.crt"])
