"""WorkflowQueries, from the client through the API server to the mirror. It shares its operator with test_queries."""

import asyncio
import json
import ssl

import pytest
import urllib3

from stepwell.client import connect
from stepwell.client.errors import NotFoundError, RejectedError, UnavailableError
from stepwell.runtime.storage.ledger import open_envelope
from stepwell.views import runs
from tests.e2e.test_mirror_outage import outage
from tests.support import tally
from tests.support.api import RefusedError
from tests.support.steps import action, call, chain, constant, retry, wait_for
from tests.support.tables import INSERT_RUNS
from tests.support.waiting import until

MAY_ASK = {"workflowqueries.stepwell.dev": "create"}


@pytest.fixture(scope="module")
def shop(operator, new_namespace):
    return tally.serve(operator, new_namespace)


@pytest.fixture(scope="module")
def use(cluster, shop):
    def use(work):
        async def connected():
            async with connect(shop.name, kubeconfig=str(cluster.kubeconfig)) as client:
                return await work(client)

        return asyncio.run(connected())

    return use


def create(user, operation, arguments, **query):
    spec = {"operation": operation, "arguments": json.dumps(arguments)}
    body = {"apiVersion": "stepwell.dev/v1alpha1", "kind": "WorkflowQuery", "metadata": {"name": "q"}, "spec": spec}
    return user.api.call("POST", f"/apis/stepwell.dev/v1alpha1/namespaces/{user.name}/workflowqueries", body, **query)


def reason(user, operation, **arguments):
    return json.loads(create(user, operation, arguments, dryRun="All")["spec"]["answer"]).get("reason")


def test_an_archived_run_reads_as_it_did_live(shop, use, tables):
    each = action("each", "set", {"id": "{{ item }}", "none": None}, forEach=[1, 2.5, "é"])
    bulk = action("bulk", "set", {"text": "{{ input.text }}"}, forEach=list(range(6)))
    shop.define("fan", each, bulk, input={"text": {"type": "string"}, "more": {"type": "integer", "default": 1}})
    fan = shop.start("fan", "fan", {"team": "red"}, input={"text": "x" * 100_000}, note="by hand")
    unstarted = shop.start("fan", "unstarted", replay={"run": "nothing"})
    program = shop.start("tally", "program")
    tally.add(program, 4, 4)
    tally.add(program, 6, 10)
    assert fan.succeeded()
    assert "startedAt" not in unstarted.failed()
    started = (fan, program, unstarted)

    async def read(client):
        seen = {}
        for run in started:
            record = await client.record(run.name)
            seen[run.name] = {
                "state": record.state,
                "spec": record.resource["spec"],
                "detail": runs.run_detail(record, payloads=True) | {"archived": None},
                "items": runs.step_page(record, "each", None, 0, 10, payloads=True),
                "history": [event async for event in client.history(run.name, payloads=True)],
            }
        return seen

    async def listed(client, **options):
        page = await client.runs(payloads=True, **options)
        return {each["name"]: each | {"archived": None} for each in page["items"] if each["name"] in live}

    for run in started:
        tables.assert_whole(run)
    live = use(read)
    live_list = use(listed)
    assert [event["seq"] for event in live["fan"]["history"]] == list(range(1, fan.state.seq + 1))
    assert use(lambda client: listed(client, archived=True)) == {}
    for run in started:
        run.delete()
        tables.row(run, "deleted_at")
    assert use(read) == live
    assert use(lambda client: listed(client, archived=True)) == live_list
    assert use(lambda client: listed(client, archived=True, labels="team=red")).keys() == {"fan"}
    assert use(lambda client: client.query("program", "total", {"times": 2})) == 20
    with pytest.raises(RejectedError, match="UnknownQuery"):
        use(lambda client: client.query("program", "other"))
    with pytest.raises(NotFoundError):
        use(lambda client: client.record("missing"))


def test_a_history_is_whole_while_the_mirror_lags(shop, use, tables, service):
    bulk = action("bulk", "set", {"text": "x" * 20_000}, forEach=list(range(6)))
    flaky = call("flaky", service.endpoint(statuses=[503]), retry=retry(3))
    shop.define("lagging", *chain(wait_for("go"), bulk, flaky))
    shop.define("short", constant())
    begun = shop.start("lagging", "begun")
    begun.step("go", phase="Waiting")
    tables.row(begun, "started_at")

    async def read(client):
        return {
            "begun": [event async for event in client.history("begun", payloads=True)],
            "new": [event async for event in client.history("new", payloads=True)],
            "of a step": [event async for event in client.history("begun", step="go")],
            "attempts": (await client.step("begun", "flaky"))["history"],
        }

    with tables.unwritable():
        begun.send("go")
        new = shop.start("short", "new")
        assert begun.failed()
        assert new.succeeded()
        lagging = use(read)
        assert open_envelope(begun.resource).backlog
        assert len(tables.events(begun)) < begun.state.seq
        assert not tables.events(new)
    for run in (begun, new):
        tables.assert_whole(run)
        assert [event["seq"] for event in lagging[run.name]] == list(range(1, run.state.seq + 1))
    assert [attempt["attempt"] for attempt in lagging["attempts"]] == [1, 2, 3]
    assert use(read) == lagging


