import asyncio
import os
import stat
from urllib.parse import urlsplit

import asyncpg
import psutil
import pytest

from hack.postgres import Postgres


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    closed = tmp_path_factory.mktemp("closed")
    closed.chmod(0o700)
    own = Postgres(closed / "with space")
    own.start()
    yield own
    own.stop()


async def query(url, statement):
    connection = await asyncpg.connect(url)
    try:
        return await connection.fetchval(statement)
    finally:
        await connection.close()


async def test_each_database_is_fresh_and_utf8(postgres):
    first, second = postgres.create_database(), postgres.create_database()
    await query(first, "CREATE TABLE notes ()")
    assert await query(second, "SELECT to_regclass('notes')") is None
    assert await query(second, "SHOW server_encoding") == "UTF8"


async def test_it_needs_the_password(postgres):
    with pytest.raises(asyncpg.InvalidPasswordError):
        await query(postgres.url.replace(urlsplit(postgres.url).password, "wrong"), "SELECT 1")


def test_it_is_never_root_and_opens_no_parent(server):
    assert server.daemon.process.uids().effective != 0
    assert stat.S_IMODE(server.directory.parent.stat().st_mode) == 0o700


async def test_data_and_port_survive_a_stop_even_when_frozen(server):
    url = server.create_database()
    await query(url, "CREATE TABLE notes AS SELECT 'kept' AS note")
    annex = os.path.realpath(server.directory / "annex")
    server.freeze()
    server.stop()
    assert not os.path.lexists(annex)
    with pytest.raises(ConnectionRefusedError):
        await query(url, "SELECT 1")
    server.start()
    assert await query(url, "SELECT note FROM notes") == "kept"


async def test_an_open_connection_hangs_until_the_thaw(server, eventually):
    connection = await asyncpg.connect(server.url)
    backend = psutil.Process(connection.get_server_pid())
    server.freeze()
    eventually(lambda: backend.status() == server.daemon.process.status() == psutil.STATUS_STOPPED)
    answer = asyncio.ensure_future(connection.fetchval("SELECT 1"))
    done, _ = await asyncio.wait([answer], timeout=0.1)
    assert not done
    server.thaw()
    assert await answer == 1
    await connection.close()
