"""How long the API server's reviews of a caller are cached."""

from types import SimpleNamespace

from stepwell.kube.auth import AuthClient


async def test_a_denial_is_forgotten_sooner_than_a_permission():
    reviewed = []

    async def call(_method, _path, review):
        reviewed.append(user := review["spec"]["user"])
        return {"status": {"allowed": user == "ann"}}

    auth = AuthClient(SimpleNamespace(call=call), None)

    async def reviewed_after(seconds):
        reviewed.clear()
        auth._statuses.expire(auth._statuses.timer() + seconds)
        answers = [await auth.is_allowed({"username": user}, "get", "shop", "a", "queues") for user in ("ann", "bob")]
        assert answers == [True, False]
        return reviewed

    assert await reviewed_after(0) == ["ann", "bob"]
    assert await reviewed_after(0) == []
    assert await reviewed_after(2) == ["bob"]
    assert await reviewed_after(11) == ["ann", "bob"]
