"""Claims on `external` steps, on virtual time."""

import asyncio
from types import SimpleNamespace

import pytest

from stepwell.api.names import RUN
from stepwell.engine.state.reports import Awaiting, Deferral, Fault, Success
from stepwell.runtime.executors.claims import ClaimLostError, Queue, Receipt, TryAgainError
from stepwell.runtime.executors.external import ExternalExecutor
from stepwell.runtime.store import StoreError
from stepwell.server.gauges import Gauges
from stepwell.server.metrics import Metrics
from tests.support.runtime import NAMESPACE, clock

pytestmark = pytest.mark.looptime
QUEUE = Queue(NAMESPACE, "jobs")


def renew_executor(world):
    external = ExternalExecutor(world.store, clock)
    world.stored = external.stored
    return external


async def restart(world, external=None):
    await world.crash()
    external = external or renew_executor(world)
    world.start(external=external)
    return external


async def begin(world, **fields):
    external = await restart(world)
    await world.apply([{"name": "step", "external": {"queue": "jobs"}, "with": {"n": 1}, **fields}])
    await world.submit()
    return external


async def step_of(world):
    return (await world.status())["steps"]["step"]


async def test_a_claim_and_a_completion_are_stored_before_they_are_answered(world):
    external = await begin(world)
    token, work = await external.claim(QUEUE, "ada", 5)
    assert (work.attempt.input, (await step_of(world))["message"]) == ({"n": 1}, "claimed by ada")
    assert token.split(":")[0] not in (await world.state()).model_dump_json()
    assert await external.claim(QUEUE, "bob", 5) is None
    assert await external.finish(QUEUE, token, Success("done")) == Receipt()
    assert (await step_of(world))["output"] == "done"
    assert await external.finish(QUEUE, token, Success("again")) == Receipt()
    assert ((await world.finished())["steps"]["step"]["output"], external.queues) == ("done", {})


async def test_an_expired_claim_is_offered_again_with_its_key_and_spends_no_retry(world):
    external = await begin(world)
    old, first = await external.claim(QUEUE, "ada", 5)
    key = first.attempt.idempotency_key
    for _ in range(5):
        assert await external.claim(QUEUE, "bob", 29) is None
        await external.renew(QUEUE, old)
    new, second = await external.claim(QUEUE, "bob", 31)
    assert (second.attempt.idempotency_key, second.attempt.number) == (key, 1)
    with pytest.raises(ClaimLostError, match="ada expired"):
        await external.finish(QUEUE, old, Success("late"))
    external = await restart(world)
    with pytest.raises(ClaimLostError):
        await external.renew(QUEUE, old)
    await asyncio.sleep(1)
    await external.finish(QUEUE, new, Success("done"))
    assert {"attempts": 1, "output": "done"}.items() <= (await step_of(world)).items()


async def test_after_a_restart_a_claim_has_its_full_time_again(world):
    token, _ = await (await begin(world)).claim(QUEUE, "ada", 5)
    await world.crash()
    await asyncio.sleep(600)
    external = renew_executor(world)
    with pytest.raises(TryAgainError, match="not loaded yet"):
        await external.renew(QUEUE, token)
    await restart(world, external)
    assert await external.claim(QUEUE, "bob", 29) is None
    await external.renew(QUEUE, token)
    assert await external.claim(QUEUE, "bob", 31)


async def test_a_completion_that_a_crash_cut_off_is_not_acknowledged_and_can_be_repeated(world):
    external = await begin(world)
    token, _ = await external.claim(QUEUE, "ada", 5)
    world.store.before = [StoreError("away")] * 100
    with pytest.raises(TryAgainError, match="not stored yet"):
        await external.finish(QUEUE, token, Success("done"))
    external = await restart(world)
    world.store.before = []
    await asyncio.sleep(1)
    assert await external.finish(QUEUE, token, Success("done")) == Receipt()
    assert (await world.finished())["phase"] == "Succeeded"


async def test_a_claim_that_cannot_be_stored_is_not_given(world):
    external = await begin(world)
    await asyncio.sleep(1)
    world.store.before = [StoreError("away")] * 100
    with pytest.raises(TryAgainError):
        await external.claim(QUEUE, "ada", 5)
    world.store.before = []
    assert len(external.queues[QUEUE].waiting) == 1


