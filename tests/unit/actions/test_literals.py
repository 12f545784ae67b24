"""What is checked of `with` at apply time."""

from datetime import date

import pytest
from pydantic import BaseModel, model_validator

import stepwell
from stepwell.api.values import format_path
from stepwell.engine.definition.rights import required_rights
from stepwell.engine.definition.workflow import compile_workflow


class Card(BaseModel):
    digits: int


class Bank(BaseModel):
    iban: str


class Payment(BaseModel):
    day: date = date(2030, 1, 1)
    method: Card | Bank | None = None
    code: str = "1"

    @model_validator(mode="after")
    def check_code(self):
        if self.code.endswith("!"):
            raise KeyError(self.code)
        if not self.code.isdigit():
            raise ValueError("code must be digits")
        return self


@stepwell.action("pay")
async def pay(ctx, payment: Payment): ...


@stepwell.action("tick")
async def tick(ctx, nothing: None): ...


@stepwell.action("sum")
async def add_up(ctx, numbers: dict[str, int]): ...


CATALOG = stepwell.Registry([pay, tick, add_up]).catalog
TEMPLATE, INVALID, FORBIDDEN = "{{ input.x }}", "InvalidField", "TemplateNotAllowed"
DSN = {"dsnSecret": {"name": "db", "key": "dsn"}}
TOOL = {"tool": "t", "secretHeaders": {"A": {"name": "api", "key": "token"}}}
KEY = {"name": "api", "key": "token"}
CLIENT = {"tokenUrl": "https://login.test/token", "clientId": "shop", "clientSecret": KEY}


def oauth2(url="https://api.test/", **fields):
    return {"url": url, "auth": {"oauth2": CLIENT | fields}}


@pytest.mark.parametrize(
    ("action", "given", "expected"),
    [
        ("pay", {"day": "2030-02-01", "method": {"digits": 5.0}}, []),
        ("pay", {"day": TEMPLATE, "method": {"digits": TEMPLATE}}, []),
        ("pay", {"code": TEMPLATE}, []),
        ("pay", {"code": f"{TEMPLATE}!"}, []),
        ("pay", {"code": "x"}, [("with", INVALID)]),
        ("pay", {"code": "x!"}, [("with", INVALID)]),
        ("pay", {"day": "soon", "code": TEMPLATE}, [("with.day", INVALID)]),
        ("pay", {"dya": TEMPLATE}, [("with.dya", INVALID)]),
        ("tick", {"a": 1}, [("with.a", INVALID)]),
        ("sum", {"a": 1, "b": "two", "c": TEMPLATE}, [("with.b", INVALID)]),
        ("sql", {**DSN, "statements": [{"sql": "select $1, '{{1,2},{3,4}}'", "params": [TEMPLATE]}]}, []),
        ("sql", {**DSN, "statements": [{"sql": "rollback to a", "params": TEMPLATE}]}, []),
        ("sql", {**DSN, "statements": [{"sql": f"select {TEMPLATE}"}]}, [("with.statements[0].sql", FORBIDDEN)]),
        ("sql", {**DSN, "statements": [TEMPLATE]}, [("with.statements[0]", FORBIDDEN)]),
        ("sql", {**DSN, "statements": TEMPLATE}, [("with.statements", FORBIDDEN)]),
        ("sql", {**DSN, "statements": [{"sql": "/* now */ Commit"}]}, [("with.statements[0].sql", INVALID)]),
        ("sql", {**DSN, "statements": [{"sql": "select 1; commit"}]}, [("with.statements[0].sql", INVALID)]),
        ("sql", {**DSN, "statements": [{"sql": "begin; select 1; commit"}], "transaction": False}, []),
        ("sql", {**DSN, "statements": [{"sql": "\\dt"}], "transaction": False}, [("with.statements[0].sql", INVALID)]),
        ("sql", {"statements": [{"sql": "select $1", "params": [TEMPLATE]}]}, [("with.dsnSecret", INVALID)]),
        ("mcp", {**TOOL, "url": f"http://{TEMPLATE}/mcp"}, [("with.url", FORBIDDEN)]),
        ("mcp", {"tool": "t", **oauth2(f"https://{TEMPLATE}/")}, [("with.url", FORBIDDEN)]),
        ("http", oauth2(f"https://api.test/{TEMPLATE}", clientId=KEY), []),
        ("http", oauth2(TEMPLATE), [("with.url", FORBIDDEN)]),
        ("http", oauth2(tokenUrl=f"https://a.test/{TEMPLATE}"), [("with.auth.oauth2.tokenUrl", FORBIDDEN)]),
        ("http", oauth2(clientSecret="plain"), [("with.auth.oauth2.clientSecret", INVALID)]),
        ("http", oauth2(clientId=5), [("with.auth.oauth2.clientId", INVALID)]),
        ("http", oauth2(clientId={"name": "api"}), [("with.auth.oauth2.clientId.key", INVALID)]),
        ("http", {"url": f"https://{TEMPLATE}/", "tls": {"cert": KEY}}, [("with.url", FORBIDDEN)]),
        ("http", {"url": "https://a.test", "tls": {"key": KEY}}, [("with.tls", INVALID)]),
        ("http", {"url": "https://a.test", "form": {}, "json": 1}, [("with", INVALID)]),
        ("http", {"url": "https://a.test", "response": "File"}, [("with.response", INVALID)]),
    ],
)
def test_literals_are_judged_and_templates_are_not(action, given, expected):
    spec = {"input": {"x": {}}, "steps": [{"name": "a", "action": action, "with": given}]}
    assert [(format_path(each.path[3:]), each.code) for each in compile_workflow(spec, CATALOG).problems] == expected


@pytest.mark.parametrize(("action", "more"), [("http", {}), ("mcp", {"tool": "t"})])
def test_an_author_needs_the_right_to_every_credential(action, more):
    tls = {part: {"name": part, "key": "pem"} for part in ("ca", "cert", "key")}
    given = oauth2(clientId={"name": "id", "key": "id"}) | {"tls": tls} | more
    plan = compile_workflow({"steps": [{"name": "a", "action": action, "with": given}]}, CATALOG).plan
    assert {right.name for right in required_rights(plan)} == {"ca", "cert", "key", "id", "api"}
