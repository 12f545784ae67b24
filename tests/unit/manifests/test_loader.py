import io
import json
import pathlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stepwell.api.values import without_whole_decimals
from stepwell.manifests import ManifestError, load_documents, parse_documents, parse_value

CLEAN = """\
kind: Workflow
spec:
  description: Café 😀
  steps:
    - name: greet
      with: {message: null}
      script: |
        echo hi
"""
VALUE = {
    "kind": "Workflow",
    "spec": {"description": "Café 😀", "steps": [{"name": "greet", "with": {"message": None}, "script": "echo hi\n"}]},
}
WIDE = ["utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be"]
SAVED = {
    **{encoding: CLEAN.encode(encoding) for encoding in ("utf-8", "utf-8-sig", *WIDE)},
    **{f"{encoding} with Ctrl-Z": CLEAN.encode(encoding) + b"\x1a" for encoding in ("utf-8", *WIDE)},
    "CRLF": CLEAN.replace("\n", "\r\n").encode(),
    "CR": CLEAN.replace("\n", "\r").encode(),
    "no final newline": CLEAN.rstrip().encode(),
    "NUL padding": CLEAN.encode() + b"\0" * 9,
    "joined with cat": "---\n".encode("utf-8-sig") + CLEAN.encode("utf-8-sig"),
    "tab-indented JSON": json.dumps(VALUE, indent="\t").encode("utf-8-sig"),
}


def values(text):
    return [document.value for document in parse_documents(text.encode(), "f.yaml")]


@pytest.mark.parametrize("variant", SAVED)
def test_files_as_people_save_them(variant):
    assert [document.value for document in parse_documents(SAVED[variant], "f")] == [VALUE]


def test_lists_are_expanded_and_empty_documents_skipped():
    text = "---\n# none\n--- # one\n{}\n---\nkind: List\nitems:\n- a: 1\n- {kind: List, items: [{b: 2}]}\n---\n"
    assert values(text) == [{}, {"a": 1}, {"b": 2}]
    assert parse_documents(text.encode(), "f")[1].locate(("a",)) == (8, 6)
    assert values("") == values("kind: List\nitems:") == []
    assert values('{"a": 1}\n{"b": 2}') == [{"a": 1}, {"b": 2}]


@pytest.mark.parametrize(
    ("path", "value", "key"),
    [
        ((), (1, 1), (1, 1)),
        (("spec", "description"), (3, 16), (3, 3)),
        (("spec", "steps", 0), (5, 7), (5, 7)),
        (("spec", "steps", 0, "with", "message"), (6, 23), (6, 14)),
        (("spec", "steps", 0, "with", "missing", 3), (6, 13), (6, 7)),
        (("spec", "steps", 7), (5, 5), (4, 3)),
    ],
)
def test_locate(path, value, key):
    [document] = parse_documents(SAVED["CRLF"], "f")
    assert (document.locate(path), document.locate(path, key=True)) == (value, key)


def test_locate_in_json():
    [document] = parse_documents(b'{\n\t"a": [1,\n  "x"]}', "f")
    assert (document.locate(("a",), key=True), document.locate(("a", 1))) == ((2, 2), (3, 3))


def test_aliases_are_copies_located_where_they_were_written():
    [document] = parse_documents(b"a: &a {x: [1]}\nb: *a\nc: {<<: *a}", "f")
    document.value["a"]["x"].clear()
    assert document.value["b"] == document.value["c"] == {"x": [1]}
    assert (document.locate(("b",)), document.locate(("c", "x"), key=True)) == ((2, 4), (1, 8))