@pytest.mark.parametrize(("ending", "said"), [("cancel", "cancelled"), ("timeout", "timed out"), ("delete", "deleted")])
async def test_the_token_of_a_stopped_attempt_is_refused(world, ending, said):
    external = await begin(world, timeout="10s")
    token, _ = await external.claim(QUEUE, "ada", 5)
    if ending == "cancel":
        await world.edit(cancel=True)
    elif ending == "delete":
        await world.store.delete(RUN, NAMESPACE, "run")
    await asyncio.sleep(11)
    with pytest.raises(ClaimLostError, match=said):
        await external.finish(QUEUE, token, Success())
    assert external.queues == {}


async def test_a_token_is_good_only_on_its_queue(world):
    external = await begin(world)
    token, _ = await external.claim(QUEUE, "ada", 5)
    for queue, given in ((Queue(NAMESPACE, "other"), token), (Queue("other", "jobs"), token), (QUEUE, "nonsense")):
        with pytest.raises(ClaimLostError):
            await external.finish(queue, given, Success())


async def test_a_failure_is_retried_and_a_bad_output_is_told_to_its_worker(world):
    external = await begin(world, retry={"maxAttempts": 3}, outputSchema={"type": "string"})
    token, _ = await external.claim(QUEUE, "ada", 5)
    assert (await external.finish(QUEUE, token, Fault("Busy", "later", retryable=True))).error.reason == "Busy"
    token, work = await external.claim(QUEUE, "ada", 5)
    assert (work.attempt.number, (await external.finish(QUEUE, token, Success(7))).error.reason) == (2, "InvalidOutput")
    assert (await world.finished())["phase"] == "Failed"


async def test_a_worker_can_defer_and_leave_the_step_to_a_signal(world):
    external = await begin(world)
    token, _ = await external.claim(QUEUE, "ada", 5)
    await external.finish(QUEUE, token, Deferral(50_000))
    assert await external.claim(QUEUE, "ada", 49) is None
    token, work = await external.claim(QUEUE, "ada", 5)
    assert (work.attempt.number, work.attempt.deferrals) == (1, 1)
    await external.finish(QUEUE, token, Awaiting("paid"))
    await world.send("signal", "paid", "in full")
    assert (await world.finished())["steps"]["step"]["output"] == "in full"


async def test_each_item_goes_to_one_worker(world):
    external = await begin(world, forEach=list(range(60)), parallelism=7, **{"with": {"n": "{{ item }}"}})
    done = []

    async def worker():
        while claimed := await external.claim(QUEUE, "ada", 5):
            done.append(claimed[1].attempt.input["n"])
            await external.finish(QUEUE, claimed[0], Success(done[-1] * 2))

    await asyncio.gather(*(worker() for _ in range(10)))
    assert sorted(done) == list(range(60))
    assert (await world.state()).step("step").output == [n * 2 for n in range(60)]


async def test_the_end_of_a_term_ends_its_polls(world):
    external = await restart(world)
    poll = asyncio.create_task(external.claim(QUEUE, "ada", 60))
    await asyncio.sleep(1)
    external.close()
    with pytest.raises(TryAgainError, match="no longer leads"):
        await poll


async def test_the_gauges_count_work_by_queue_and_name_no_item(world):
    external = await begin(world, forEach=[1, 2, 3], deadline={"within": "1h"})
    await external.claim(QUEUE, "ada", 5)
    watches = SimpleNamespace(are_connected=True, refused_namespaces=())
    term = SimpleNamespace(manager=world.manager, watches=watches, mirror=None, external=external)
    families = {each.name: each.samples for each in Gauges(Metrics(clock), lambda: term, 1000, clock).collect()}
    work = {(each.labels["queue"], each.labels["state"]): each.value for each in families["stepwell_external_work"]}
    assert work == {("jobs", "waiting"): 2, ("jobs", "claimed"): 1}
    assert [each.labels["step"] for each in families["stepwell_step_deadlines"]] == ["step"]
    assert "Skipped" in {each.labels["phase"] for each in families["stepwell_runs_finished"]}
