import logging
import subprocess
import sys

import pytest
from pydantic import ValidationError

from stepwell.actions.base import ActionError
from stepwell.actions.builtin import SIGNATURES


def test_signatures_load_without_aiohttp():
    script = "import sys, stepwell.actions.builtin; sys.exit('aiohttp' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_set_is_pure():
    assert SIGNATURES["set"].pure({"a": [1, None]}) == {"a": [1, None]}


async def test_log(act, caplog):
    caplog.set_level(logging.DEBUG, "stepwell.steps")
    assert await act("log", message="100%s") is None
    await act("log", message={"total": 5.0}, level="warning")
    assert caplog.record_tuples == [
        ("stepwell.steps", logging.INFO, "100%s"),
        ("stepwell.steps", logging.WARNING, '{"total":5}'),
    ]


@pytest.mark.parametrize(
    ("given", "message", "retryable"),
    [({}, "the workflow reached a fail step", False), ({"message": 0, "retryable": True}, "0", True)],
)
async def test_fail(act, given, message, retryable):
    with pytest.raises(ActionError) as caught:
        await act("fail", **given)
    assert (caught.value.reason, caught.value.message, caught.value.retryable) == ("Failed", message, retryable)


@pytest.mark.parametrize(
    ("given", "location"),
    [
        *[({field: "{{ input.x }}"}, (field,)) for field in ("url", "method", "headers", "query", "expectStatus")],
        ({"expectStatus": [200, "{{ input.x }}"]}, ("expectStatus", 1)),
        *[({"expectStatus": bad}, ("expectStatus",)) for bad in (99, True, 200.5, [])],
        *[({"url": bad}, ("url",)) for bad in ("ftp://a", "http://", "http://a:x", "http://a b", "http://a/\nb")],
        *[({"url": bad}, ("url",)) for bad in ("http://[::1", "http://a..b", "http://1.2.3.400", "http://a:99999")],
        ({"headers": {"A": [1]}}, ("headers", "A")),
        ({"headers": {"A B": 1}}, ("headers", "A B", "[key]")),
        ({"headers": {"Content-Length": 1}}, ("headers", "Content-Length", "[key]")),
        ({"query": {"a": [{}]}}, ("query", "a")),
        ({"secretHeaders": {"A": {"name": "api"}}}, ("secretHeaders", "A", "key")),
        ({"json": None, "body": "x"}, ()),
    ],
)
def test_each_http_mistake_is_one_error_at_its_own_place(given, location):
    with pytest.raises(ValidationError) as caught:
        SIGNATURES["http"].input.model_validate({"url": "http://shop.test", **given})
    assert [error["loc"] for error in caught.value.errors()] == [location]
