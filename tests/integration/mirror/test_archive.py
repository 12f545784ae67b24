"""The client's archive, through the operator's answers, on a real Postgres. tests/e2e has the API server's part."""

import asyncio
import json
from contextlib import closing
from types import SimpleNamespace

import pytest

from stepwell.api.names import Ref, key_label, keyed_run_name
from stepwell.client.archive import Archive, NoMirrorError
from stepwell.client.errors import ClientError, ForbiddenError, NotFoundError, UnavailableError
from stepwell.engine.state.run import fold
from stepwell.kube.replies import classify
from stepwell.mirror import archive as paging
from stepwell.mirror.database import Database
from stepwell.mirror.pool import CONNECTIONS, ReadPool
from stepwell.mirror.rows import Position
from stepwell.server.workflow_queries import WorkflowQueries
from stepwell.views.runs import run_summary
from tests.integration.mirror.test_programs import write
from tests.support.programs import Program
from tests.support.tables import select

PAGE_BYTES = 2000
ROWS = """
INSERT INTO stepwell.runs
    (uid, namespace, name, workflow, phase, labels, created_at, deleted_at, input, mirrored_at, last_fact, last_event)
SELECT 'u-' || name, coalesce(namespace, 'shop'), name, coalesce(workflow, 'order'), coalesce(phase, 'Succeeded'),
       coalesce(labels, '{}'), to_timestamp(coalesce(second, 0)), CASE WHEN live IS NULL THEN now() END,
       input, now(), 0, 0
FROM jsonb_to_recordset($1) AS given (
    name text, namespace text, workflow text, phase text, labels jsonb, second int, live bool, input jsonb
)"""


class Everyone:
    async def is_allowed(self, user, verb, namespace, name, resource):
        return namespace != "secret"


def archive_on(pool, namespaces=()):
    answers = WorkflowQueries(Everyone(), None, pool, namespaces)

    async def call(method, path, body, query):
        answer = await answers({"username": "ann"}, path.split("/")[-2], body["spec"])
        return {"spec": {"answer": json.dumps(answer)}}

    return Archive(SimpleNamespace(connection=SimpleNamespace(call=call)))


@pytest.fixture(scope="module")
def shared_url(postgres):
    return postgres.create_database()


@pytest.fixture
async def database(shared_url):
    with closing(Database(shared_url)) as database:
        await (await database.connect()).execute("DELETE FROM stepwell.runs")
        yield database


@pytest.fixture
async def pool(shared_url, database):
    with closing(ReadPool(shared_url)) as pool:
        yield pool


@pytest.fixture
def archive(pool, monkeypatch):
    monkeypatch.setattr(paging, "PAGE_BYTES", PAGE_BYTES)
    return archive_on(pool)


async def pages(archive, limit=100, **filters):
    found, cursor = [], ""
    while cursor or not found:
        page, cursor = await archive.runs("shop", filters, limit, cursor)
        found.append([run["metadata"]["name"] for run in page])
    return found


async def names(archive, **filters):
    return "".join(name for page in await pages(archive, **filters) for name in page)


async def test_deleted_runs_come_in_pages_the_newest_first(archive, pool, shared_url):
    rows = [{"name": name, "second": second} for name, second in zip("abcde", (9, 1, 1, 1, 5), strict=True)]
    rows += [{"name": "l", "live": True}, {"name": "o", "namespace": "other"}]
    rows[1] |= {"phase": "Failed"}
    rows[2] |= {"workflow": "refund"}
    await select(shared_url, ROWS, rows)
    assert await pages(archive, 2) == [["a", "e"], ["d", "c"], ["b"]]
    assert await names(archive, phase="Failed") == "b"
    assert await names(archive, workflow="refund") == "c"
    assert await names(archive, allNamespaces=True) == "aedcbo"
    assert await names(archive_on(pool, ["shop"]), allNamespaces=True) == "aedcb"


async def test_payloads_come_on_request_and_shorten_a_page(archive, shared_url):
    given = {"text": "x" * PAGE_BYTES}
    await select(shared_url, ROWS, [{"name": name, "input": given} for name in "ab"])
    assert await pages(archive, payloads=True) == [["b"], ["a"]]
    (bare, _), _ = await archive.runs("shop", {}, 9, "")
    (full,), _ = await archive.runs("shop", {"payloads": True}, 9, "")
    assert "xxx" not in json.dumps(bare)
    assert run_summary(full, payloads=True)["input"] == given


async def test_selectors_mean_what_they_do_to_kubectl(archive, shared_url):
    labels = {"a": {"x.io/t": "red", "n": "7"}, "b": {"x.io/t": "blue", "n": "many"}, "c": {"x.io/t": ""}, "d": {}}
    await select(shared_url, ROWS, [{"name": name, "labels": own} for name, own in labels.items()])
    wanted = {
        **dict.fromkeys(("x.io/t=red", " x.io/t == red ", "n>6", "n<8", "x.io/t in (red, blue),n!=many"), "a"),
        "x.io/t!=red": "dcb",
        "x.io/t": "cba",
        "!n": "dc",
        "x.io/t=": "c",
        "x.io/t notin (red,blue)": "dc",
        "n>7": "",
        " ": "dcba",
    }
    assert {selector: await names(archive, labels=selector) for selector in wanted} == wanted
    for selector in ('a="b"', "a in (b", "a,,b", "a in (b c)", "=b"):
        with pytest.raises(ClientError, match="is not part of a selector"):
            await names(archive, labels=selector)


