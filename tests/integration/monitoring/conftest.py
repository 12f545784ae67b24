import pytest

from tests.support.monitoring import Monitoring


@pytest.fixture(scope="session")
def monitoring(pytestconfig):
    return Monitoring(pytestconfig)
