"""Programs on a real API server. One SIGKILL falls in the middle of every example, and other code follows it."""

from types import SimpleNamespace

import pytest
import urllib3
import yaml

from hack.files import CHECKOUT
from tests.support.api import RefusedError
from tests.support.namespace import Run, Signal
from tests.support.steps import wait_for
from tests.support.waiting import until

FOLDER = CHECKOUT / "examples" / "programs"
EXAMPLES = ("onboarding", "counter", "cart", "batch", "restock", "collector")
AUTHOR = {"workflows.stepwell.dev": "create", "workflowruns.stepwell.dev": "create"}
OWN = """
import stepwell

@stepwell.program("changing")
async def changing(ctx, input):
    await ctx.action("log", {"message": "first edition"})
    return await ctx.wait_for_signal("go")

@stepwell.program("delegating")
async def delegating(ctx, input):
    return {"results": await ctx.parallel(ctx.workflow("kid", {"n": 1}), ctx.external("sums", {"n": 2}))}

@stepwell.program("calling", secrets=["crm"])
async def calling(ctx, input):
    headers = {"Authorization": {"name": input["secret"], "key": "token"}}
    await ctx.action("http", {"url": input["url"], "secretHeaders": headers})
"""


def code(own=OWN):
    return {"files": {f"{name}.py": (FOLDER / f"{name}.py").read_text() for name in EXAMPLES} | {"own.py": own}}


def update(run, name, payload=None):
    return run.send(name, payload=payload, update=True)


def answer(signal):
    signal.verdict()
    return signal.resource["status"]


def replied(value):
    return {"phase": "Delivered", "reply": value}


def to_counter(namespace, own_name, key, name, **spec):
    namespace.create("WorkflowSignal", own_name, spec={"workflow": "counter", "key": key, "name": name, **spec})
    return Signal(namespace, own_name)


def publishes(run, value):
    run.until(lambda status: status.get("published") == value, f"{value} was published")


def logged(operator, run):
    """What its `log` calls wrote, in all of the operator's lives."""
    records = operator.logged(namespace=run.namespace.name, run=run.name, logger="stepwell.steps")
    return [record["message"] for record in records if "step" in record]


def facts(tables, run, kind):
    tables.assert_whole(run)
    return [event["data"] for event in tables.events(run) if event["type"] == kind]


def order(run, item, count):
    """Returns once the order waits for its delivery, so that deliveries go to the orders in turn."""

    def waits():
        return sum(step.awaits == f"{item}-arrived" for step in run.state.steps.values())

    before, signal = waits(), update(run, "restock", {"item": item, "count": count})
    until(lambda: waits() > before, f"the order of {count} to wait")
    return signal


def start_runs(namespace, links):
    for name in EXAMPLES:
        workflow, _ = yaml.safe_load_all((FOLDER / f"{name}.yaml").read_text())
        namespace.create("Workflow", name, spec=workflow["spec"])
    for name in ("changing", "delegating"):
        namespace.create("Workflow", name, spec={"program": name})
    output = {"sum": "{{ input.n + steps.go.output }}"}
    namespace.define("kid", wait_for("go"), input={"n": {"type": "integer"}}, output=output)
    return SimpleNamespace(
        signer=namespace.start("onboarding", input={"username": "ada"}),
        decliner=namespace.start("onboarding", input={"username": "bob"}),
        visits=namespace.start("counter", input={"name": "visits"}),
        likes=namespace.start("counter", input={"name": "likes"}),
        batch=namespace.start("batch", input={"urls": [link.url for link in links]}),
        collector=namespace.start("collector", input={"batchSize": 3}),
        **{name: namespace.start(name) for name in ("cart", "restock", "changing", "delegating")},
    )


@pytest.fixture(scope="module")
def crash(operator, new_namespace, service):
    operator.serve(actions=code())
    namespace = new_namespace()
    links = [service.endpoint(), service.endpoint(statuses=[404])]
    links += [service.endpoint(held=True), service.endpoint(held=True), service.endpoint()]
    runs, sent = start_runs(namespace, links), {}
    for run, first in ((runs.visits, {"value": 0}), (runs.restock, {"tea": 0, "mug": 0})):
        publishes(run, first)
    publishes(runs.cart, {"phase": "shopping", "items": {}})
    to_counter(namespace, "one", "visits", "add", payload=1)
    sent["tea"] = update(runs.cart, "add", {"item": "tea", "count": 2})
    sent["invalid"] = update(runs.cart, "add", {"item": "caviar", "count": 1})
    sent["early"] = update(runs.cart, "pay", 900)
    sent["mug"] = update(runs.cart, "add", {"item": "mug", "count": 1})
    restocks = [order(runs.restock, item, count) for item, count in (("tea", 5), ("mug", 2), ("tea", 7))]
    runs.restock.send("mug-arrived")
    assert {runs.collector.send("event", payload=number).verdict() for number in range(4)} == {"Delivered"}

    publishes(runs.visits, {"value": 1})
    publishes(runs.cart, {"phase": "shopping", "items": {"tea": 2, "mug": 1}})
    publishes(runs.restock, {"tea": 0, "mug": 2})
    publishes(runs.collector, {"flushed": 3})
    for run in (runs.signer, runs.decliner):
        publishes(run, {"stage": "signing"})
    for link in links[2:4]:
        link.called()
    runs.changing.step("go.2", phase="Waiting")
    until(lambda: namespace.list("WorkflowRun", f"stepwell.dev/parent={runs.delegating.name}"), "the child")
    operator.kill()

    at_death = {name: run.status for name, run in vars(runs).items()}
    runs.signer.send("contract", payload="signed")
    runs.decliner.send("contract", payload="declined")
    to_counter(namespace, "ten", "visits", "add", payload=10)
    sent["remove"] = update(runs.cart, "remove", "mug")
    sent["checkout"] = update(runs.cart, "checkout")
    sent["pay"] = update(runs.cart, "pay", 900)
    runs.restock.send("tea-arrived")
    for number in range(4, 10):
        runs.collector.send("event", payload=number)
    operator.serve(actions=code(OWN.replace("first edition", "second edition")))
    return SimpleNamespace(namespace=namespace, runs=runs, links=links, sent=sent, restocks=restocks, at_death=at_death)


