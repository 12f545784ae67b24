"""Turns a response that has the expected status into the step's output, as its `response` asks. No I/O."""

import json

from stepwell.actions.http.charsets import is_json
from stepwell.actions.http.compression import UnreadableBodyError, too_large
from stepwell.actions.http.request import Request
from stepwell.actions.http.response import Response
from stepwell.actions.ports import ResponseMode
from stepwell.actions.storable import parse_storable, storable
from stepwell.api import limits
from stepwell.api.values import BadValueError, Object, check_value

_NO_CONTENT = (204, 205, 304)
# Escaped as JSON, this is still far below the limit of an output.
_HEADER_CHARACTERS = 128 * limits.KIB


def to_output(first: Request, last: Request, response: Response, mode: ResponseMode) -> Object:
    """`last` is the request that was answered. It is not `first` if there were redirects."""
    output: Object = {"status": response.status, "headers": storable(_within_limit(response.headers))}
    if last is not first:
        output["url"] = str(last.url)
    if mode == "None":
        return output
    try:
        whole = output | _content(last, response, mode)
        _check_size(whole)
    except UnreadableBodyError as error:
        # A read has no effect to keep, and another try may get the body that it was made for.
        is_worth_repeating = error.is_transient and first.only_reads
        if mode == "Auto" and not is_worth_repeating:
            return output | {"bodyOmitted": f"the body {error}"}
        raise last.error(
            f"returned {response.status}, but its body {error}",
            reason="HttpError" if error.is_transient else "InvalidOutput",
            retryable=error.is_transient,
            status=response.status,
            work_done=not is_worth_repeating,
        ) from None
    return whole


def _within_limit(headers: dict[str, str]) -> dict[str, str]:
    kept = dict(headers)
    while sum(len(name) + len(value) for name, value in kept.items()) > _HEADER_CHARACTERS:
        del kept[max(kept, key=lambda name: len(name) + len(kept[name]))]
    return kept


def _check_size(output: Object) -> None:
    try:
        check_value(output, limits.STEP_OUTPUT_BYTES)
    except BadValueError:
        raise too_large() from None


def _content(request: Request, response: Response, mode: ResponseMode) -> Object:
    if response.problem:
        raise response.problem
    text, is_binary = response.text()
    if mode == "Json":
        return _required_json(request, response, text)
    if mode == "Auto":
        if is_binary:
            kind = response.media_type[:80] or "no Content-Type"
            raise UnreadableBodyError(
                f"is binary data ({kind}); fetch it in a job, or set response: Text if it is text"
            )
        if is_json(response.media_type) or (not response.media_type and text.lstrip().startswith(("{", "["))):
            try:
                return _json(text)
            except (json.JSONDecodeError, BadValueError):
                pass
    return {"body": storable(text)}


def _required_json(request: Request, response: Response, text: str) -> Object:
    if request.method == "HEAD" or response.status in _NO_CONTENT:
        return {"json": None}
    try:
        return _json(text)
    except json.JSONDecodeError as error:
        raise UnreadableBodyError(f"is not JSON ({error}); set response: Auto to see what it is") from None
    except BadValueError as error:
        raise UnreadableBodyError(f"{error.problem}; set response: Text") from None


def _json(text: str) -> Object:
    return {"json": parse_storable(text, limits.NESTING - 1)}
