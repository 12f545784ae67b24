import asyncio
import gc

import pytest

from stepwell.mirror.database import Database


async def test_a_malformed_url_is_explained_without_its_password(url):
    address = url.partition("@")[2]
    with pytest.raises(ValueError, match="percent-encode its password") as refusal:
        await Database(f"postgresql://postgres:sesame/1@{address}").connect()
    assert "sesame" not in str(refusal.value)


@pytest.mark.usefixtures("user_without_name")
async def test_a_url_without_a_user_is_explained_where_the_process_has_no_name_to_lend(url):
    with pytest.raises((ValueError, OSError), match=r"names no user|No username"):  # Python 3.13 has its own words.
        await Database(f"postgresql://{url.partition('@')[2]}").connect()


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