def test_a_deleted_run_is_found_by_its_key(shop, use, tables):
    shop.define("keyed", constant())
    name = use(lambda client: client.start("keyed", key="Order 7/é"))["name"]
    statement = "SELECT FROM stepwell.runs WHERE name = $1 AND finished_at IS NOT NULL"
    until(lambda: tables.select(statement, name), "the run's end to be mirrored")
    shop.delete("WorkflowRun", name)
    found = use(lambda client: client.get("keyed/Order 7/é"))
    assert (found["name"], found["archived"]) == (name, True)


def test_each_caller_reads_only_what_it_may(shop):
    one = shop.as_user("one", MAY_ASK | {"workflowruns.stepwell.dev:mine": "get"})
    for operation, more, allowed in (
        ("GetRun", {}, None),
        ("ListEvents", {"uid": "u"}, "NotFound"),
        ("ReadLarge", {"uid": "u", "seq": 1}, "NotFound"),
        ("Query", {"name": "total"}, "NotFound"),
    ):
        assert reason(one, operation, run="mine", **more) == allowed
        assert reason(one, operation, run="other", **more) == "Forbidden"
    assert reason(one, "ListRuns") == reason(one, "GetRun", run="mine/key") == "Forbidden"
    approver = shop.as_approver("approver")
    assert reason(approver, "ListRuns") is reason(shop, "ListRuns", allNamespaces=True) is None
    assert reason(approver, "ListRuns", allNamespaces=True) == "Forbidden"


def test_a_query_is_never_stored(shop):
    with pytest.raises(RefusedError, match="never stored"):
        create(shop, "ListRuns", {})


def test_the_webhook_answers_only_on_the_path_that_the_api_server_knows(shop, operator):
    spec = {"operation": "ListRuns"}
    user = {"username": "admin", "groups": ["system:masters"]}
    request = {"uid": "1", "dryRun": True, "namespace": shop.name, "userInfo": user, "object": {"spec": spec}}
    trust = ssl.create_default_context(cadata=operator.release.read_secret("stepwell-webhook")["ca.crt"])
    with urllib3.PoolManager(ssl_context=trust) as pool:
        for path, status in (("answer-query", 404), ("answer-query/" + "0" * 64, 403)):
            reply = pool.request("POST", f"https://{operator.addresses.webhook}/{path}", json={"request": request})
            assert reply.status == status


def test_a_frozen_postgres_holds_up_no_other_webhook(shop, use, postgres):
    async def meanwhile(client):
        reads = [asyncio.create_task(client.runs(archived=True)) for _ in range(10)]
        await asyncio.to_thread(shop.define, "meanwhile", constant())
        assert not any(read.done() for read in reads)
        return await asyncio.gather(*reads, return_exceptions=True)

    with outage(postgres.freeze, postgres.thaw):
        errors = use(meanwhile)
    assert {str(error) for error in errors} == {"Postgres did not answer within 5s; try again"}


def test_without_an_operator_nothing_is_answered_or_stored_and_the_key_is_not_shown(shop, use, operator):
    operator.stop()
    with pytest.raises(UnavailableError, match="check that one is running"):
        use(lambda client: client.runs(archived=True))
    for query, words in (({}, "never stored"), ({"dryRun": "All"}, "no operator answered")):
        with pytest.raises(RefusedError, match=words) as refusal:
            create(shop, "ListRuns", {}, **query)
        assert "answer-query" not in str(refusal.value)


def test_the_leader_prunes_the_mirror_when_asked_to(shop, operator, tables):
    operator.stop()
    tables.select(
        INSERT_RUNS, [{"name": "pruned", "ended": 1, "deleted": 2}, {"name": "kept", "ended": 2**31 - 1, "deleted": 2}]
    )
    operator.add_replica(arguments=[*operator.launch.arguments, "--mirror-retention=365d"])
    until(lambda: not tables.select("SELECT FROM stepwell.runs WHERE name = 'pruned'"), "the old run to be pruned")
    assert tables.select("SELECT FROM stepwell.runs WHERE name = 'kept'")