async def test_a_run_is_found_by_its_name_or_its_key(archive, shared_url):
    labels, named = {"stepwell.dev/key": key_label("é/1")}, keyed_run_name("order", "2")
    rows = [{"name": name, "labels": labels, "second": second} for second, name in enumerate(("old", "ran", "skipped"))]
    await select(shared_url, ROWS, [*rows, {"name": named}, {"name": "away", "namespace": "other"}])
    await select(shared_url, "UPDATE stepwell.runs SET started_at = now() WHERE name <> 'skipped'")
    for asked, wanted in {"old": "old", "order/é/1": "ran", "order/2": named, "refund/é/1": None, "away": None}.items():
        found = await archive.find("shop", asked)
        assert (found and found.resource["metadata"]["name"]) == wanted


async def laps(ctx, given):
    ctx.publish_state({"lap": given["lap"], "bulk": "é🙂" * PAGE_BYTES})
    await ctx.wait_for_signal("go")
    await ctx.side_effect(lambda: None)
    if given["lap"] < 3:
        ctx.continue_as_new({"lap": given["lap"] + 1})


@pytest.fixture(scope="module")
def run():
    run = Program(laps, given={"lap": 1})
    for _ in range(3):
        run.send("go")
    assert run.state.end
    return run


async def every_fact(archive, run, limit, step=None):
    pages = archive.facts(Ref("shop", "order-1", run.ref.uid), step, limit)
    return [fact async for page, _ in pages for fact in page]


async def test_events_and_checkpoints_larger_than_a_page_arrive_whole(archive, database, run, monkeypatch):
    monkeypatch.setattr(paging, "_SEARCHED_EVENTS", 5)
    await write(database, run, Position(), run.facts, run.state)
    found = await archive.find("shop", "order-1")
    assert found.checkpoint
    assert await archive.state_of(found) == run.state
    assert await every_fact(archive, run, 3) == list(run.facts)
    step = next(iter(run.state.steps))
    wanted = [fact for fact in run.facts if getattr(fact, "step", None) == step]
    assert await every_fact(archive, run, 100, step) == wanted


@pytest.mark.parametrize("limit", [1, 100])
async def test_facts_after_a_snapshot_keep_their_numbers(archive, database, run, limit):
    gap_ends = next(fact.seq for fact in run.facts if fact.type == "ProgramContinued") - 1
    position = await write(database, run, Position(), None, fold(run.facts[:gap_ends]))
    await write(database, run, position, run.facts[gap_ends:], run.state)
    await (await database.connect()).execute("DELETE FROM stepwell.checkpoints")
    assert await archive.state_of(await archive.find("shop", "order-1")) == run.state
    found = await every_fact(archive, run, limit)
    assert found[0] == run.facts[0]
    assert [fact for fact in found if fact.seq > gap_ends] == list(run.facts[gap_ends:])


async def test_a_uid_opens_only_the_run_that_was_named(archive, database, run):
    await write(database, run, Position(), run.facts, run.state)
    for ref in (Ref("other", "order-1", run.ref.uid), Ref("shop", "order-2", run.ref.uid)):
        with pytest.raises(NotFoundError):
            await anext(archive.facts(ref))
        with pytest.raises(NotFoundError):
            await archive._large(ref, 1)
    secret = Ref("secret", "order-1", run.ref.uid)
    for read in (anext(archive.facts(secret)), archive._large(secret, 1)):
        with pytest.raises(ForbiddenError, match="ann may not get"):
            await read


async def test_refusals(archive):
    with pytest.raises(NoMirrorError, match=r"postgres\.mode"):
        await archive_on(None).find("shop", "a")
    for later in (archive._ask("shop", "Later", {}), archive.runs("shop", {"later": 1}, 1, "")):
        with pytest.raises(UnavailableError, match="older than the client"):
            await later
    for field, limit, cursor in (("limit", 0, ""), ("cursor", 1, "made up")):
        with pytest.raises(ClientError, match=field):
            await archive.runs("shop", {}, limit, cursor)


async def test_an_earlier_release_is_not_taken_for_a_lack_of_rights():
    async def call(method, *_):
        if method == "POST":
            raise classify(403, b"forbidden")
        return {"resources": [{"name": "workflowruns"}]}

    with pytest.raises(UnavailableError, match="older than this client"):
        await Archive(SimpleNamespace(connection=SimpleNamespace(call=call))).find("shop", "a")


async def test_readers_share_a_few_connections(archive, shared_url):
    assert await asyncio.gather(*(archive.find("shop", "a") for _ in range(20))) == [None] * 20
    statement = "SELECT FROM pg_stat_activity WHERE datname = current_database() AND query LIKE '-- By its name%'"
    assert len(await select(shared_url, statement)) == CONNECTIONS


async def test_a_frozen_postgres_fails_each_reader_and_is_used_again_afterwards(database, shared_url, postgres):
    with closing(ReadPool(shared_url, seconds=1)) as pool:
        archive = archive_on(pool)
        await archive.find("shop", "a")
        postgres.freeze()
        try:
            errors = await asyncio.gather(*(archive.find("shop", "a") for _ in range(9)), return_exceptions=True)
        finally:
            postgres.thaw()
        assert {(type(error), str(error)) for error in errors} == {
            (UnavailableError, "Postgres did not answer within 1s; try again")
        }
        assert await archive.find("shop", "a") is None
