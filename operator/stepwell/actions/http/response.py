"""Turns an HTTP response into the step's output or error. No I/O."""

import codecs
import json
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime

from stepwell.actions.base import ActionError
from stepwell.actions.http.request import Request
from stepwell.api import limits
from stepwell.api.values import BadValueError, Json, Object, check_storable

BODY_BYTES = limits.STEP_OUTPUT_BYTES

_EXCERPT_LENGTH = 500
_LONGEST_RETRY_AFTER_SECONDS = 24 * 3600
# Python knows these names, but they are not character sets, and some take quadratic time.
_NOT_CHARSETS = ("idna", "punycode", "unicode-escape", "raw-unicode-escape", "undefined")


@dataclass(frozen=True)
class Response:
    status: int
    headers: dict[str, str]
    """Names are in lower case."""
    charset: str | None
    body: bytes


def join_headers(raw_headers: tuple[tuple[bytes, bytes], ...]) -> dict[str, str]:
    headers: dict[str, str] = {}
    for raw_name, raw_value in raw_headers:
        name = raw_name.decode("latin-1").lower()
        try:
            value = raw_value.decode()
        except UnicodeDecodeError:
            value = raw_value.decode("latin-1")
        headers[name] = f"{headers[name]}, {value}" if name in headers else value
    return headers


def to_output(request: Request, response: Response) -> Object:
    encoding = _encoding(response)
    try:
        text = response.body.decode(encoding).removeprefix("\ufeff")
    except UnicodeError:
        problem = f"its body is not {encoding} text; have the server declare its charset, or fetch binary data in a job"
        raise _invalid_output(request, response.status, problem) from None
    output: Object = {"status": response.status, "headers": response.headers}
    try:
        output |= _content(text, response.headers.get("content-type", ""))
        check_storable(output)
    except BadValueError as error:
        raise _invalid_output(request, response.status, error.describe("output")) from None
    return output


def too_large(request: Request, status: int) -> ActionError:
    problem = f"its body is over the limit of {limits.describe_size(BODY_BYTES)}; ask for less, or fetch it in a job"
    return _invalid_output(request, status, problem)


def unexpected_status(request: Request, response: Response, expected: list[int] | None) -> ActionError:
    status = response.status
    problem = f"returned {status}"
    if expected:
        problem += f", not the expected {' or '.join(map(str, expected))}"
    if excerpt := _excerpt(request, response):
        problem += f": {excerpt}"
    return request.error(
        problem,
        retryable=status in (408, 429) or status >= 500,
        status=status,
        retry_after_ms=retry_after_ms(response.headers.get("retry-after", ""), datetime.now(UTC)),
    )


def retry_after_ms(header: str, now: datetime) -> int:
    """The wait that a Retry-After header asks for, in seconds or as a date; 0 if it makes no sense."""
    try:
        seconds = float(header)
    except ValueError:
        try:
            date = parsedate_to_datetime(header)
        except (ValueError, OverflowError):
            return 0
        seconds = (date.replace(tzinfo=date.tzinfo or UTC) - now).total_seconds()
    return round(min(seconds, _LONGEST_RETRY_AFTER_SECONDS) * 1000) if seconds > 0 else 0


def _invalid_output(request: Request, status: int, problem: str) -> ActionError:
    return request.error(f"returned {status}, but {problem}", reason="InvalidOutput", status=status)


def _encoding(response: Response) -> str:
    if response.body.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) and not response.charset:
        return "utf-16"
    with suppress(LookupError, ValueError):
        name = codecs.lookup(response.charset or "utf-8").name
        if name not in _NOT_CHARSETS:
            b" ".decode(name, "ignore")  # Raises LookupError for codecs such as zlib.
            return name
    return "utf-8"


def _content(text: str, content_type: str) -> dict[str, Json]:
    media_type = content_type.partition(";")[0].strip().lower()
    if media_type.endswith(("/json", "+json")) or (not media_type and text.lstrip().startswith(("{", "["))):
        try:
            return {"json": json.loads(text)}
        except json.JSONDecodeError:
            pass
        except RecursionError:
            raise BadValueError(f"is nested deeper than the limit of {limits.NESTING} levels", ("json",)) from None
        except ValueError:
            raise BadValueError("holds a whole number beyond signed 64 bits", ("json",)) from None
    return {"body": text}


def _excerpt(request: Request, response: Response) -> str:
    text = response.body.decode(_encoding(response), "replace")
    # Redact before truncating, since half of a Secret would not be recognised later.
    for secret in filter(None, request.secret_headers.values()):
        text = text.replace(secret, "[redacted]")
    cut = " …" if len(text) > _EXCERPT_LENGTH else ""
    return " ".join(text[:_EXCERPT_LENGTH].split()) + cut
