import asyncio
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from urllib.parse import urlsplit

import asyncpg
import pytest

import stepwell
from stepwell.actions.sql.action import SqlClient
from stepwell.actions.sql.dsn import parse_dsn


@pytest.fixture(scope="module")
def dsn(postgres):
    return postgres.create_database()


@pytest.fixture
def secrets(dsn):
    return {("db", "dsn"): dsn}


@pytest.fixture
async def database(dsn):
    connection = await asyncpg.connect(dsn)
    await connection.execute("DROP TABLE IF EXISTS orders; CREATE TABLE orders (id int PRIMARY KEY)")
    yield connection
    await connection.close()


@pytest.fixture
def sql(act):
    def run(*statements):
        listed = [
            {"sql": each} if isinstance(each, str) else {"sql": each[0], "params": each[1:]} for each in statements
        ]
        return act("sql", dsnSecret={"name": "db", "key": "dsn"}, statements=listed)

    return run


async def failure_of(work):
    with pytest.raises(stepwell.ActionError) as caught:
        await work
    return caught.value


async def test_the_statements_commit_together_or_not_at_all(sql, database):
    insert = "INSERT INTO orders VALUES ($1)"
    assert await sql((insert, 1), (insert, 2), "SELECT id FROM orders ORDER BY id") == [{"id": 1}, {"id": 2}]
    error = await failure_of(sql((insert, 3), (insert, 1)))
    assert (error.reason, error.retryable) == ("SqlError", False)
    assert error.message.startswith("statement 2 failed: duplicate key")
    assert await database.fetchval("SELECT count(*) FROM orders") == 2


async def test_json_fits_common_types_and_comes_back_as_json(sql):
    uuid = "0a0a0a0a-0000-4000-8000-000000000000"
    cases = [
        ("int", 5.0, 5),
        ("bigint", "9007199254740993", 9007199254740993),
        ("numeric", 19.99, 19.99),
        ("numeric", "0.12345678901234567890", "0.12345678901234567890"),
        ("float8", "NaN", "NaN"),
        ("text", 42, "42"),
        ("text", "'; DROP TABLE orders; --", "'; DROP TABLE orders; --"),
        ("bool", True, True),
        ("date", "2030-01-31", "2030-01-31"),
        ("timestamptz", "2030-01-31T09:00:00+01:00", "2030-01-31T08:00:00Z"),
        ("timestamp", "infinity", "infinity"),
        ("interval", "90 minutes", "01:30:00"),
        ("uuid", uuid, uuid),
        ("jsonb", {"a": [1, None]}, {"a": [1, None]}),
        ("jsonb", "text", "text"),
        ("bytea", "\\x00ff", "\\x00ff"),
        ("int[]", [1, None], [1, None]),
        ("text[]", ['a,"b"', "NULL"], ['a,"b"', "NULL"]),
        ("date[]", ["2030-01-31"], ["2030-01-31"]),
        ("mood", "calm", "calm"),
        ("int", None, None),
    ]
    columns = ", ".join(f"${n}::{case[0]} AS c{n}" for n, case in enumerate(cases, 1))
    (row,) = await sql("CREATE TYPE mood AS ENUM ('calm')", (f"SELECT {columns}", *(case[1] for case in cases)))
    assert list(row.values()) == [case[2] for case in cases]


async def test_python_values_are_params_too(guard, dsn):
    async with SqlClient(guard).transaction(dsn) as transaction:
        rows = await transaction.query(
            "SELECT $1::timestamptz + $2::interval AS at, $3::numeric AS total, length($4::bytea) AS size",
            *(datetime(2030, 1, 1, tzinfo=UTC), timedelta(hours=-1), Decimal("1.50"), b"\0\xff"),
        )
    assert rows == [{"at": "2029-12-31T23:00:00Z", "total": 1.5, "size": 2}]


@pytest.mark.parametrize(
    ("statement", "reason", "retryable", "said"),
    [
        ("SELEC 1", "SqlError", False, "SQLSTATE 42601"),
        ("SELECT 1; SELECT 2", "SqlError", False, "multiple commands"),
        ("SELECT $1::int", "SqlError", False, "expects 1 argument"),
        (("SELECT $1::int", "many"), "SqlError", False, "invalid input syntax"),
        (("SELECT $1::int[]", 3), "SqlError", False, "argument $1"),
        ("SELECT 1 AS a, 2 AS a", "SqlError", False, "rename one"),
        ("SELECT int4range(1, 2)", "SqlError", False, "cast it"),
        ("DO $$ BEGIN RAISE serialization_failure; END $$", "SqlError", True, "40001"),
        ("SELECT pg_terminate_backend(pg_backend_pid())", "SqlError", True, "statement 1 failed"),
        ("SELECT repeat('x', 1100000)", "InvalidOutput", False, "limit of 1 MiB"),
        ("SELECT repeat('x', 30000000)", "InvalidOutput", False, "limit of 1 MiB"),
        ("SELECT generate_series(1, 10000000000)", "InvalidOutput", False, "limit of 1 MiB"),
    ],
)
async def test_failures(sql, statement, reason, retryable, said):
    error = await failure_of(sql(statement))
    assert (error.reason, error.retryable, said in error.message) == (reason, retryable, True), error.message


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost", "127.1"])
async def test_the_guard_judges_the_address(dsn, host):
    client = SqlClient(stepwell.AddressGuard())
    error = await failure_of(client.transaction(dsn.replace("127.0.0.1", host)).__aenter__())
    assert ("it is a loopback address" in error.message, error.retryable) == (True, False)


