"""The model that validates the `with` field of the `sql` action."""

import re
from typing import Annotated

from pydantic import AfterValidator, Field

from stepwell.actions.base import SecretKey
from stepwell.api.base import Model
from stepwell.api.values import Json

_COMMENT = re.compile(r"--[^\n]*|/\*.*?(\*/|\Z)", re.DOTALL)
_TRANSACTION_CONTROL = re.compile(
    r"(begin|start|commit|end|abort|prepare\s+transaction|rollback(?!(\s+(work|transaction))?\s+to\b))\b", re.IGNORECASE
)


def check_statement(sql: str) -> str:
    bare = _COMMENT.sub(" ", sql).lstrip("; \t\r\n")
    if not bare:
        raise ValueError("holds no statement; write one, or remove the entry")
    if _TRANSACTION_CONTROL.match(bare):
        raise ValueError("begins or ends a transaction, but the statements already run in one; remove it")
    return sql


class Statement(Model):
    """One SQL statement."""

    sql: Annotated[str, AfterValidator(check_statement)]
    """Fixed text, with $1, $2 and so on for values."""
    params: list[Json] = Field(default_factory=list)
    """The values."""


class SqlInput(Model):
    """One Postgres transaction."""

    dsn_secret: SecretKey
    """Where the `postgresql://` URL is kept."""
    statements: list[Statement] = Field(min_length=1)
    """Run in order. The rows of the last are the output."""
