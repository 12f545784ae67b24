"""What is taken out of outputs and messages, and what is left alone."""

import base64
import html
import json
from urllib.parse import quote, quote_plus

import pytest

from stepwell.runtime.executors.redaction import Redactor

TOKEN = 'Zq4/Xw9+Lm2&Pa7"Rt5é8Kd3=Vb6Hn1%41'
JWT_START = "eyJhbGciOiJIUzI1NiIsInR5cCI6IkpXVCJ9.eyJzdWIiOiJzaG9wIn0."
ESCAPES = {
    "plain": str,
    "json": lambda text: json.dumps(text)[1:-1],
    "php": lambda text: json.dumps(text)[1:-1].replace("/", "\\/"),
    "dotnet": lambda text: json.dumps(text)[1:-1].replace("+", "\\u002B").replace("&", "\\u0026"),
    "json twice": lambda text: json.dumps(json.dumps(text)[1:-1])[1:-1],
    "url": quote,
    "form": quote_plus,
    "url in lower case": lambda text: quote(text, safe="").replace("%2F", "%2f"),
    "url twice": lambda text: quote(quote(text, safe="")),
    "html": html.escape,
    "html by number": lambda text: "".join(each if each.isalnum() else f"&#x{ord(each):X};" for each in text),
    "json in html": lambda text: html.escape(json.dumps(text)[1:-1]),
    "bytes": lambda text: text.replace("/", "\\x2f"),
}


def knowing(*secrets):
    redactor = Redactor()
    for secret in secrets:
        redactor.remember(secret)
    return redactor


@pytest.mark.parametrize("escape", ESCAPES.values(), ids=ESCAPES)
def test_an_escaped_secret_is_removed_and_its_neighbours_keep_their_escapes(escape):
    redactor, text = knowing(f"Bearer {TOKEN}\n"), f"a%20b &amp; <{escape(TOKEN)}> \\u00e9"
    assert redactor.message(text) == redactor.value(text) == "a%20b &amp; <[redacted]> \\u00e9"


@pytest.mark.parametrize("encode", [base64.b64encode, base64.urlsafe_b64encode, base64.encodebytes])
@pytest.mark.parametrize("before", ["", "u:", "user:", "x" * 40])
def test_a_secret_inside_base64_is_removed(encode, before):
    redactor, text = knowing(TOKEN), encode(f"{before}{TOKEN}\n".encode()).decode()
    for clean in (redactor.message(text), redactor.value(text)):
        assert len(clean.replace("[redacted]", "")) <= len(before) * 4 // 3 + 8


@pytest.mark.parametrize(
    ("text", "clean"),
    [
        (f"got {TOKEN[:20]}", "got [redacted]"),
        (f"got {TOKEN[:20]}... instead", "got [redacted]... instead"),
        (f"{TOKEN[-20:]} was refused", "[redacted] was refused"),
    ],
)
def test_a_secret_that_is_cut_short_is_removed(text, clean):
    assert knowing(TOKEN).message(text) == knowing(TOKEN).value([text])[0] == clean


def test_a_message_loses_any_revealing_piece():
    redactor = knowing(TOKEN, "4711")
    assert redactor.message(f"[{TOKEN[9:18]}] {TOKEN[:5]} …") == "[[redacted]] [redacted] …"
    assert redactor.message("pin 4711 on INV-47110") == "pin [redacted] on INV-47110"


@pytest.mark.parametrize(
    ("secret", "part"),
    [
        ("postgresql://shop:p%40ss-word@db/orders", "p@ss-word"),
        ("host=db user=shop password='open sesame'", "open sesame"),
        ("machine api.example.com login shop password open-sesame", "open-sesame"),
        ("machine a.example.com\n  login shop\n  password open-sesame\n", "open-sesame"),
        ("db:5432:orders:shop:open-sesame\ndb:5432:*:root:other-word", "open-sesame"),
        ("shop:open-sesame", "open-sesame"),
        ("Basic " + base64.b64encode(b"shop:open-sesame").decode(), "open-sesame"),
        ("https://chat.example.com/hooks/T01/a8Kq02mZx7Lp", "/hooks/T01/a8Kq02mZx7Lp"),
        ("https://api.example.com/v1?api_key=a8Kq02mZ&page=1", "a8Kq02mZ"),
        ('{"type": "service_account", "auth": {"client_secret": "a8Kq02mZ"}}', "a8Kq02mZ"),
        (f"-----BEGIN KEY-----\n{'Ab3d' * 16}\n-----END KEY-----", "Ab3d" * 16),
    ],
)
def test_the_credential_inside_a_value_is_removed_alone(secret, part):
    assert knowing(secret).value(f"({part})") == knowing(secret).message(f"({part})") == "([redacted])"


@pytest.mark.parametrize(
    ("secret", "output"),
    [
        ("4711", {"account": 4711, "invoice": "INV-47110", "4711": "4711"}),
        ("acme", "billing@acme.example"),
        ("47110815", [947110815, "INV-471108150"]),
        ("production", "preproduction"),
        ("Bearer short", "short"),
        ("db:5432:warehouse:shop:open-sesame", "warehouse"),
        ("arn:aws:s3:::shop-invoices", "shop-invoices"),
        (f"{JWT_START}c2lnbmF0dXJlLW9uZQ", {"renewed": f"{JWT_START}YW5vdGhlci1vbmU"}),
        ("postgresql://shop:shop@db.example.com/orders?sslmode=verify-full", ["shop", "db.example.com", "verify-full"]),
        ("host=db.example.com dbname=warehouse password=open-sesame", ["warehouse", "host=db.example.com"]),
        ('{"type": "service_account", "project_id": "shop-20300131-prod"}', ["service_account", "shop-20300131-prod"]),
        ("https://chat.example.com/hooks/T01/a8Kq02mZx7Lp", "see https://chat.example.com/hooks"),
    ],
)
def test_other_data_is_left_alone(secret, output):
    assert knowing(secret).value(output) == output


def test_a_number_that_is_the_secret_is_removed():
    assert knowing("47110815").value({"pin": 47110815, "ok": True}) == {"pin": "[redacted]", "ok": True}
