import pytest

from tests.support.engine import evaluated, evaluation_error, job, mistakes, step


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("""json.decode('{"a": [1, 2.5, null, "é"]}')""", {"a": [1, 2.5, None, "é"]}),
        ("json.decode('7') / 2", 3),
        ("json.encode({'b': 2.0, 'a': [null, 'é\"']})", '{"a":[null,"é\\""],"b":2}'),
        ("json.encode([timestamp(today), duration('1m')])", '["2030-01-02T00:00:00Z","60s"]'),
        ("url.encode('a b/c&d=é+~')", "a%20b%2Fc%26d%3D%C3%A9%2B~"),
        ("['a b', 7].map(url, url.encode(url))", ["a%20b", "7"]),
        ("hash.sha256('abc')", "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"),
        ("[[].sum(), [1, 2, 4].sum() / 2, [1, 0.5].sum(), [0.1, 0.2, 0.3].sum()]", [0, 3, 1.5, 0.6]),
        ("{'a': 1, 'b': {'x': 1}}.merge({'b': {'y': 2}, 'c': null})", {"a": 1, "b": {"y": 2}, "c": None}),
        ("{'at': timestamp(today)}.merge({})", {"at": "2030-01-02T00:00:00Z"}),
        ("regex.extract('é v1.22 v3.4', 'v([0-9]+)[.]([0-9]+)')", "1"),
        ("regex.extract('é v1.22', '[0-9.]+')", "1.22"),
        ("[regex.extract('none', '([0-9])'), regex.extract('b', '(a)?b')]", [None, None]),
        (r"regex.replace('é a=1 b=2', r'(\w)=(\d)', r'\2\\\1 $1')", r"é 1\a $1 2\b $1"),
        ("regex.replace('abc', 'x*', '-')", "-a-b-c-"),
        ("regex.replace('a', '$', '!')", "a!"),
        ("regex.extract(lists.range(5000).map(n, 'a').join() + '!', '^(a+)+$')", None),
        ("formatTime(timestamp(now), '%Y-%m-%d %H:%M:%S %% %s')", "2030-01-02 03:04:05 % 1893553445"),
        ("formatTime(now, '%a %F %T %z', 'America/New_York')", "Tue 2030-01-01 22:04:05 -0500"),
        ("formatTime('2030-07-01', '%H %Z', 'Europe/Paris')", "02 CEST"),
        ("timestamp('2028-03-01') - duration('1d')", "2028-02-29T00:00:00Z"),
        ("timestamp('2030-01-02T03:04:05.5')", "2030-01-02T03:04:05.500000Z"),
        ("timestamp('2030-01-02 03:04:05+02')", "2030-01-02T01:04:05Z"),
        ("timestamp('Wed, 02 Jan 2030 03:04:05 GMT')", "2030-01-02T03:04:05Z"),
        ("string(timestamp('2030-01-02T03:04:05.123456789Z'))", "2030-01-02T03:04:05.123456789Z"),
        ("timestamp(timestamp(60))", "1970-01-01T00:01:00Z"),
        ("['1.5d', '1d6h', '-2d', '0', '500ms'].map(d, duration(d))", ["129600s", "108000s", "-172800s", "0s", "0.5s"]),
        ("[1].map(v, [v, 2].sum() + {'v': v}.merge({}).v)", [4]),
    ],
)
def test_what_functions_give(expression, expected):
    assert evaluated(f"{{{{ {expression} }}}}") == expected


@pytest.mark.parametrize(
    ("expression", "cause"),
    [
        ("json.decode('nope')", "json.decode: 'nope' is not valid JSON"),
        ("json.decode('[NaN]')", "NaN"),
        ("json.decode('99999999999999999999')", "64 bits"),
        ("json.encode(b'a')", "base64.encode()"),
        ("json.encode(0.0 / 0.0)", "NaN"),
        ("json.encode({'k': input.x.?b})", "orValue"),
        ("input.x.merge({'k': [input.x.?b]})", "orValue"),
        ("[input.x.?b].sum()", "orValue"),
        ("input.x.merge(input.x.a)", "merge does not take"),
        ("[1, '2'].sum()", 'item 1 is "2", not a number'),
        ("[true].sum()", "item 0 is true"),
        ("[9223372036854775807, 1].sum()", "overflow"),
        ("timestamp('2030-02-30')", "'2030-02-30' is not a time"),
        ("duration('1 week')", "'1 week' is not a duration"),
    ],
)
def test_errors_give_their_cause(expression, cause):
    assert cause in evaluation_error(f"{{{{ {expression} }}}}", x={"a": 1})


@pytest.mark.parametrize("call", ["json.parse('1')", "json.decode(1)", "regex.replace('a', 'b')", "_hours('1d')"])
def test_a_wrong_call_is_found_at_once(call):
    assert set(mistakes(step("a", with_={"v": f"{{{{ {call} }}}}"}))) == {"InvalidExpression steps[0].with.v"}


@pytest.mark.parametrize(
    ("call", "literal", "cause"),
    [
        ("regex.extract('a', X)", "(a", "'(a' is not a regular expression (missing )"),
        ("regex.replace('aa', X, now)", r"(a)\1", "RE2"),
        ("regex.replace('a', '(a)', X)", r"\2", r"no group \2"),
        ("formatTime(now, X)", "YYYY-MM-DD", "write it like '%Y-%m-%d'"),
        ("formatTime(now, X)", "%Q", "'%Q' is not a part of a time"),
        ("formatTime(now, '%Y', X)", "../Paris", "is not a time zone"),
    ],
)
def test_a_bad_pattern_or_format_is_found_at_once_if_it_is_literal(call, literal, cause):
    written = "{{ " + call.replace("X", f"r'{literal}'") + " }}"
    assert mistakes(step("a", with_={"v": written})) == ["InvalidExpression steps[0].with.v"]
    assert cause in evaluation_error("{{ " + call.replace("X", "input.x") + " }}", x=literal)


def test_a_pattern_that_is_too_large_to_check_at_once_still_works():
    assert evaluated(r"{{ regex.extract('1 été', r'\pL{1,40}') }}") == "été"


def test_a_script_may_still_hold_another_programs_braces():
    assert mistakes(job(script="render '{{ url.lower() }} {{ json.dumps(1) }} {{ attempt }}'")) == []