async def test_nothing_comes_from_the_operators_environment(sql, secrets, dsn, tmp_path, monkeypatch):
    password = urlsplit(dsn).password
    (tmp_path / ".postgresql").mkdir()
    for file, text in {".pgpass": f"*:*:*:*:{password}", ".postgresql/postgresql.crt": "broken"}.items():
        (tmp_path / file).write_text(text)
        (tmp_path / file).chmod(0o600)
    variables = {"HOME": str(tmp_path), "PGPASSWORD": password, "PGSSLMODE": "require", "PGSSLNEGOTIATION": "direct"}
    for name, value in (variables | {"PGTARGETSESSIONATTRS": "standby"}).items():
        monkeypatch.setenv(name, value)
    assert await sql("SELECT 1 AS one") == [{"one": 1}]
    secrets["db", "dsn"] = dsn.replace(f":{password}", "")
    error = await failure_of(sql("SELECT 1"))
    assert ("password" in error.message, error.retryable) == (True, False)


async def test_required_tls_does_not_fall_back(sql, secrets):
    secrets["db", "dsn"] += "?sslmode=require"
    assert "rejected SSL" in (await failure_of(sql("SELECT 1"))).message


@pytest.mark.parametrize(
    "text",
    [
        "host=db password=hunter",
        "postgresql:///shop",
        "postgresql://db/shop",
        "postgresql://me:hunter@%2Frun%2Fpostgresql/shop",
        "postgresql://me:hunter@one,two/shop",
        "postgresql://me:hunter/2@db/shop",
        *(f"postgresql://me:hunter@db/shop?{key}=x" for key in ("host", "passfile", "sslkey", "service", "sslmode")),
    ],
)
def test_a_dsn_names_one_tcp_host_and_no_files(text):
    with pytest.raises(stepwell.FinalError, match="the DSN") as caught:
        parse_dsn(text)
    assert "hunter" not in caught.value.message


@pytest.mark.parametrize(
    ("ending", "error"),
    [
        ("return", None),
        ("raise", KeyError),
        ("invalid output", stepwell.FinalError),
        ("swallow an error", stepwell.FinalError),
        ("cancel", asyncio.CancelledError),
        ("swallow a cancel", asyncio.CancelledError),
    ],
)
async def test_an_actions_transaction_commits_only_with_a_valid_output(guard, dsn, database, ending, error):
    @stepwell.action("book", transaction=stepwell.SecretKey(name="db", key="dsn"))
    async def book(ctx, given) -> int:
        await ctx.transaction.query("INSERT INTO orders VALUES (1)")
        if ending == "raise":
            raise KeyError
        with suppress(*[stepwell.ActionError, asyncio.CancelledError] if "swallow" in ending else []):
            if "cancel" in ending:
                await ctx.transaction.query("SELECT pg_sleep(600)")
            if "error" in ending:
                await ctx.transaction.query("SELECT 1 / 0")
        return "many" if ending == "invalid output" else 1

    async def read_secret(name, key):
        return dsn

    identity = dict.fromkeys(("namespace", "workflow", "run", "step", "idempotency_key"), "x")
    async with stepwell.Registry([book]).connect(guard) as actions:
        context = stepwell.ActionContext(**identity, attempt=1, read_secret=read_secret)
        task = asyncio.create_task(actions["book"].call(context, {}))
        if "cancel" in ending:
            while not await database.fetch("SELECT FROM pg_stat_activity WHERE wait_event = 'PgSleep'"):
                assert not task.done()
            task.cancel()
        (result,) = await asyncio.gather(task, return_exceptions=True)
    assert isinstance(result, error or int)
    # This waits for the other transaction's end.
    inserted = await database.fetchval("INSERT INTO orders VALUES (1) ON CONFLICT DO NOTHING RETURNING true")
    assert bool(inserted) == bool(error)
