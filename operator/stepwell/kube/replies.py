"""Classifies the API server's replies, and says which calls are sent again. No other file reads a status code."""

import json

from stepwell.runtime.store import (
    AlreadyExistsError,
    ApiError,
    ConflictError,
    DeniedError,
    ExpiredError,
    ForbiddenError,
    InvalidError,
    NotFoundError,
    TooManyRequestsError,
    UnauthorizedError,
    UnavailableError,
)

NO_REPLY = 0
"""Stands for the status of a call that got no reply."""
_BY_STATUS: dict[int, type[ApiError]] = {
    400: InvalidError,
    401: UnauthorizedError,
    403: ForbiddenError,
    404: NotFoundError,
    409: ConflictError,
    410: ExpiredError,
    413: InvalidError,
    422: InvalidError,
    429: TooManyRequestsError,
}
_MOST_RETRY_SECONDS = 30
_LONGEST_PAUSE_SECONDS = 60


def error_type(status: int) -> type[ApiError] | None:
    """What the status alone says. None for a success."""
    return None if status < 400 else _BY_STATUS.get(status, UnavailableError if status >= 500 else ApiError)


def classify(status: int, body: bytes) -> ApiError:
    """The error for a failed call. Its body is a Status object, unless a proxy has answered."""
    try:
        reply = json.loads(body)
        message, reason = str(reply["message"]), reply.get("reason")
    except (ValueError, KeyError, TypeError):
        message, reason = f"status {status}: {body[:200].decode(errors='replace')}", None
    kind = error_type(status) or ApiError
    if kind is ConflictError and reason == "AlreadyExists":
        return AlreadyExistsError(message)
    if kind is ForbiddenError and b'"NamespaceTerminating"' in body:
        return NotFoundError(message)  # The namespace is being deleted, which says nothing about our rights.
    if kind is ForbiddenError and "denied the request" in message:
        return DeniedError(message)
    return kind(message)


def is_api_fault(status: int) -> bool:
    """Whether the status shows trouble with the API server or with our access to it, and not with one object."""
    faults = (UnauthorizedError, ForbiddenError, TooManyRequestsError, UnavailableError)
    return status == NO_REPLY or error_type(status) in faults


def seconds_asked(retry_after: str) -> int:
    """What a `Retry-After` header asks for, up to a bound. 0 if it asks for nothing."""
    is_number = retry_after.isascii() and retry_after.isdigit() and len(retry_after) < 10
    return min(max(int(retry_after), 1), _LONGEST_PAUSE_SECONDS) if is_number else 0


def may_send_again(method: str, path: str, error: ApiError, waited: int) -> bool:
    """Whether the client itself waits for `error.retry_after` and repeats the call. If not, its caller waits."""
    # A throttled call was never carried out. Any other write may have been, so its caller must decide.
    is_safe = isinstance(error, TooManyRequestsError) or (isinstance(error, UnavailableError) and method == "GET")
    # A status holds deadlines that were computed for now, so it must be decided again and not be stored late.
    return is_safe and not path.endswith("/status") and 0 < error.retry_after <= _MOST_RETRY_SECONDS - waited
