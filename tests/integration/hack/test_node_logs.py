import ssl

import pytest

from hack.node import faults
from hack.node.logs import ENTRY_BYTES, ROTATION_BYTES, Log
from hack.probe import http_status


def test_tail_lines_and_limit_bytes(namespace):
    pod = namespace.run("echo one; echo two; printf three").finished()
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


def test_another_stream_lands_inside_a_long_line(namespace):
    script = "import sys; print('x' * 100000, flush=True); print('done', file=sys.stderr)"
    assert namespace.run(command=["python3", "-c", script]).finished().log() == f"{'x' * 98304}done\n{'x' * 1696}\n"


def test_tail_lines_counts_the_pieces_of_a_long_line(namespace):
    pod = namespace.run(f"echo first; printf '%0{2 * ENTRY_BYTES}d%s\\n' 0 end").finished()
    assert (pod.log(tailLines=1), pod.log(tailLines=2)) == ("end\n", "0" * ENTRY_BYTES + "end\n")


def test_text_without_a_newline_is_held_back_until_its_stream_ends(namespace, gate):
    pod = namespace.run(f"printf held; echo seen > /dev/stderr; {gate.wait}").printed("seen")
    assert pod.log() == "seen\n"
    gate.open()
    assert pod.finished().log() == "seen\nheld"


@pytest.mark.parametrize(
    ("writes", "served"),
    [
        ([("stderr", b"before\n"), ("stdout", b"x" * ENTRY_BYTES + b"y\n")], b"x" * ENTRY_BYTES + b"before\ny\n"),
        ([("stdout", b"x" * ENTRY_BYTES + b"\n"), ("stderr", b"after\n")], b"x" * ENTRY_BYTES + b"\nafter\n"),
        ([("stdout", b"a\r"), ("stdout", b"\n\nb\rc F d\n")], b"a\n\nb\rc F d\n"),
    ],
    ids=["earlier line", "longest whole line", "carriage returns"],
)
async def test_what_is_served_of_what_was_written(tmp_path, writes, served):
    log = Log(tmp_path / "log")
    log.open()
    for stream, chunk in writes:
        log.write(stream, chunk)
    log.close()
    assert b"".join([chunk async for chunk in log.read(None, follow=False)]) == served


def test_only_the_newest_file_of_a_rotated_log_is_served_but_a_follower_gets_all(namespace, gate):
    pod = namespace.run(f"echo first; {gate.wait}; seq 300000").printed("first")
    with pod.open_log(follow="true") as stream:
        assert stream.readline() == b"first\n"
        gate.open()
        everything = stream.read().decode()
    assert everything.split() == [str(number) for number in range(1, 300001)]
    newest = pod.finished().log()
    assert len(newest) < len(everything) / 2
    assert everything.endswith(newest)


def test_rotation_also_takes_what_a_running_container_wrote_just_after_the_limit(namespace, eventually):
    pod = namespace.run(f"head -c {ROTATION_BYTES + (2 << 20)} /dev/zero; echo; echo last; sleep 600").running()
    with pod.open_log(follow="true") as stream:
        assert b"last\n" in stream
    assert eventually(lambda: pod.log() == "")


def test_the_log_of_a_collected_container_is_an_error_with_status_200(namespace):
    pod = namespace.run("echo lost", metadata={"annotations": {faults.ANNOTATION: "collected"}}).finished()
    identity = pod.state("terminated")["containerID"]
    assert identity.startswith("containerd://")
    assert pod.log() == f"unable to retrieve container logs for {identity}"


def test_a_waiting_container_has_no_log(namespace):
    pod = namespace.run(image="does-not-exist")
    pod.waiting("ErrImagePull")
    with pytest.raises(namespace.Refused, match="is waiting to start"):
        pod.log()


def test_the_node_answers_only_the_api_servers_certificate(local_cluster):
    url, credentials = f"https://{local_cluster.ports['node'].address}/healthz", local_cluster.credentials
    assert http_status(url, tls=credentials.client_tls()) == 200
    assert http_status(url, tls=ssl.create_default_context(cafile=credentials.authority)) is None
