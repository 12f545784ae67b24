import asyncio
import socket
from contextlib import closing, suppress
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from urllib.parse import urlsplit

import asyncpg
import pytest

import stepwell
from stepwell.actions.sql.action import SqlClient
from stepwell.actions.sql.dsn import parse_dsn

TYPES = "CREATE TYPE mood AS ENUM ('calm'); CREATE TYPE pair AS (n int, t text); CREATE DOMAIN positive AS int"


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
    def run(*statements, **more):
        listed = [
            {"sql": each} if isinstance(each, str) else {"sql": each[0], "params": each[1:]} for each in statements
        ]
        return act("sql", dsnSecret={"name": "db", "key": "dsn"}, statements=listed, **more)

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
        ("mood[]", ["calm"], ["calm"]),
        ('"char"', "r", "r"),
        ('"char"[]', ["r"], ["r"]),
        ("oid", "1259", 1259),
        ("regclass", "pg_class", "pg_class"),
        ("int4range", "[1,2]", "[1,3)"),
        ("daterange[]", ["[2030-01-01,2030-02-01)"], ["[2030-01-01,2030-02-01)"]),
        ("int4multirange", "{[1,2]}", "{[1,3)}"),
        ("pair", "(1,a)", "(1,a)"),
        ("positive", 7, 7),
        ("int", None, None),
    ]
    columns = ", ".join(f"${n}::{case[0]} AS c{n}" for n, case in enumerate(cases, 1))
    (row,) = await sql(TYPES, (f"SELECT {columns}", *(case[1] for case in cases)))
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
        ("SELECT 1; SELEC 2", "SqlError", False, "part 2 of statement 1 failed"),
        (("SELECT $1::int; SELECT $3::int", 1, 2), "SqlError", False, "uses $1, $3, but has 2 params"),
        ("CREATE TEMP TABLE t (a int); COPY t FROM STDIN", "SqlError", False, "COPY"),
        ("COPY (SELECT 1) TO STDOUT", "SqlError", False, "COPY"),
        ("SELECT $1::int", "SqlError", False, "expects 1 argument"),
        (("SELECT $1::int", "many"), "SqlError", False, "invalid input syntax"),
        (("SELECT $1::int[]", 3), "SqlError", False, "argument $1"),
        ("SELECT 1 AS a, 2 AS a", "SqlError", False, "rename one"),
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


async def test_one_text_may_hold_several_statements(sql, database):
    script = """
        INSERT INTO orders VALUES ($2);  -- a comment; with $9
        CREATE FUNCTION pg_temp.twice(int) RETURNS int BEGIN ATOMIC SELECT CASE WHEN true THEN $1 * 2 END; END;
        DO $body$ BEGIN PERFORM 1; END $body$;;
        SELECT 1, 1; /* nor /* this; */ one; */
        SELECT pg_temp.twice(id) AS "a;b", E'\\';' || ';$1' || $1 AS text, ROW(id, 'x') AS row FROM orders;
    """
    assert await sql((script, "!", 21)) == [{"a;b": 42, "text": "';;$1!", "row": "(21,x)"}]


async def test_without_a_transaction_each_statement_commits(sql, database):
    script = "VACUUM orders; BEGIN; INSERT INTO orders VALUES (1); COMMIT; CREATE INDEX CONCURRENTLY ON orders (id)"
    assert await sql(script, "SELECT id FROM orders", transaction=False) == [{"id": 1}]


@pytest.mark.parametrize(
    ("script", "transaction", "expected"),
    [
        ("INSERT INTO orders VALUES (1) RETURNING id, id", True, (0, False, False)),
        ("INSERT INTO orders VALUES (1) RETURNING id, id", False, (1, True, False)),
        ("INSERT INTO orders VALUES (1) RETURNING repeat('x', 1100000)", True, (0, False, False)),
        ("INSERT INTO orders VALUES (1) RETURNING repeat('x', 1100000)", False, (1, True, False)),
        ("BEGIN; INSERT INTO orders VALUES (1) RETURNING repeat('x', 1100000)", False, (0, False, False)),
        ("BEGIN; INSERT INTO orders VALUES (1)", False, (0, False, False)),
        ("INSERT INTO orders VALUES (1); DO $$ BEGIN RAISE deadlock_detected; END $$", False, (1, True, False)),
        ("INSERT INTO orders VALUES (1); BEGIN; INSERT INTO orders VALUES (2)", False, (1, True, False)),
        ("BEGIN; INSERT INTO orders VALUES (1); SELECT 1 / 0; COMMIT", False, (0, False, False)),
        ("SET lock_timeout = 9; DO $$ BEGIN RAISE deadlock_detected; END $$", False, (0, False, True)),
    ],
)
async def test_what_was_committed_is_neither_forgotten_nor_repeated(sql, database, script, transaction, expected):
    error = await failure_of(sql(script, transaction=transaction))
    assert (await database.fetchval("SELECT count(*) FROM orders"), error.work_done, error.retryable) == expected
    assert not (error.work_done and error.reason == "InvalidOutput"), "as a compensation, it would count as complete"


