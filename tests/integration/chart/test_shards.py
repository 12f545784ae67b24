"""What `shards` renders."""

import pytest

from hack.errors import SetupError
from tests.support.chart import QUICK, of_kind, render


def test_more_shards_add_deployments_and_leave_the_firsts_selector_alone():
    (alone,) = of_kind(render(QUICK), "Deployment")
    resources = render(QUICK | {"shards": 3})
    deployments = of_kind(resources, "Deployment")
    names = [each["metadata"]["name"] for each in deployments]
    assert names == ["stepwell-trial", "stepwell-trial-shard-1", "stepwell-trial-shard-2"]
    assert deployments[0]["spec"]["selector"] == alone["spec"]["selector"]
    for index, deployment in enumerate(deployments):
        pod = deployment["spec"]["template"]
        assert {"--shards=3", f"--shard={index}"} <= set(pod["spec"]["containers"][0]["args"])
        for service in of_kind(resources, "Service"):
            assert service["spec"]["selector"].items() <= pod["metadata"]["labels"].items()
    (role,) = (each for each in of_kind(resources, "Role") if each["metadata"]["name"].endswith("-leader"))
    assert role["rules"][1]["resourceNames"] == names


def test_a_cap_that_leaves_a_shard_nothing_is_refused():
    with pytest.raises(SetupError, match=r"maxRunningJobs is divided .* at least 3"):
        render(QUICK | {"shards": 3, "operator": {"maxRunningJobs": 2}})
