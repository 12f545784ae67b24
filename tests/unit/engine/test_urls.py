import pytest

from tests.support.engine import Run, step


def call(url, value):
    http = step("a", action="http", with_={"url": url.replace("X", "{{ input.x }}")})
    return Run(http, input={"x": {}}, given={"x": value})


@pytest.mark.parametrize(
    ("url", "value", "expected"),
    [
        ("X", "https://shop.test/a b?c=%2F", "https://shop.test/a b?c=%2F"),
        ("X/orders", "https://shop.test/v1", "https://shop.test/v1/orders"),
        ("https://X.shop.test/X", "eu-1", "https://eu-1.shop.test/eu-1"),
        ("https://shop.test:X/", 8443, "https://shop.test:8443/"),
        ("https://shop.test/X", "a/b?c#d é%", "https://shop.test/a%2Fb%3Fc%23d%20%C3%A9%25"),
        ("https://shop.test?q=X", "a&b=c", "https://shop.test?q=a%26b%3Dc"),
        ("https://shop.test/?q=/X", "..", "https://shop.test/?q=/.."),
        ("https://shop.test/vX/a", "", "https://shop.test/v/a"),
        ("https://shop.test/X", "...", "https://shop.test/..."),
        ("https://shop.test/X", "%2e%2e", "https://shop.test/%252e%252e"),
        ("{{ 'https://shop.test/a' }}/X", "b/c", "https://shop.test/a/b%2Fc"),
    ],
)
def test_values_keep_to_their_part_of_the_url(url, value, expected):
    assert call(url, value).running["a"].input["url"] == expected


@pytest.mark.parametrize(
    ("url", "value", "cause"),
    [
        ("https://X.shop.test/", "other.test/", "host"),
        ("https://shop.testX", "@other.test", "host"),
        ("{{ 'https://shop.test' }}X", "/path", "put a / before"),
        ("https://shop.test/a/X", "", "empty"),
        ("https://shop.test/a/X?q=1", ".", "'.'"),
        ("https://shop.test/a/X/b", "..", "'..'"),
        ("https://shop.test/a/XX", ".", "'..'"),
        ("https://shop.test/a/%2eX", ".", "'%2e.'"),
    ],
)
def test_a_value_cannot_name_another_resource(url, value, cause):
    run = call(url, value)
    assert run["a"] == "Failed ExpressionError"
    assert run.message("a").startswith("with.url: ")
    assert cause in run.message("a")
