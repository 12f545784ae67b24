import pytest

from stepwell.mirror.database import Database


async def test_a_malformed_url_is_explained_without_its_password(url):
    address = url.partition("@")[2]
    with pytest.raises(ValueError, match="percent-encode its password") as refusal:
        await Database(f"postgresql://postgres:sesame/1@{address}").connect()
    assert "sesame" not in str(refusal.value)
