import pytest

from tests.integration.monitoring.rendered import Monitoring


@pytest.fixture(scope="session")
def monitoring(pytestconfig):
    return Monitoring(pytestconfig)
