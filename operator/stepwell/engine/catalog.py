"""What the engine must know about actions, without being able to run them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

from pydantic import BaseModel

from stepwell.api.values import Json, Object


@dataclass(frozen=True, kw_only=True)
class Signature:
    input: type[BaseModel] | None = None
    """What `with` must look like; None takes any object."""
    url_field: str | None = None
    """The key of `with` whose templates follow the rules for URLs."""
    secret_fields: tuple[str, ...] = ()
    """The keys of `with` that name Secrets, and so may hold no template."""
    pure: Callable[[Object], Json] | None = None
    """Set for an action without effects: the engine applies it while deciding, so it costs no write."""


Catalog: TypeAlias = Mapping[str, Signature]
