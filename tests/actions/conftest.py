import pytest

from stepwell.actions.base import ActionContext
from stepwell.actions.builtin import builtin_actions
from stepwell.actions.guard import AddressGuard
from stepwell.actions.http import HttpClient

SECRETS = {("api", "token"): "s3cret-token", ("api", "echoed"): "s3cret-token\n"}


@pytest.fixture
def guard():
    return AddressGuard(allow=["127.0.0.1"], deny=["127.0.0.2"])


@pytest.fixture
async def act(guard):
    """Calls a built-in action as the executor does."""

    async def read_secret(name, key):
        return SECRETS[name, key]

    context = ActionContext(
        namespace="shop", run="order-1", step="call", attempt=1, idempotency_key="key-1", read_secret=read_secret
    )
    async with HttpClient(guard) as client:
        actions = builtin_actions(client)

        async def call(name, /, **given):
            return await actions[name].call(context, actions[name].signature.input.model_validate(given))

        yield call
