import json
from types import SimpleNamespace

from stepwell.kube.own_writes import Echoes

RUN = {"metadata": {"uid": "u"}, "spec": {}}


def event(state, uid="u", kind="MODIFIED", **status):
    body = {"type": kind, "object": {"metadata": {"uid": uid}, "status": {"state": state, **status}}}
    return json.dumps(body, separators=(",", ":")).encode() + b"\n"


async def passed(echoes, lines, *writes, run=RUN):
    async def iter_chunked(_size):
        data = b"".join(lines)
        for start in range(0, len(data), 7):
            yield data[start : start + 7]

    watch = SimpleNamespace(content=SimpleNamespace(iter_chunked=iter_chunked))
    echoes.filter(watch)
    for status in writes:
        echoes.expect(run, status)
    return b"".join([chunk async for chunk in watch.content.iter_chunked(1024)])


async def test_only_the_first_event_with_a_written_state_is_dropped():
    others = [event("a", uid="other"), event("a", kind="DELETED"), event("b")]
    assert await passed(Echoes(), [*others, event("a"), event("a")], {"state": "a"}) == b"".join([*others, event("a")])


async def test_the_end_of_a_child_is_never_dropped():
    end, status = event("a", finishedAt="now"), {"state": "a", "finishedAt": "now"}
    assert await passed(Echoes(), [end], status, run=RUN | {"spec": {"parent": {"run": "p"}}}) == end
    assert await passed(Echoes(), [end], status) == b""


async def test_a_write_from_before_the_watch_hides_nothing():
    (echoes := Echoes()).expect(RUN, {"state": "a"})
    assert await passed(echoes, [event("a")]) == event("a")
