"""The loader against the real kubectl, which dials nothing when given --local."""

import json
import os
import random
import subprocess

import pytest

from hack import binaries
from stepwell.manifests import ManifestError, parse_documents

HEADER = "apiVersion: stepwell.dev/v1alpha1\nkind: Workflow\nmetadata: {name: a}\n"
SCALARS = """
    y Y yes Yes YES yEs n N no No NO on On ON off Off OFF oN true True TRUE tRue false t f Nil None
    0 -0 +1 007 010 -010 08 09.5 0o17 0O17 0x1F 0X1f -0x1f 0x 0xG 0b101 -0b101 0B1 0b2 0b-1 1_000 1__0 1_ _1 0_7 0x_f
    1e3 1E3 1e+3 1e-3 1.e3 .5 -.5 +.5 5. 5.0 -0.0 1.10 1_0.5 ._5 .5_0 .5e1 . 1e 1e999 1e-999 0x1p3 1.2.3 1,000 ١٢
    1e6 123456.7 1234567.8 0.0001 0.00001 3.14159265358979 1e18 1.2345678901234567e18 1e21 1e30 9007199254740993.0
    9223372036854775807 -9223372036854775808 0xFFFFFFFFFFFFFFFFF inf NaN .Nan -.nan Infinity
    1:30 190:20:30 12:30:45.5 2001-12-14 2001-12-14T21:59:43.10-05:00 2001-1-2 = a#b a:b http://a/b?c 90s
""".split()  # noqa: SIM905
BODIES = [
    "[~, null, Null, NULL, nUll, '', {a: }]",
    "[!!str 1, !!int '2', !!float 3, !!bool 'yes', !!null '', !!binary aGk=, !!timestamp 2001-12-14, !!map {}, <<]",
    "{a: &a {p: 1, q: 1}, b: &b {q: 2, r: 2}, after: {<<: *a, p: 9}, before: {p: 9, <<: *a}, both: {<<: [*a, *b]}}",
    "{twice: {<<: {p: 1}, <<: {p: 2}}, quoted: {'<<': {p: 1}}, none: {<<: []}}",
    "[&a 1, *a, &a [&a 2], *a, &k on, {*k : 1}]",
    "[\"\\x41\\u00e9\\U0001F600\\N\\_\\e\\t\\ \", 'it''s', \"a\n  b\n\n  c\"]",
    "{url: http://a:80/b, c:1, d, e: f g, 'h':1}",
    "|\n  no final newline",
    "|+\n  kept\n\n",
    ">-\n  folded\n  text\n\n   more\n",
    "|\r\n  one\r\n  two\r\n",
    "a {{ b }} # comment",
    "\n  ? a\n  : b\n  c:\t1",
    '[é😀é😀é, "\\\\/", "a?b", a, \'\\/\']',
    "\n  a: [b]\n  url: http://a?b",
    # Both must refuse these.
    "{a: .inf}",
    "{~: 1}",
    "{{ a }}",
    "{<<: 1}",
    "!!int x",
    "*missing",
    "1\n--- a",
    "\n\ta: 1",
    '"a\\/b"',
    '[é😀é😀é, "\\/"]',
    "{url: http://a/b?c=d}",
    "[a?b]",
    "[a ? b]",
    "[:a]",
    "{when: a.?b}",
]


def int64_or_float(text):
    """Go prints floats below 1e21 with no exponent or point."""
    return int(text) if -(2**63) <= int(text) < 2**63 else float(text)


@pytest.fixture(scope="module")
def kubectl():
    command = [binaries.ensure("kubectl") / "kubectl", "patch", "--local", "-f-", "--type=merge", "-p={}", "-ojson"]

    def read(data):
        result = subprocess.run(command, input=data, capture_output=True, env={"KUBECONFIG": os.devnull})
        return json.loads(result.stdout, parse_int=int64_or_float)["spec"] if result.returncode == 0 else "refused"

    return read


def ours(data):
    try:
        return parse_documents(data, "f")[0].value["spec"]
    except ManifestError:
        return "refused"


def exactly(value):
    """Tells 1 from 1.0 and true, which == does not."""
    return json.dumps(value, sort_keys=True)


def number_like(count):
    generator = random.Random(1)
    texts = ("".join(generator.choices("00112789._-+eExob:", k=generator.randint(1, 7))) for _ in range(count))
    return [text for text in texts if not text.endswith(":") and text != "-"]


@pytest.mark.parametrize("form", ["- {}\n", "- {}: 1\n"], ids=["values", "keys"])
def test_scalars(kubectl, form):
    texts = SCALARS + [text for text in number_like(3000) if ours(f"spec:\n{form.format(text)}".encode()) != "refused"]
    assert len(texts) > 2500
    data = f"{HEADER}spec:\n{''.join(map(form.format, texts))}".encode()
    results = zip(texts, map(exactly, ours(data)), map(exactly, kubectl(data)), strict=True)
    assert [(text, mine, theirs) for text, mine, theirs in results if mine != theirs] == []


@pytest.mark.parametrize("body", BODIES)
def test_structures(kubectl, body):
    data = f"{HEADER}spec: {body}".encode()
    assert exactly(ours(data)) == exactly(kubectl(data))


def test_json(kubectl):
    spec = '{"on": "yes", "1.0": [5.0, 1e3, -0, 0.1, null, "\\ud83d\\ude00\\/"]}'
    data = f'{{\n\t"apiVersion": "a/v1", "kind": "A", "metadata": {{"name": "a"}},\n\t"spec": {spec}}}'.encode()
    assert exactly(ours(data)) == exactly(kubectl(data)) != '"refused"'


@pytest.mark.parametrize(
    ("body", "misread"),
    [
        ("!has(a.b)", ""),
        ("! a.b", "a.b"),
        ("{a:}", {"a:": None}),
        ("{a: 1, a: 2}", {"a": 2}),
        ("-9223372036854775809", -(2.0**63)),
    ],
)
def test_what_kubectl_misreads_is_refused(kubectl, body, misread):
    data = f"{HEADER}spec: {body}".encode()
    assert (kubectl(data), ours(data)) == (misread, "refused")
