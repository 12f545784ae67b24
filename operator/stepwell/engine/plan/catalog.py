"""What the engine must know about actions and programs, without being able to run them."""

import json
from collections.abc import Callable, Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass, field

from pydantic import BaseModel

from stepwell.api.job import Job
from stepwell.api.values import Json, Object, Path, without_whole_decimals

EVERY = "*"


@dataclass(frozen=True, kw_only=True)
class Signature:
    input: type[BaseModel] | None = None
    """What `with` must look like; None takes any object."""
    url_field: str | None = None
    """The key of `with` whose templates follow the rules for URLs."""
    secret_fields: tuple[str, ...] = ()
    """The keys of `with` that name Secrets, and so may hold no template."""
    secret_places: tuple[Path, ...] = ()
    """Places in `with` at or under which a template may call `secret`."""
    fixed_fields: tuple[Path, ...] = ()
    """Places in `with` that may hold no template. EVERY stands for every index or key."""
    secrets: tuple[str, ...] = ()
    """The Secrets that it reads whatever `with` says. An author must be allowed to read them."""
    version: str | None = None
    """Recorded with each attempt."""
    pure: Callable[[Object], Json] | None = None
    """Set for an action without effects: the engine applies it while deciding, so it costs no write."""
    disabled: bool = False
    """The installation has turned it off."""

    def parse(self, given: Object) -> object:
        """`with` as the action takes it. As JSON text, so that even a strict model reads dates, enums and decimals."""
        if self.input is None:
            # A copy, since the original belongs to the run's state.
            return deepcopy(given)
        takes_any_key = self.input.model_config.get("extra") == "allow"
        text = json.dumps(without_whole_decimals(given))
        return self.input.model_validate_json(text, extra=None if takes_any_key else "forbid")

    def readable_secrets(self, given: Object) -> set[str]:
        return {*self.secrets, *(name for key in self.secret_fields for name, _ in names_in(given.get(key), ()))}


def members(value: Json) -> Iterator[tuple[str | int, Json]]:
    yield from value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()


def names_in(value: Json, path: Path) -> Iterator[tuple[str, Path]]:
    """Each `name` at any depth, and where it stands."""
    for key, item in members(value):
        if key == "name" and isinstance(item, str):
            yield item, (*path, key)
        else:
            yield from names_in(item, (*path, key))


@dataclass(frozen=True, kw_only=True)
class ProgramSignature:
    version: str | None = None
    jobs: Mapping[str, Job] = field(default_factory=dict)
    secrets: tuple[str, ...] = ()


class Catalog(dict[str, Signature]):
    """The actions by name, and the programs beside them."""

    def __init__(
        self, actions: Mapping[str, Signature], programs: Mapping[str, ProgramSignature] | None = None
    ) -> None:
        super().__init__(actions)
        self.programs = programs or {}
