"""The model that validates the `with` field of the `sql` action."""

from typing import Self

from pydantic import Field, ValidationError, model_validator
from pydantic_core import InitErrorDetails

from stepwell.actions.base import SecretKey
from stepwell.actions.http.credentials import TlsInput
from stepwell.actions.sql.script import split_script
from stepwell.api.base import Model
from stepwell.api.values import Json


class Statement(Model):
    """One SQL statement, or several with semicolons between them."""

    sql: str
    """Fixed text, with $1, $2 and so on for values."""
    params: list[Json] = Field(default_factory=list)
    """The values."""


class SqlInput(Model):
    """Statements for one connection to Postgres."""

    dsn_secret: SecretKey
    """Where the connection string is kept: a `postgresql://` URL, or key=value pairs."""
    statements: list[Statement] = Field(min_length=1)
    """Run in order. The rows of the last are the output."""
    transaction: bool = True
    """Whether they run in one transaction. If not, each commits by itself, as in `psql`."""
    tls: TlsInput | None = None
    """A private authority to trust, and a client certificate."""

    @model_validator(mode="after")
    def _can_be_run(self) -> Self:
        errors: list[InitErrorDetails] = []
        for index, statement in enumerate(self.statements):
            try:
                split_script(statement.sql, in_transaction=self.transaction)
            except ValueError as error:
                where = ("statements", index, "sql")
                errors.append({"type": "value_error", "loc": where, "input": statement.sql, "ctx": {"error": error}})
        if errors:
            raise ValidationError.from_exception_data(type(self).__name__, errors)
        return self
