from stepwell.kube.own_writes import OwnWrites

RUN = {"metadata": {"uid": "u"}, "spec": {}}


def modified(state, uid="u", **status):
    return {"metadata": {"uid": uid}, "status": {"state": state, **status}}


def passed(runs, status, run=RUN):
    (own_writes := OwnWrites()).expect(run, status)
    return [each for each in runs if not own_writes.consume(each)]


def test_only_the_first_event_with_a_written_state_is_dropped():
    others = [modified("a", uid="other"), modified("b")]
    assert passed([*others, modified("a"), modified("a")], {"state": "a"}) == [*others, modified("a")]


def test_the_end_of_a_child_is_never_dropped():
    end = modified("a", finishedAt="now")
    assert passed([end], end["status"], run=RUN | {"spec": {"parent": {"run": "p"}}}) == [end]
    assert passed([end], end["status"]) == []
