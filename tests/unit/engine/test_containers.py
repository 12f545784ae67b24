import pytest

from tests.support.engine import Run, job


def container(value, **fields):
    return Run(job(**fields), input={"x": {}}, given={"x": value}).running["a"].container


@pytest.mark.parametrize(
    ("text", "value", "expected"),
    [
        ("{{ input.x }}", "$(HOME) $$ $", "$$(HOME) $$$$ $$"),
        ("$(HOME)/{{ input.x }}", "a", "$(HOME)/a"),
        ("$$(HOME)", "", "$$(HOME)"),
        ("${{ input.x }}", "(HOME)", "$$(HOME)"),
        ("$({{ input.x }})", "HOME", "$$(HOME)"),
        ("{{ input.x }}(HOME)", "$", "$$(HOME)"),
        ("{{ input.x }}", 5, "5"),
        ("{{ input.x }}", {"a": [True]}, '{"a":[true]}'),
    ],
)
def test_only_the_author_can_refer_to_a_variable(text, value, expected):
    rendered = container(value, env=[{"name": "A", "value": text}], args=[text])
    assert rendered["env"] == [{"name": "A", "value": expected}]
    assert rendered["args"] == [expected]


def test_in_shell_code_every_dollar_is_the_shells():
    rendered = container("", command=["sh", "-c"], args=["echo $(date) $$", "$(HOME)"])
    assert rendered["args"] == ["echo $$(date) $$$$", "$(HOME)"]


def test_fields_that_kubernetes_does_not_expand_are_plain_text():
    rendered = container("a$", image="tool:{{ input.x }}", workingDir="/{{ input.x }}")
    assert (rendered["image"], rendered["workingDir"]) == ("tool:a$", "/a$")
