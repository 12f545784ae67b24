"""An HTTP response, and the error for one whose status is not expected. No I/O."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime

from stepwell.actions.base import ActionError, KeyConflictError
from stepwell.actions.http.charsets import decode
from stepwell.actions.http.compression import UnreadableBodyError
from stepwell.actions.http.request import Request

_EXCERPT_LENGTH = 500
_LONGEST_RETRY_AFTER_SECONDS = 24 * 3600
_ABOUT_THE_KEY = re.compile("idempoten", re.IGNORECASE)


class UnauthorizedError(ActionError):
    """The server refused the first request's credentials, so it did nothing."""


@dataclass(frozen=True)
class Response:
    status: int
    headers: dict[str, str]
    """Names are in lower case."""
    charset: str | None
    body: bytes
    problem: UnreadableBodyError | None = None
    """Why the body is missing."""

    @property
    def media_type(self) -> str:
        return self.headers.get("content-type", "").partition(";")[0].strip().lower()

    def text(self) -> tuple[str, bool]:
        """The body as text, and whether it seems to be binary data instead."""
        text, is_binary = decode(self.body, self.media_type, self.charset)
        return text.removeprefix("\ufeff"), is_binary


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


def is_transient(status: int) -> bool:
    return status in (408, 429) or status >= 500


def unexpected_status(request: Request, response: Response, expected: list[int] | None) -> ActionError:
    status = response.status
    problem = f"returned {status}"
    if expected:
        problem += f", not the expected {' or '.join(map(str, expected))}"
    if excerpt := _excerpt(request, response):
        problem += f": {excerpt}"
    kind, retryable = ActionError, is_transient(status)
    if status == 401 and not request.follows_answer:
        kind = UnauthorizedError
    elif status == 409 and any(name.lower() == "idempotency-key" for name in request.headers):
        # Another run may have sent the key first, which only the server can say.
        kind, retryable = KeyConflictError, "retry-after" in response.headers or bool(_ABOUT_THE_KEY.search(excerpt))
    return request.error(
        problem,
        kind=kind,
        retryable=retryable,
        status=status,
        retry_after_ms=retry_after_ms(response.headers.get("retry-after", ""), datetime.now(UTC)),
        work_done=200 <= status < 300 and not request.only_reads,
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


def _excerpt(request: Request, response: Response) -> str:
    text, _ = response.text()
    # Redact before truncating, since half of a Secret would not be recognised later.
    for secret in filter(None, request.secret_headers.values()):
        text = text.replace(secret, "[redacted]")
    cut = " …" if len(text) > _EXCERPT_LENGTH else ""
    return " ".join(text[:_EXCERPT_LENGTH].split()) + cut
