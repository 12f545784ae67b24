"""SIGTERM, and the budget for attempts that a crash cuts off."""

from tests.support.steps import call, chain


def test_a_short_action_ends_and_the_next_is_left_to_the_next_operator(namespace, operator, service):
    short, following = service.endpoint(held=True), service.endpoint()
    run = namespace.run(*chain(call("short", short), call("following", following)))
    short.called()
    operator.ask_to_stop()
    operator.wait_for_readiness(503)
    short.release()
    operator.wait_for_clean_exit()
    assert run.status["steps"]["short"]["phase"] == "Succeeded"
    assert following.calls == []
    operator.start()
    run.succeeded()
    assert (len(short.calls), len(following.calls)) == (1, 1)


def test_three_crashes_are_outlasted_and_a_clean_stop_does_not_count(namespace, operator, service):
    doomed_call, spared_call = service.endpoint(held=True), service.endpoint(held=True)
    doomed = namespace.run(call("wait", doomed_call))
    doomed_call.called()
    namespace.define("spared", call("wait", spared_call))
    operator.kill()
    spared = namespace.start("spared")
    for turn, end in enumerate([operator.stop, operator.kill, operator.kill, operator.kill], 1):
        operator.start()
        spared_call.called(turn)
        doomed_call.called(turn + 1)
        end()
    operator.start()
    spared_call.release()
    assert spared.step("wait", phase="Succeeded")["attempts"] == 1
    assert doomed.step("wait", phase="Failed")["reason"] == "RecoveryBudgetExceeded"
    assert len(doomed_call.calls) == 5