@pytest.mark.parametrize(
    "text",
    [
        "host={host} port = {port} user={user} password='{password}' dbname={name} application_name='a b'",
        "host=db.invalid hostaddr={host} port={port} user={user} password={password} dbname={name} "
        "fallback_application_name=a\\ b sslmode=allow",
        "postgres:///{name}?host={host}&port={port}&user={user}&password={password}&application_name=a%20b",
        "{dsn}?application_name=a+b&connect_timeout=5&channel_binding=prefer&keepalives_idle=30&gssencmode=disable",
        "postgresql://{user}:{password}@{host}:{closed},{host}:{port}/{name}"
        "?application_name=a%20b&target_session_attrs=prefer-standby",
    ],
)
async def test_a_dsn_is_read_as_psql_reads_it(sql, secrets, dsn, text):
    url = urlsplit(dsn)
    parts = {"host": url.hostname, "port": url.port, "user": url.username, "password": url.password}
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        secrets["db", "dsn"] = text.format(dsn=dsn, name=url.path[1:], closed=closed.getsockname()[1], **parts)
        rows = await sql("SELECT current_database() AS db, current_setting('application_name') AS app")
    assert rows == [{"db": url.path[1:], "app": "a b"}]


async def test_a_server_in_the_wrong_role_is_tried_again(sql, secrets):
    secrets["db", "dsn"] += "?target_session_attrs=standby"
    error = await failure_of(sql("SELECT 1"))
    assert ("target_session_attrs" in error.message, error.retryable) == (True, True)


async def test_the_guard_judges_hostaddr_and_not_the_name_beside_it(dsn):
    client = SqlClient(stepwell.AddressGuard(["db.example.com"]))
    text = f"host=db.example.com hostaddr=127.0.0.1 port={urlsplit(dsn).port} user=me"
    assert "it is a loopback address" in (await failure_of(client.transaction(text).__aenter__())).message


@pytest.mark.parametrize(
    ("code", "said", "retryable"),
    [
        ("08P01", "no more connections allowed (max_client_conn)", True),
        ("08P01", "query_wait_timeout", True),
        ("XX000", "Max client connections reached", True),
        ("08P01", "SASL authentication failed", False),
        ("08P01", "no such database: shop", False),
    ],
)
async def test_a_full_pooler_is_tried_again(sql, secrets, code, said, retryable):
    async def refuse(reader, writer):
        with closing(writer):
            await reader.read(4096)
            fields = f"SFATAL\0C{code}\0M{said}\0\0".encode()
            writer.write(b"E" + (len(fields) + 4).to_bytes(4) + fields)

    with closing(await asyncio.start_server(refuse, "127.0.0.1")) as pooler:
        secrets["db", "dsn"] = f"host=127.0.0.1 port={pooler.sockets[0].getsockname()[1]} user=me sslmode=disable"
        error = await failure_of(sql("SELECT 1"))
    assert (said in error.message, error.retryable) == (True, retryable)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("host=db password=hunter", "names no user"),
        ("host=db user=me password='hunter", "neither"),
        ("host=db user=me password=a hunter=2", "does not know"),
        ("postgresql:///shop", "TCP hosts"),
        ("postgresql://me:hunter@%2Frun%2Fpostgresql/shop", "no socket file"),
        ("host=a,b port=1,2,3 user=hunter", "TCP hosts"),
        ("postgresql://me:hunter/2@db/shop", "out of place"),
        ("postgresql://me:hunter@db/shop?sslkey=/key", "tls.key"),
        ("postgresql://me:hunter@db/shop?sslmode=disable&channel_binding=require", "needs TLS"),
        *((f"postgresql://me@db/shop?{key}=hunter", key) for key in ("passfile", "service", "sslmode", "keepalives")),
    ],
)
def test_a_dsn_names_tcp_hosts_and_no_files(text, said):
    with pytest.raises(stepwell.FinalError, match=f"the DSN.*{said}") as caught:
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
    assert not getattr(result, "work_done", False)
    # This waits for the other transaction's end.
    inserted = await database.fetchval("INSERT INTO orders VALUES (1) ON CONFLICT DO NOTHING RETURNING true")
    assert bool(inserted) == bool(error)
