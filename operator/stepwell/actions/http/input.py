"""The model that validates the `with` field of the `http` action.

It is also checked at apply time, while strings may still be templates. So each error is located at the one value
that causes it, and no check across fields looks at their values.
"""

import re
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationError, model_validator

from stepwell.actions.base import InvalidActionError, SecretKey
from stepwell.actions.http.credentials import AuthInput, TlsInput
from stepwell.actions.ports import ResponseMode
from stepwell.actions.urls import parse_url
from stepwell.api.base import Model
from stepwell.api.values import Json, without_whole_decimals
from stepwell.engine.definition.actions import describe_fields

_HEADER_NAME = re.compile(r"[\w!#$%&'*+.^`|~-]+", re.ASCII)
_METHOD = re.compile(r"[A-Za-z][A-Za-z-]*")
# Wrong values for these would corrupt a connection that other runs share.
_FRAMING_HEADERS = ("content-length", "transfer-encoding")


def _url(text: str) -> str:
    parse_url(text)
    return text


def _method(text: str) -> str:
    if not _METHOD.fullmatch(text) or text.upper() == "CONNECT":
        raise ValueError("must be an HTTP method such as GET, POST, PUT, PATCH or DELETE")
    return text.upper()


def _header_name(name: str) -> str:
    if not _HEADER_NAME.fullmatch(name):
        raise ValueError("is not a valid header name; use letters, digits and '-', with no spaces or colon")
    if name.lower() in _FRAMING_HEADERS:
        raise ValueError("is worked out from the body; remove this header")
    return name


def _scalar(value: Json) -> Json:
    if isinstance(value, dict | list):
        raise ValueError("must be text, a number, a boolean or null, not a list or a map")
    return value


def _scalars(value: Json) -> Json:
    if any(isinstance(item, dict | list) for item in (value if isinstance(value, list) else [value])):
        raise ValueError("must be text, a number, a boolean, null or a list of those; send nested data in json")
    return value


def _status(value: Json) -> Json:
    code = without_whole_decimals(value)
    if not isinstance(code, int) or not 100 <= code <= 599:
        raise ValueError("must be a status code from 100 to 599, written as a number")
    return code


def _status_list(value: Json) -> Json:
    if value == []:
        raise ValueError("must list at least one status code; leave it out to accept any 2xx")
    return value if isinstance(value, list) else [_status(value)]


Url = Annotated[str, AfterValidator(_url)]
HeaderName = Annotated[str, AfterValidator(_header_name)]
_Pairs = dict[str, Annotated[Json, AfterValidator(_scalars)]]
_Statuses = Annotated[list[Annotated[int, BeforeValidator(_status)]], BeforeValidator(_status_list)]


class HttpInput(Model):
    """One HTTP request."""

    url: Url
    """Where to send it: `http://` or `https://`."""
    method: Annotated[str, AfterValidator(_method)] | None = None
    """In either case. The default is GET, or POST when there is `json`, `form` or `body`."""
    headers: dict[HeaderName, Annotated[Json, AfterValidator(_scalar)]] | None = None
    """Request headers. Values become text, and null is left out."""
    query: _Pairs | None = None
    """Added to the URL's query. Values become text, a list repeats the key, and null is left out."""
    json_body: Json = Field(default=None, alias="json")
    """Any value, null too, to send as JSON."""
    form: _Pairs | None = None
    """Fields to send as a URL-encoded form. Values are treated as in `query`."""
    body: Json = None
    """Text to send as it is, in place of `json` or `form`."""
    expect_status: _Statuses | None = None
    """The status code, or list of them, that counts as success. The default is any 2xx."""
    secret_headers: dict[HeaderName, SecretKey] | None = None
    """Headers whose values come from Secrets. They never follow a redirect to another origin."""
    response: ResponseMode = "Auto"
    """How to read the body. `Auto` goes by its type, and leaves out what cannot be stored."""
    tls: TlsInput | None = None
    """A private authority to trust, and a client certificate."""
    auth: AuthInput | None = None
    """Where to get a token for the header `Authorization`."""

    @classmethod
    def of(cls, **fields: Json) -> Self:
        """From the arguments that an action gave to a connector."""
        try:
            return cls.model_validate(fields)
        except ValidationError as error:
            raise InvalidActionError(describe_fields(cls, error, "request")) from None

    @property
    def has_json(self) -> bool:
        return "json_body" in self.model_fields_set

    @property
    def effective_method(self) -> str:
        return self.method or ("POST" if self.has_json or self.form is not None or self.body is not None else "GET")

    @model_validator(mode="after")
    def _one_body(self) -> Self:
        given = [name.removesuffix("_body") for name in ("json_body", "form", "body") if name in self.model_fields_set]
        if len(given) > 1:
            raise ValueError(f"has both {given[0]} and {given[1]}, but a request has one body; remove one of them")
        return self