def test_no_run_had_ended_at_the_kill(crash):
    assert {status["phase"] for status in crash.at_death.values()} <= {"Running", "Waiting"}


def test_onboarding_goes_on_without_repeating_its_action_or_its_job(crash, operator, tables):
    run = crash.runs.signer
    status = run.succeeded()
    assert (status["output"], status["published"]) == ({"badge": "badge-ada"}, {"stage": "done"})
    assert logged(operator, run) == ["opening an account for ada", "welcome, ada"]
    assert len({each["job"] for each in facts(tables, run, "AttemptProgressed") if "job" in each}) == 1
    assert status["steps"]["badge.2"] == crash.at_death["signer"]["steps"]["badge.2"]
    assert len(facts(tables, run, "CallMade")) == 4


def test_onboarding_undoes_what_it_did_before_the_kill(crash, operator, tables):
    run = crash.runs.decliner
    assert run.failed()["reason"] == "ProgramFailed"
    assert logged(operator, run) == ["opening an account for bob", "closing the account of bob"]
    tables.assert_whole(run)


def test_a_counter_is_reached_by_its_key_and_counts_each_signal_once(crash, tables):
    namespace, runs = crash.namespace, crash.runs
    to_counter(namespace, "hundred", "visits", "add", payload=100)
    publishes(runs.visits, {"value": 111})
    assert answer(to_counter(namespace, "reset-visits", "visits", "reset", update=True)) == replied(111)
    assert answer(to_counter(namespace, "reset-likes", "likes", "reset", update=True)) == replied(0)
    to_counter(namespace, "two", "visits", "add", payload=2)
    to_counter(namespace, "close", "visits", "close")
    assert runs.visits.succeeded()["output"] == {"value": 2}
    assert len(facts(tables, runs.visits, "SignalReceived")) == 6


def test_the_cart_answers_with_an_object_with_null_and_with_scalars(crash, operator):
    status = crash.runs.cart.succeeded()
    assert (status["output"], status["published"]) == ({"paid": 900}, {"phase": "paid", "items": {"tea": 2}})
    assert [answer(crash.sent[name]) for name in ("tea", "mug", "remove", "checkout", "pay")] == [
        replied({"total": 900}),
        replied({"total": 2100}),
        {"phase": "Delivered"},
        replied(900),
        replied("paid"),
    ]
    assert logged(operator, crash.runs.cart) == ["charging 900 cents"]


def test_a_rejected_update_leaves_no_event(crash, tables):
    invalid, early = crash.sent["invalid"], crash.sent["early"]
    assert answer(invalid) == {
        "phase": "Rejected",
        "reason": "InvalidUpdate",
        "message": "item must be one of: tea, mug",
    }
    assert early.verdict() == "UnexpectedUpdate"
    names = [each["name"] for each in facts(tables, crash.runs.cart, "SignalReceived")]
    assert names == ["add", "add", "remove", "checkout", "pay"]
    events = str(tables.events(crash.runs.cart))
    unseen = [name for name, signal in crash.sent.items() if signal.resource["metadata"]["uid"] not in events]
    assert unseen == ["invalid", "early"]


def test_the_batch_repeats_only_the_calls_that_were_cut_off(crash, tables):
    for link in crash.links[2:4]:
        link.called(2)
        link.release()
    assert crash.runs.batch.succeeded()["output"] == {"working": 4, "broken": [crash.links[1].url]}
    assert [len(link.calls) for link in crash.links] == [1, 1, 2, 2, 1]
    tables.assert_whole(crash.runs.batch)


