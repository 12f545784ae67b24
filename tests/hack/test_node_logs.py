import ssl

import pytest

from hack.probe import http_status


def test_tail_lines_and_limit_bytes(namespace):
    pod = namespace.run("echo one; echo two > /dev/stderr; printf three").finished()
    assert pod.log() == pod.log(tailLines=9) == "one\ntwo\nthree"
    assert pod.log(tailLines=2) == "two\nthree"
    assert pod.log(tailLines=0) == ""
    assert pod.log(limitBytes=5) == "one\nt"
    assert pod.log(tailLines=2, limitBytes=5) == "two\nt"


def test_a_large_log_is_complete(namespace):
    assert namespace.run("seq 200000").finished().log().split() == [str(number) for number in range(1, 200001)]


def test_follow_streams_until_the_container_ends(namespace, gate):
    pod = namespace.run(f"echo before; {gate.wait}; echo after").running()
    with pod.open_log(follow="true") as stream:
        assert stream.readline() == b"before\n"
        gate.open()
        assert stream.read() == b"after\n"


def test_a_waiting_container_has_no_log(namespace):
    pod = namespace.run(image="does-not-exist")
    pod.waiting("ErrImagePull")
    with pytest.raises(namespace.Refused, match="is waiting to start"):
        pod.log()


def test_the_node_answers_only_the_api_servers_certificate(local_cluster):
    url, credentials = f"https://{local_cluster.ports['node'].address}/healthz", local_cluster.credentials
    assert http_status(url, tls=credentials.client_tls()) == 200
    assert http_status(url, tls=ssl.create_default_context(cafile=credentials.authority)) is None