LAUGHS = "l0: &l0 [a]\n" + "".join(f"l{n + 1}: &l{n + 1} [{f'*l{n},' * 10}]\n" for n in range(9))
TOWER = "l0: &l0 []\n" + "".join(f"l{n + 1}: &l{n + 1} [*l{n}]\n" for n in range(200))


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        ("a: 1\nb: 2\na: 3", 3, "duplicate key 'a', first on line 1"),
        ('{"a": 1,\n"a": 2}', 2, "duplicate key"),
        ("y: 1\non: 2", 2, "on is read as 'true'"),
        *[(f"a: 1\nwhen: {cel}", 2, "unquoted !") for cel in ("!has(a.b)", "! a.b", "!a && b", "!(a || b)", "!!a")],
        ("a: 1\nnext: [{when: !a['b'], to: [c]}]", 2, "unquoted !"),
        *[(f"a: 1\nb: {x}", 2, "quote the template") for x in ("{{ x }}", "{{ x }}/y", "{c: a{{ x }}}", "[{{x}}]")],
        ("a: 1\nb: {{ x ? 'a' : `b` }}", 2, "quote the template"),
        ("a:\n\tb: 1", 2, "indent with spaces"),
        ("a:\n  b: 1\n\tc: 1", 3, "indent with spaces"),
        ("a:\n\u00a0\u00a0b: 1", 2, "no-break space"),
        ("a:\n  b: 1\n \u00a0c: 1", 3, "no-break space"),
        ("a: |\n\u00a0\u00a0echo\nb: 1", 2, "no-break space"),
        ("a: 1\nb:\u00a02\nc: 3", 2, "no-break space"),
        ("a:\n  -\u00a0b", 2, "no-break space"),
        ('{\n\u00a0"a": 1}', 2, "no-break space"),
        ("a: 1\nb: café".encode("cp1252"), 2, "0xE9 is not valid UTF-8"),
        ("a: 1\nb: c".encode("utf-16")[:-1], 2, "cut off"),
        ("a: é\nb: \x1b[0m", 2, "U+001B"),
        ("a: 1\nb: x ? y : z", 2, "quote a value that holds ': '"),
        ("a: 1\nb: {{ x }}: y", 2, "quote the template"),
        ('a: 1\nb: "open\nc: 2', 2, "closing quote"),
        ('a: "C:\\dir"', 1, "backslash"),
        ("a: 1\nb:2\nc: 3", 2, "space after the colon"),
        ("a: 'x' == b", 1, "quote the whole"),
        ("a: 1\n...\nb: 2", 3, "---"),
        ("a: 1\n--- b: 2", 2, "only a comment after ---"),
        ('{"a": 1\n"b": 2}', 2, "not valid JSON"),
        ('{"a": 1,\n// note\n}', 2, "JSON has no comments"),
        ('// note\n{\n"a": 1}', 1, "JSON has no comments"),
        ("a: 1\nb: {url: http://a?b}", 2, "unquoted ?"),
        ('{"a": 1e999}', 1, "not a valid float"),
        ("a: .nan", 1, "NaN"),
        ("a: 9223372036854775808", 1, "64 bits"),
        ("a: !!int x", 1, "not a valid int"),
        ("~: 1", 1, "null"),
        ("[a]: 1", 1, "key must be text"),
        ("a: &x 1\n---\nb: *x", 3, "no &x"),
        ("a: &x [*x]", 1, "inside the value"),
        ("<<: 1", 1, "merges a map"),
        ("kind: List\nitems: {}", 2, "needs a list"),
        (LAUGHS, 6, "aliases expand past the limit"),
        (f"a: &a {'x' * 100_000}\nb: [{'*a,' * 200}]", 2, "aliases expand past the limit"),
        (TOWER, 100, "100 levels"),
        ("[" * 100_000, 1, "flatten it"),
        *[(deep, 1, "100 levels") for deep in ("[" * 999, "- " * 100_000, '{"a":' * 200 + "1" + "}" * 200)],
    ],
    ids=lambda value: ascii(value)[:30],
)
def test_refusals(text, line, words):
    with pytest.raises(ManifestError) as caught:
        parse_documents(text if isinstance(text, bytes) else text.encode(), "f.yaml")
    error = caught.value
    assert words in error.message
    assert str(error) == f"f.yaml:{line}:{error.column}: {error.message}"


def test_unusual_spaces_are_kept_as_content():
    text = 'a: 5\u00a0km\nb: "\u00a0"\nc: |\n  \u00a0x\n  \ty\n'
    assert values(text) == [{"a": "5\u00a0km", "b": "\u00a0", "c": "\u00a0x\n\ty\n"}]


def test_files_and_standard_input(tmp_path, monkeypatch):
    path = tmp_path / "f.yaml"
    path.write_bytes(SAVED["utf-16"])
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(SAVED["utf-16"])))
    documents = load_documents(str(path)) + load_documents("-")
    assert [(document.file, document.value) for document in documents] == [(str(path), VALUE), ("<stdin>", VALUE)]


@pytest.mark.parametrize(("name", "words"), [("none", "no such file"), (".", "directory"), ("x" * 300, "too long")])
def test_unreadable_paths(tmp_path, name, words):
    with pytest.raises(ManifestError) as caught:
        load_documents(str(tmp_path / name))
    assert words in caught.value.message


def test_permission_denied(monkeypatch):
    def deny(*args):
        raise PermissionError(13, "Permission denied")

    # A file's mode would not stop root.
    with monkeypatch.context() as patch, pytest.raises(ManifestError, match="check its owner and mode"):
        patch.setattr(pathlib.Path, "open", deny)
        load_documents("f.yaml")


@pytest.mark.parametrize(
    ("text", "value"),
    [("", None), ("5.0", 5), ("yes", True), ("'1'", "1"), ("[a, 1e3]", ["a", 1000]), ('"\\ud83d\\ude00"', "😀")],
)
def test_parse_value(text, value):
    assert repr(parse_value(text)) == repr(value)


@pytest.mark.parametrize("text", ["a\n---\nb", "{{ today }}", "!x", "[1", "\udcff"])
def test_bad_values(text):
    with pytest.raises(ManifestError, match=r"^<value>:"):
        parse_value(text)


SCALARS = st.none() | st.booleans() | st.integers(-(2**63), 2**63 - 1) | st.floats(-1e15, 1e15) | st.text()


@settings(derandomize=True, deadline=None, database=None)
@given(st.recursive(SCALARS, lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner)), st.booleans())
def test_any_json_is_read_back(value, ascii_only):
    assert parse_value(json.dumps([value], ensure_ascii=ascii_only, indent="\t")) == [without_whole_decimals(value)]


PIECES = [*"\n\t :-?,[]{}\"'|>!#%\\a1.\u00a0\u2028\0", ": ", "- ", "\n  ", "&a ", "*a", "<<: ", "---", "!!int ", "%FF"]


@settings(derandomize=True, deadline=None, database=None, max_examples=500)
@given(st.lists(st.sampled_from(PIECES), max_size=15).map(lambda pieces: "".join(pieces).encode()) | st.binary())
def test_any_bytes_give_json_or_a_located_error_with_a_remedy(data):
    try:
        loaded = [document.value for document in parse_documents(data, "f")]
    except ManifestError as error:
        assert error.line >= 1 and error.column >= 1 and "; " in error.message
    else:
        assert json.loads(json.dumps(loaded, allow_nan=False)) == loaded