def test_restocks_that_were_open_at_the_kill_are_answered(crash, operator, tables):
    run, (first, mugs, second) = crash.runs.restock, crash.restocks
    assert (answer(first), answer(mugs)) == (replied(5), replied(2))
    assert run.send("close").verdict() == "Delivered"
    assert second.resource["status"] == {"phase": "Pending"}
    run.send("tea-arrived")
    assert (run.succeeded()["output"], answer(second)) == ({"tea": 12, "mug": 2}, replied(12))
    assert sorted(logged(operator, run)) == ["ordering 2 of mug", "ordering 5 of tea", "ordering 7 of tea"]
    assert len(facts(tables, run, "UpdateAnswered")) == 3


def test_the_collector_flushes_each_event_once_and_in_order(crash, operator, tables):
    run = crash.runs.collector
    run.send("event", payload=10)
    run.send("close")
    assert run.succeeded()["output"] == {"flushed": 11}
    assert list(map(yaml.safe_load, logged(operator, run))) == [[0, 1, 2], [3, 4, 5], [6, 7, 8], [9, 10]]
    assert [each["input"]["flushed"] for each in facts(tables, run, "ProgramContinued")] == [3, 6, 9]


def test_a_child_and_a_worker_answer_calls_from_before_the_kill(crash, operator, tables):
    namespace, run = crash.namespace, crash.runs.delegating
    (child,) = namespace.list("WorkflowRun", f"stepwell.dev/parent={run.name}")
    Run(namespace, child).send("go", payload=10)
    namespace.create("ServiceAccount", "worker")
    namespace.as_user(f"system:serviceaccount:{namespace.name}:worker", {"queues.stepwell.dev:sums": "claim"})
    headers = {"Authorization": f"Bearer {namespace.kubectl('create', 'token', 'worker').stdout.strip()}"}
    queue = f"http://{operator.addresses.workers}/v1/namespaces/{namespace.name}/queues/sums"
    claim = urllib3.request("POST", f"{queue}/claim", json={}, headers=headers).json()
    assert claim["input"] == {"n": 2}
    done = {"token": claim["token"], "output": 4}
    assert urllib3.request("POST", f"{queue}/complete", json=done, headers=headers).status == 200
    assert run.succeeded()["output"] == {"results": [{"sum": 11}, 4]}
    tables.assert_whole(run)


def test_the_commands_of_the_readme_work(crash, new_namespace):
    namespace = new_namespace()
    messages = (FOLDER / "README.md").read_text().split("<<EOF")[1].split("EOF")[0]
    namespace.kubectl("apply", f"--filename={FOLDER / 'counter.yaml'}")
    namespace.kubectl("wait", "workflowrun/counter-1", "--for=jsonpath={.status.published.value}=0")
    namespace.kubectl("apply", "--filename=-", stdin=messages)
    assert answer(Signal(namespace, "reset-visits")) == replied(5)


def test_admission_refuses_an_unknown_program(crash):
    with pytest.raises(RefusedError, match=r"spec.program: UnknownProgram: no program is named 'carts'.*cart"):
        crash.namespace.create("Workflow", "misspelt", spec={"program": "carts"})


@pytest.mark.parametrize(
    ("program", "right", "refusal"),
    [
        ("onboarding", {"jobs.batch": "create"}, "may not create jobs.batch"),
        ("calling", {"secrets:crm": "get"}, "may not get secrets/crm"),
    ],
)
def test_an_author_needs_the_rights_that_the_program_uses(crash, program, right, refusal):
    name, spec = f"own-{program}", {"program": program}
    with pytest.raises(RefusedError, match=rf"spec.program\S*: Forbidden: .*{refusal}"):
        crash.namespace.as_user(f"without-{program}", AUTHOR).create("Workflow", name, spec=spec)
    assert crash.namespace.as_user(f"with-{program}", AUTHOR | right).create("Workflow", name, spec=spec)


def test_a_program_reads_only_the_secrets_that_it_declares(crash, service):
    namespace, endpoint = crash.namespace, service.endpoint()
    for name in ("crm", "other"):
        namespace.create("Secret", name, stringData={"token": f"of-{name}"})
    namespace.create("Workflow", "calling", spec={"program": "calling", "input": {"url": {}, "secret": {}}})
    declared, other = (namespace.start("calling", input={"url": endpoint.url, "secret": s}) for s in ("crm", "other"))
    declared.succeeded()
    assert "other" in other.failed()["message"]
    assert [call.headers["Authorization"] for call in endpoint.calls] == ["of-crm"]


def test_other_code_holds_a_run_and_matching_code_resumes_it(crash, operator, tables):
    run = crash.runs.changing
    held = run.until(lambda status: status.get("reason") == "MigrationRequired", "it was held")
    assert held["phase"] == "Suspended"
    assert all(part in held["message"] for part in ("call 1 (log.1)", "first edition", "second edition"))
    assert run.send("go", payload="kept").verdict() == "Delivered"
    assert run.status["phase"] == "Suspended"
    assert operator.metric("stepwell_runs_migration_required", namespace=crash.namespace.name) == 1
    operator.serve(actions=code())
    assert run.succeeded()["output"] == {"result": "kept"}
    assert logged(operator, run) == ["first edition"]
    assert len(facts(tables, run, "MigrationResolved")) == 1
