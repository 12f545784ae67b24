"""Mistakes in `forEach`, child runs, outside workers, `concurrency`, `cache` and `workspace`."""

import pytest

from tests.support.engine import mistakes, problems, route, step

CHILD = {"name": "child"}
VOLUME = {"mountPath": "/work", "volumeClaimSpec": {"resources": {"requests": {"storage": "1Gi"}}}}


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"parallelism": 2}, "InvalidField parallelism"),
        ({"forEach": [1], "parallelism": 0}, "InvalidField parallelism"),
        ({"forEach": "input.ids"}, "InvalidField forEach"),
        ({"forEach": {"a": 1}}, "InvalidField forEach"),
        ({"forEach": "{{ item }}"}, "InvalidExpression forEach"),
        ({"forEach": "{{ input.ids }}"}, "UnknownInput forEach"),
        ({"forEach": "{{ steps.a.output }}"}, "NotUpstream forEach"),
        ({"forEach": [1], "events": ["big"], "next": [route("end", event="big")]}, "InvalidField events"),
        ({"forEach": [1], "when": "item > 0"}, "InvalidExpression when"),
        ({"forEach": [1], "next": [route("end", when="index == 0")]}, "InvalidExpression next[0].when"),
        ({"forEach": [1], "job": {"image": "i", "script": "echo {{ item }}"}}, "ShellInjection job.script"),
        ({"with": {"v": "{{ item }}"}}, "InvalidExpression with.v"),
        ({"compensate": {"action": "work", "with": {"v": "{{ index }}"}}}, "InvalidExpression compensate.with.v"),
        ({"workflow": {"name": "{{ run.name }}"}}, "TemplateNotAllowed workflow.name"),
        ({"workflow": CHILD | {"version": "{{ today }}"}}, "TemplateNotAllowed workflow.version"),
        ({"workflow": {"name": "Not_A_Name"}}, "InvalidField workflow.name"),
        ({"workflow": CHILD, "idempotencyKey": "k"}, "InvalidField idempotencyKey"),
        ({"compensate": {"workflow": {"name": "{{ today }}"}}}, "TemplateNotAllowed compensate.workflow.name"),
        ({"external": {}}, "InvalidField external.queue"),
        ({"external": {"queue": "{{ today }}"}}, "InvalidField external.queue"),
        ({"external": {"queue": "q", "claimTimeout": "0s"}}, "InvalidField external.claimTimeout"),
        ({"concurrency": {"limit": 2}}, "InvalidField concurrency.key"),
        ({"concurrency": {"key": "k", "limit": 0}}, "InvalidField concurrency.limit"),
        ({"concurrency": {"key": "{{ input.id }}"}}, "UnknownInput concurrency.key"),
        ({"cache": {"key": ""}}, "InvalidField cache.key"),
        ({"cache": {"key": "k", "maxAge": "soon"}}, "InvalidField cache.maxAge"),
        ({"cache": {"key": "k"}, "approval": {}}, "InvalidField cache"),
    ],
)
def test_a_steps_mistake_has_its_code_and_path(fields, expected):
    assert mistakes(step("a", **fields)) == [expected.replace(" ", " steps[0].")]


@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        ({"concurrency": {"policy": "Forbid"}}, "InvalidField concurrency.policy"),
        ({"concurrency": {"scope": "Cluster"}}, "InvalidField concurrency.scope"),
        ({"concurrency": {"limit": 0}}, "InvalidField concurrency.limit"),
        ({"concurrency": {"key": "{{ steps.a.output }}"}}, "InvalidExpression concurrency.key"),
        ({"concurrency": {"key": "{{ input.id }}"}}, "UnknownInput concurrency.key"),
        ({"workspace": VOLUME | {"mountPath": "work"}}, "InvalidField workspace.mountPath"),
        ({"workspace": VOLUME | {"mountPath": "/{{ today }}"}}, "TemplateNotAllowed workspace.mountPath"),
        ({"workspace": {"mountPath": "/work"}}, "InvalidField workspace.volumeClaimSpec"),
    ],
)
def test_a_workflows_mistake_has_its_code_and_path(spec, expected):
    assert mistakes(step("a"), **spec) == [expected]


def test_a_step_has_one_kind():
    assert mistakes(step("a", workflow=CHILD, external={"queue": "q"})) == ["InvalidField steps[0]"]


def test_everything_that_is_done_for_an_item_may_read_it():
    both = "{{ item }}-{{ index }}"
    fan = step(
        "a",
        forEach=["{{ today }}", 2],
        external={"queue": "q"},
        with_={"v": both},
        idempotencyKey=both,
        concurrency={"key": both},
        cache={"key": both},
        retry={"when": "item == index"},
        compensate={"workflow": CHILD, "with": {"v": both, "made": "{{ output }}"}},
    )
    assert mistakes(fan, workspace=VOLUME, concurrency={}) == []


def test_the_cache_key_of_items_must_tell_them_apart():
    (problem,) = problems(step("a", forEach=[1, 2], cache={"key": "{{ today }}"}))
    assert "put {{ item }} in it" in problem.message
