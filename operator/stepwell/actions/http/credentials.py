"""The fields `tls` and `auth`, which the built-in actions share, and the reading of the Secrets that they name."""

from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from stepwell.actions.base import ActionContext, SecretKey
from stepwell.actions.ports import OAuth2, Tls
from stepwell.actions.urls import parse_url
from stepwell.api.base import Model
from stepwell.api.values import Json


def _token_url(text: str) -> str:
    url = parse_url(text)
    if url.raw_user or url.raw_password:
        raise ValueError("holds a user or a password; give them as clientId and clientSecret")
    return text


def _client_id(value: Json) -> Json:
    """In place of a union's own check, which would report a mistake once for each choice."""
    if isinstance(value, dict):
        return SecretKey.model_validate(value)
    if isinstance(value, str) and value:
        return value
    raise ValueError("must be text, in quotes if it is a number, or the {name, key} of a Secret")


def _client_secret(value: Json) -> Json:
    if isinstance(value, str):
        raise ValueError("must be the {name, key} of a Secret, and not the value itself")
    return value


class TlsInput(Model):
    """Certificates in PEM, each from a Secret."""

    ca: SecretKey | None = None
    """The authorities to trust, in place of the system's."""
    cert: SecretKey | None = None
    """The client's certificate, followed by any intermediate ones."""
    key: SecretKey | None = None
    """The client's private key. It may be left out if `cert` holds it."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.key and not self.cert:
            raise ValueError("has a key but no cert; add the certificate that belongs to the key")
        if not self.ca and not self.cert:
            raise ValueError("is empty; give ca, or cert and key, or leave it out")
        return self

    async def read(self, context: ActionContext) -> Tls:
        return Tls(**{part: await context.read_secret(secret.name, secret.key) for part, secret in self if secret})


class OAuth2Input(Model):
    """A client of the client credentials grant."""

    token_url: Annotated[str, AfterValidator(_token_url)]
    """The token endpoint."""
    client_id: Annotated[str | SecretKey, BeforeValidator(_client_id)]
    """Text, or a Secret's value."""
    client_secret: Annotated[SecretKey, BeforeValidator(_client_secret)]
    """A Secret's value."""
    scopes: list[str] = Field(default_factory=list)
    """The scopes to ask for."""

    async def read(self, context: ActionContext) -> OAuth2:
        client_id = self.client_id
        if isinstance(client_id, SecretKey):
            client_id = await context.read_secret(client_id.name, client_id.key)
        secret = await context.read_secret(self.client_secret.name, self.client_secret.key)
        # `echo` leaves a line break at the end of a Secret, and RFC 6749 allows none in either.
        return OAuth2(
            token_url=self.token_url,
            client_id=client_id.rstrip("\r\n"),
            client_secret=secret.rstrip("\r\n"),
            scopes=tuple(self.scopes),
            redact=context.redact,
        )


class AuthInput(Model):
    """How to get the header `Authorization`."""

    oauth2: OAuth2Input
    """A bearer token, from an OAuth2 server."""


async def read_credentials(context: ActionContext, tls: TlsInput | None, auth: AuthInput | None) -> dict[str, Json]:
    """As arguments for a connector. Those that are not used are left out, so a stand-in need not take them."""
    arguments: dict[str, Json] = {"tls": await tls.read(context)} if tls else {}
    return arguments | ({"oauth2": await auth.oauth2.read(context)} if auth else {})
