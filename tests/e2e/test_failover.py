"""Two replicas, one leader. The Lease's exact times are tested on virtual time."""

import shutil

import yaml

from tests.support.steps import call, chain, constant
from tests.support.waiting import until


def test_a_clean_shutdown_hands_over_while_its_action_is_still_draining(namespace, operator, service):
    operator.serve(operator={"shutdownGrace": "50s"})
    standby = operator.add_replica()
    draining, after = service.endpoint(held=True), service.endpoint()
    namespace.define("quick", constant())
    run = namespace.run(*chain(call("first", draining), call("second", after)))
    draining.called()
    assert (operator.is_leader, standby.is_leader) == (True, False)

    operator.ask_to_stop()
    standby.wait_until_leader()
    namespace.start("quick").succeeded()
    assert not draining.calls[0].hung_up
    draining.release()
    operator.wait_for_clean_exit()
    run.succeeded()
    assert (len(draining.calls), len(after.calls)) == (1, 1)


def test_a_frozen_leader_is_replaced_and_stops_acting_when_it_wakes(namespace, operator, service, tables):
    standby = operator.add_replica()
    held, after = service.endpoint(held=True), service.endpoint()
    run = namespace.run(*chain(call("first", held), call("second", after)))
    held.called()

    with operator.frozen():
        standby.wait_until_leader()
        assert held.called(2).headers["Idempotency-Key"] == held.calls[0].headers["Idempotency-Key"]
    until(lambda: held.calls[0].hung_up, "the old leader to drop its call")
    assert not operator.is_leader
    held.release()
    tables.assert_whole(run)
    assert (run.status["phase"], len(after.calls)) == ("Succeeded", 1)

    # A standby still serves the webhooks, and can lead again.
    namespace.define("later", constant())
    standby.stop()
    operator.wait_until_leader()
    namespace.start("later").succeeded()


def test_a_killed_leader_is_replaced_and_a_rotated_token_is_picked_up(namespace, operator, service, tmp_path):
    release, kubeconfig = operator.release, tmp_path / "kubeconfig"
    shutil.copy(operator.launch.kubeconfig, kubeconfig)

    def issue_token(secret):
        """It is good only for as long as that Secret exists."""
        release.write_secret(secret, {})
        binding = ["--bound-object-kind=Secret", f"--bound-object-name={secret}"]
        settings = yaml.safe_load(kubeconfig.read_text())
        settings["users"][0]["user"]["token"] = release.commands.kubectl(
            "create", "token", "stepwell", "-nstepwell", *binding
        ).strip()
        kubeconfig.write_text(yaml.safe_dump(settings))

    issue_token("first-token")
    standby = operator.add_replica(kubeconfig=kubeconfig)
    held = service.endpoint(held=True)
    run = namespace.run(call("first", held))
    held.called()
    issue_token("second-token")
    # The API server trusts a token for ten seconds more, which is less than the Lease takes to run out.
    release.commands.kubectl("delete", "secret", "first-token", "-nstepwell")
    operator.kill()
    standby.wait_until_leader()
    held.called(2)
    held.release()
    assert run.succeeded()["steps"]["first"]["attempts"] == 1
