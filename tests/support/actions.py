"""Fixtures that call a built-in action as the executor does."""

import pytest

from stepwell.actions.base import ActionContext
from stepwell.actions.guard import AddressGuard
from stepwell.actions.registry import Registry


@pytest.fixture
def secrets():
    return {("api", "token"): "s3cret-token", ("api", "echoed"): "s3cret-token\n"}


@pytest.fixture
def guard():
    return AddressGuard(allow=["127.0.0.1"], deny=["127.0.0.2"])


@pytest.fixture
async def act(guard, secrets):
    """Calls a built-in action as the executor does."""

    async def read_secret(name, key):
        return secrets[name, key]

    context = ActionContext(
        namespace="shop",
        workflow="order",
        run="order-1",
        step="call",
        attempt=1,
        idempotency_key="key-1",
        read_secret=read_secret,
    )
    async with Registry().connect(guard) as actions:

        async def call(name, /, **given):
            return await actions[name].call(context, actions[name].signature.parse(given))

        yield call
