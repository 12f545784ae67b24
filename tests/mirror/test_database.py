import asyncio
import gc

import pytest

from stepwell.mirror.database import Database


async def test_a_malformed_url_is_explained_without_its_password(url):
    address = url.partition("@")[2]
    with pytest.raises(ValueError, match="percent-encode its password") as refusal:
        await Database(f"postgresql://postgres:sesame/1@{address}").connect()
    assert "sesame" not in str(refusal.value)


async def test_a_call_that_fails_just_as_its_caller_is_cancelled_leaves_no_traceback(caplog):
    async def refuse():
        caller.cancel()
        raise OSError("refused")

    caller = asyncio.create_task(Database("unused")._bounded(refuse(), 60))
    await asyncio.wait([caller])
    assert caller.cancelled()
    caller = None
    await asyncio.sleep(0)
    gc.collect()
    assert "never retrieved" not in caplog.text
