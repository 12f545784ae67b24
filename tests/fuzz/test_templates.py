import json
import re
from urllib.parse import parse_qsl, unquote, urlsplit

import pytest
from yarl import URL

from stepwell.engine.expressions import cel
from stepwell.engine.expressions.expression import ExpressionError, Scope
from stepwell.engine.expressions.joiners import join_container_text, join_url
from stepwell.engine.expressions.templates import Piece, Template, embedded_expressions, parse_parts, render
from tests.fuzz.cases import AWKWARD, fuzz, json_value, mutate, soup

DATA = {"input": {"a": 1, "b": {"c": "text", "d": None}, "rows": [{"a": 2}, {"a": 3}]}, "index": 1}
ATOMS = [
    *("1", "2.5", "'a'", "'}}'", "null", "true", "index", "input", "input.a", "input.b", "input.b.c", "input.b.d"),
    *("input['b']", "input.rows", "input.rows[index]", "input.nope", "has(input.b.c)", "has(input.b.nope)", "x"),
]
FORMS = [
    *("({} + {})", "({} == {})", "[{}, {}]", "{{'a': {}, 'b': {} }}", "{}[{}]", "({}).a", "({}).?c.orValue({})"),
    *("size({})", "[{}].map(x, {})", "input.rows.map(x, {})", "[{}].exists(input, {})", "cel.bind(x, {}, {})"),
    *("[{}].map(index, {})", "(true ? {} : {})", "({} in {})", "({} // it's }}\n)"),
]
SYNTAX = [
    "{{",
    "}}",
    "'''",
    '"""',
    "r'",
    "b'",
    "//",
    ".?",
    "[?",
    ".",
    "\\u",
    "\\377",
    "`a`",
    "A{a: 1}",
    "has(",
    "math.",
]
URL_TEXT = [*AWKWARD, ".", "..", "%2e", "%2F", "//", "&a=", "other.test", ":80"]


def rendered(text, variables):
    return render(Template(("v",), parse_parts(text), None), Scope(variables, cel.evaluate), 1_000_000)


def expression(rng, depth=3):
    if not depth or rng.random() < 0.25:
        return rng.choice(ATOMS)
    return rng.choice(FORMS).format(expression(rng, depth - 1), expression(rng, depth - 1))


def literal(rng):
    """A CEL string in one of its spellings, and its value."""
    quote = rng.choice(["'", '"', "'''", '"""'])
    value = soup(rng, ["{{", "}}", "{", "}", "//", "'", '"', "\\", "\n", "é", "r", " "])
    if rng.random() < 0.3:
        value = value.replace(quote[0], "").replace("\n", "").rstrip("\\")  # CEL refuses a last backslash.
        return f"r{quote}{value}{quote}", value
    escaped = value.replace("\\", "\\\\").replace(quote[0], f"\\{quote[0]}")
    return quote + (escaped if len(quote) == 3 else escaped.replace("\n", "\\n")) + quote, value


@fuzz(300)
def test_a_template_ends_where_its_expression_does(rng):
    text = expected = ""
    for _ in range(rng.randint(1, 3)):
        (source, value), between = literal(rng), soup(rng).replace("{", "")
        form = rng.choice(["{}", " {} ", "{{'a': {{'b': {}}}}}.a.b", "{} // it's {{\n"])
        text, expected = text + between + "{{" + form.format(source) + "}}", expected + between + value
    assert rendered(text, {}) == expected


@fuzz(300)
def test_our_shortcuts_give_what_cel_gives_with_all_the_data(rng):
    source = expression(rng)
    if any(read[0] == "x" for read in parse_parts(f"{{{{ {source} }}}}")[0].outline.reads):
        return  # Validation refuses a variable that does not exist.
    try:
        expected = cel.evaluate(source, DATA)
    except cel.CelError:
        expected = ExpressionError
    try:
        assert rendered(f"{{{{ {source} }}}}", DATA) == expected
    except ExpressionError:
        assert expected is ExpressionError


@fuzz(500)
def test_a_damaged_template_parses_or_is_an_expression_error(rng):
    text = mutate(rng, f"a {{{{ {expression(rng, 2)} }}}}{{{{ {literal(rng)[0]} }}}}", SYNTAX)
    assert all(each.source in text for each in embedded_expressions(text))
    try:
        parts = parse_parts(text)
        assert all(part in text and "{{" not in part for part in parts if isinstance(part, str))
        if all(read[0] in DATA for part in parts if not isinstance(part, str) for read in part.outline.reads):
            json.dumps(rendered(text, DATA), allow_nan=False)
    except ExpressionError as error:
        assert str(error).encode()


@fuzz(300)
def test_a_value_is_never_parsed_again(rng):
    def text(rng):
        return soup(rng, [*AWKWARD[1:], "{{ 1 }}", "{{ input.text }}"])

    data = {"input": {"value": json_value(rng, text), "text": text(rng)}}
    assert rendered(rng.choice(["{{ input.value }}", "{{ [input.value][0] }}"]), data) == data["input"]["value"]
    assert rendered("{{ input.text }}{{ input.text + '' }}", data) == data["input"]["text"] * 2


@fuzz(1500)
def test_a_value_stays_in_its_part_of_a_url(rng):
    host = rng.choice(["eu", "eu", "eu", soup(rng, URL_TEXT, 2)])
    first, second, query, fragment = (soup(rng, URL_TEXT, 2) for _ in range(4))
    texts = ["https://", host, ".shop.test/a/", first, "", second, "/b?q=", query, "&z=1#", fragment]
    try:
        url = join_url([Piece(text, index % 2 == 1) for index, text in enumerate(texts) if text or index % 2])
    except ExpressionError:
        assert first + second in ("", ".", "..") or not re.fullmatch(r"[a-zA-Z0-9.-]*", host)
        return
    try:
        parts, called = urlsplit(url), URL(url)
    except ValueError:
        assert set(host) & set(":[]") or not host or ".." in f".{host}."
        return
    assert (parts.netloc, called.user) == (f"{host}.shop.test", None)
    assert called.raw_host.endswith(".shop.test")
    assert [unquote(each) for each in called.raw_parts] == ["/", "a", first + second, "b"]
    assert parse_qsl(parts.query, keep_blank_values=True) == [("q", query), ("z", "1")]
    assert unquote(parts.fragment) == fragment


def expand(text):
    """As the kubelet does, with one variable."""
    return re.sub(r"\$\$|\$\([^)]*\)", lambda found: {"$$": "$", "$(A)": "<A>"}.get(found[0], found[0]), text)


@fuzz(1000)
def test_kubernetes_expands_nothing_in_a_value(rng):
    before, after = (soup(rng, ["$", "$$", "$(A)", "$(", "a", "("], 2) for _ in range(2))
    value = soup(rng, ["$", "(", ")", "A", "$(A)"], 4)
    alone = [expand(join_container_text([Piece(text, False)])) for text in (before, after)]
    joined = join_container_text([Piece(before, False), Piece(value, True), Piece(after, False)])
    assert expand(joined) == value.join(alone)


def test_a_backslash_before_a_letter_outside_ascii_is_an_expression_error():
    with pytest.raises(ExpressionError, match="is not valid CEL: at character 1: Invalid string literal"):
        parse_parts("{{ '''\\é''' }}")
