"""Picks out the credentials inside a Secret's value, such as a DSN's password, since they may be echoed alone."""

import base64
import json
import re
from collections.abc import Iterator
from contextlib import suppress
from urllib.parse import unquote

from stepwell.api.values import Json
from stepwell.engine.plan.catalog import members

_URL = re.compile(r"[a-z][a-z0-9+.-]*://(?:(?P<user>[^:/@]*)(?::(?P<password>.*))?@)?[^/?#\s]*(?P<rest>\S*)")
_AUTHORIZATION = re.compile(r"(?P<scheme>[A-Za-z-]+) +(?P<token>\S{8,})")
_CREDENTIAL_NAME = re.compile(r"pass|pwd|token|secret|key|sig|auth|credential|session", re.IGNORECASE)
_ABOUT_A_CREDENTIAL = re.compile(r"(ur[il]|type|method|mode|file|path|attrs|domain)$", re.IGNORECASE)
_PAIR = re.compile(
    r"""(?<![\w.-])(?P<name>[\w.-]+)[ \t]*(?:=|:[ \t])[ \t]*"""
    r"""(?:'(?P<single>(?:\\.|[^'\\])*)'|"(?P<double>[^"]*)"|(?P<bare>[^\s&;]+))"""
)
_AFTER_NAME = re.compile(r"(?<!\S)(?P<name>[\w.-]+)\s+(?=(?P<word>[^\s=:]\S*))")
_AFTER_USER = re.compile(r"^(?:[^\s:/]+:)+(?!//)(\S+)$", re.MULTILINE)
_JSON_OBJECT = re.compile(r'\{\s*"')
_WORD = re.compile(r"[\w+-]{12,}", re.ASCII)
_PEM_LINE = re.compile(r"^[A-Za-z0-9+/]{60,}=*$", re.MULTILINE)


def is_compound(value: str) -> bool:
    """Whether it also holds ordinary text, such as a host or a field's name, which other data may share."""
    has_pairs = len(_PAIR.findall(value)) > 1
    return has_pairs or "\n" in value or bool(_JSON_OBJECT.match(value) or _URL.fullmatch(value))


def credentials_in(value: str) -> Iterator[str]:
    if found := _AUTHORIZATION.fullmatch(value):
        yield found["token"]
        if found["scheme"].lower() == "basic":
            with suppress(ValueError):
                yield base64.b64decode(found["token"], validate=True).decode().partition(":")[2]
    elif not is_compound(value):
        yield value
    if found := _URL.fullmatch(value):
        yield from (found["password"] or "", unquote(found["password"] or ""))
        # A webhook's path is its credential, and some services take a token as the user.
        places = (found["rest"].partition("?")[0], "" if found["password"] else found["user"] or "")
        yield from (each for each in places if any(random_words(each)))
    for pair in _PAIR.finditer(value):
        if _names_credential(pair["name"]):
            written = pair["single"] or pair["double"] or pair["bare"] or ""
            yield from (written, re.sub(r"\\(.)", r"\1", written))
    # As in `password WORD` of a .netrc, and in `user:WORD` or a line of a .pgpass.
    yield from (pair["word"] for pair in _AFTER_NAME.finditer(value) if _names_credential(pair["name"]))
    yield from _AFTER_USER.findall(value)
    if "KEY-----" in value or "KEY BLOCK-----" in value:
        yield from _PEM_LINE.findall(value)
    if _JSON_OBJECT.match(value):
        with suppress(ValueError, RecursionError):
            yield from _in_json(json.loads(value))


def random_words(value: str) -> Iterator[str]:
    """Words that look generated. They may be tokens, or only identifiers."""
    return (word for word in _WORD.findall(value) if len(word) >= 24 or re.search(r"\d", word))


def _names_credential(name: str) -> bool:
    return bool(_CREDENTIAL_NAME.search(name)) and not _ABOUT_A_CREDENTIAL.search(name)


def _in_json(value: Json) -> Iterator[str]:
    for key, item in members(value):
        if isinstance(item, str) and _names_credential(str(key)):
            yield from credentials_in(item.strip())
        yield from _in_json(item)
