import json
import re

import pytest
import yaml

from hack.files import CHECKOUT
from stepwell.manifests.errors import ManifestError
from stepwell.manifests.loader import parse_documents, parse_value
from tests.fuzz.cases import AWKWARD, fuzz, json_value, mutate, soup

EXAMPLES = [file.read_text()[:600] for file in sorted((CHECKOUT / "examples").rglob("*.yaml"))]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be"]
SYNTAX = [
    *("\n", "\n  ", "\n- ", ": ", "? ", "- ", ", ", "a", "a: ", "&a ", "*a", "<<: ", "|", ">+", "|9", " #", "[", "]"),
    *("{", "}", '"', "'", "\n---\n", "\n...\n", "%YAML 1.1\n", "%TAG ! a\n", "! ", "!a ", "!%ff ", "!!int ", "!!map "),
    *("!!float ", "!!binary ", "!!null ", "!!merge ", "kind: List\n", "items: ", "1e999", "0x", "0b-1", "0o7", "1_"),
    *("-", ".5", ".inf", "NaN", "-Infinity", "9" * 30, "~", "\\ud83d", "\\U00110000", "\\x00", "\\/", "//", "/* "),
]
# YAML 1.1 counts the last three as line breaks too.
LINE_BREAK = re.compile("\r\n|[\r\n\x85\u2028\u2029]")


def document(rng):
    value = {"a": json_value(rng), "b": json_value(rng)}
    if rng.random() < 0.5:
        return value, json.dumps(value, indent=rng.choice([None, 1, "\t"]), ensure_ascii=rng.random() < 0.5)
    flow = rng.choice([True, False, None])
    return value, yaml.safe_dump(value, default_style='"', default_flow_style=flow, allow_unicode=rng.random() < 0.5)


def damaged(rng):
    kind = rng.randrange(4)
    if kind < 2:
        return soup(rng, SYNTAX + AWKWARD * kind, 10)
    return mutate(rng, document(rng)[1] if kind == 2 else rng.choice(EXAMPLES), SYNTAX)


def assert_inside(text, line, column):
    """The end of the input counts, with the line end that the loader adds."""
    lines = LINE_BREAK.split(text)
    assert 1 <= line <= len(lines) + 1
    assert 1 <= column <= max(map(len, text.split("\n"))) + 1


def paths(value, path=()):
    yield path
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from paths(value[key], (*path, key))


@fuzz(300)
def test_what_other_libraries_write_reads_back_in_every_encoding(rng):
    value, text = document(rng)
    data = text.replace("\n", rng.choice(["\n", "\r\n", "\r"])).encode(rng.choice(ENCODINGS))
    assert [each.value for each in parse_documents(data, "file")] == [value]


@fuzz(1200)
def test_damaged_text_gives_json_or_an_error_with_positions_inside_it(rng):
    text = damaged(rng)
    try:
        documents = parse_documents(text.encode("utf-8-sig"), "file")
    except ManifestError as error:
        assert_inside(text, error.line, error.column)
        assert str(error).encode()
        return
    for each in documents:
        assert parse_value(json.dumps(each.value, allow_nan=False)) == each.value
        for path in paths(each.value):
            assert_inside(text, *each.locate(path, key=rng.random() < 0.5))


@fuzz(600)
def test_damaged_bytes_give_json_or_an_error_with_a_position(rng):
    data = mutate(rng, damaged(rng).encode(rng.choice(ENCODINGS)))
    try:
        json.dumps([each.value for each in parse_documents(data, "file")], allow_nan=False)
    except ManifestError as error:
        assert min(error.line, error.column) >= 1
        assert error.line + error.column <= len(data) + 3


@fuzz(600)
def test_a_damaged_argument_gives_json_or_an_error_inside_it(rng):
    text = damaged(rng)
    try:
        json.dumps(parse_value(text), allow_nan=False)
    except ManifestError as error:
        assert_inside(text, error.line, error.column)


@fuzz(600)
def test_damaged_json_that_is_still_accepted_means_what_json_says(rng):
    text = mutate(rng, json.dumps({"a": json_value(rng)}, indent=rng.choice([None, 1])), [*"0-.eE \t\r\n", "\\u00e9"])
    try:
        # kubectl reads a whole decimal as its shortest digits, which are the same float.
        expected, value = json.loads(text, parse_int=float), parse_value(text)
    except (json.JSONDecodeError, ManifestError):
        return
    assert json.loads(json.dumps(value), parse_int=float) == expected


def test_an_argument_with_carriage_returns_is_still_json():
    assert parse_value('{"a": "\\ud83d\\ude00"}\r\n') == {"a": "😀"}
    with pytest.raises(ManifestError, match="not a valid float"):
        parse_value('{"a": 1e999}\r')
