"""The requests and replies of the HTTP API through which outside workers claim and complete steps."""

from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, ConfigDict, Field
from pydantic.alias_generators import to_camel

from stepwell.api import limits
from stepwell.api.durations import parse_duration
from stepwell.api.steps import Name, SignalName

LARGEST_BODY = 4 * limits.MIB
"""Room for the largest output when its text is escaped."""
LONGEST_WAIT_SECONDS = 60
CLAIM_LOST = "ClaimLost"


def queue_path(namespace: str, queue: str) -> str:
    return f"/v1/namespaces/{namespace}/queues/{queue}"


def _checked_duration(text: str) -> str:
    if parse_duration(text) <= 0:
        raise ValueError("must be longer than zero; write a duration such as 90s")
    return text


Span = Annotated[str, AfterValidator(_checked_duration)]


class Request(BaseModel):
    model_config = ConfigDict(alias_generator=to_camel, extra="forbid", strict=True, frozen=True)


class Claim(Request):
    worker: str | None = Field(None, pattern=r"^[!-~]{1,128}$")
    wait_seconds: float = Field(20, ge=0, le=LONGEST_WAIT_SECONDS)


class Holder(Request):
    token: str = Field(min_length=1, max_length=1024, pattern=r"^[ -~]+$")


class Complete(Holder):
    output: Any = None
    event: Name = "ok"


class Fail(Holder):
    reason: str = Field("Failed", pattern=r"^[A-Z][A-Za-z0-9]{0,62}$")
    message: str
    retryable: bool = True
    retry_after: Span | None = None
    status: int | None = Field(None, ge=0, le=999)
    work_done: bool = False


class Defer(Holder):
    after: Span
    message: str | None = None


class Await(Holder):
    signal: SignalName
    timeout: Span | None = None


class Assignment(BaseModel):
    """The reply to a claim. A worker passes over fields that it does not know."""

    model_config = ConfigDict(alias_generator=to_camel, populate_by_name=True, frozen=True)

    token: str
    claim_timeout_seconds: float
    namespace: str
    workflow: str
    run: str
    run_uid: str
    step: str
    attempt: int
    deferrals: int
    idempotency_key: str
    input: dict[str, Any]
