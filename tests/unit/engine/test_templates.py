import pytest

from tests.support.engine import Run, evaluated, evaluation_error, problems, step


@pytest.mark.parametrize("value", [1, 2.5, True, None, "", "007", [1, "a"], {"a": {"b": None}}])
def test_a_lone_template_keeps_its_type(value):
    for template in ("{{ input.x }}", "{{ [input.x][0] }}"):
        result = evaluated(template, x=value)
        assert (result, type(result)) == (value, type(value))


@pytest.mark.parametrize(
    ("value", "text"),
    [(1, "1"), (5.0, "5"), (2.5, "2.5"), (True, "true"), (None, "null"), ({"b": [1.0], "a": "é"}, '{"a":"é","b":[1]}')],
)
def test_values_are_joined_as_text(value, text):
    assert evaluated(" {{ input.x }}", x=value) == f" {text}"


@pytest.mark.parametrize(
    ("template", "expected"),
    [
        ("{{ '{{' }} x }}", "{{ x }}"),
        ("{{ '}}' }}", "}}"),
        ('{{ "a\\"}}" }}', 'a"}}'),
        ("{{ r'\\d}}' }}", "\\d}}"),
        ("{{ '''it's }}\n''' }}", "it's }}\n"),
        ("{{ {'a': {'b': 1}} }}", {"a": {"b": 1}}),
        ("{{{'a': 1}}}", {"a": 1}),
        ('{"n": {{ 1 }}}', '{"n": 1}'),
        ("{{1}}{{2}}", "12"),
        ("{{ 1 // it's {one\n + 1 }}", 2),
        ("{{ 'https://shop.test' }}", "https://shop.test"),
        ("a }} { b", "a }} { b"),
    ],
)
def test_a_template_ends_outside_strings_and_braces(template, expected):
    assert evaluated(template) == expected


def test_an_open_quote_is_named_as_a_cause():
    (problem,) = problems(step("a", with_={"v": "{{ 'a }}"}))
    assert "quotes" in problem.message


def test_data_is_never_parsed_again():
    data = {"{{ 1 }}": ["{{ 1 + 1 }}", "{{"]}
    run = Run(
        step("a", action="set", with_={"v": "{{ input.x }}"}),
        step("b", after=["a"], with_={"v": "{{ steps.a.output.v }}", "text": "{{ '{' }}{{ '{ 1 }}' }}"}),
        input={"x": {}},
        given={"x": data},
    )
    assert run.running["b"].input == {"v": data, "text": "{{ 1 }}"}


@pytest.mark.parametrize(
    ("template", "cause"),
    [
        ("{{ input.x.nope }}", "input.x.nope does not exist (input.x has a, none, rows)"),
        ("n={{ input.x.nope.deeper }}", "input.x.nope does not exist"),
        ("{{ input.x.nope + 1 }}", "input.x.nope does not exist"),
        ("{{ input.x['no pe'] + 1 }}", 'input.x["no pe"] does not exist'),
        ("{{ input.x.none.b + 1 }}", "because input.x.none is null"),
        ("{{ input.x.rows[0].nope }}", "input.x.rows[0].nope"),
        ("{{ input.x.rows[3] }}", "input.x.rows[3]"),
    ],
)
def test_a_missing_key_names_the_field_and_the_path(template, cause):
    message = evaluation_error(template, x={"a": 1, "none": None, "rows": [{}]})
    assert message.startswith("output.v: ")
    assert cause in message
