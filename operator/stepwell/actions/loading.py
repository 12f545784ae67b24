"""Imports users' modules, and finds what they declare."""

import importlib
import importlib.util
import sys
import sysconfig
import traceback
from collections.abc import Callable, Iterator
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import TypeAlias

from stepwell.actions.decorators import Declaration, declaration_of
from stepwell.api.names import digest

ENTRY_POINT_GROUP = "stepwell.actions"
Source: TypeAlias = str | Path | ModuleType | Callable[..., object]
"""A dotted name, the path of a .py file, a module, or one decorated function."""

_LIBRARY_PATHS = (f"{Path(__file__).parents[1]}/", sysconfig.get_path("stdlib"), sysconfig.get_path("purelib"), "<")


class RegistryError(Exception):
    """The actions cannot be loaded as asked. The text gives the cause and the remedy."""


def installed_declarations() -> Iterator[Declaration]:
    for entry in entry_points(group=ENTRY_POINT_GROUP):
        yield from _declarations(f"the entry point {entry.name} = {entry.value}", entry.load)


def declarations_in(source: Source) -> list[Declaration]:
    if isinstance(source, Path) or (isinstance(source, str) and (source.endswith(".py") or "/" in source)):
        path = Path(source)
        if path.suffix != ".py" or not path.is_file():
            raise RegistryError(f"cannot load actions from {source}: it is not a .py file that exists; check the path")
        return _declarations(str(source), lambda: _import_file(path))
    if isinstance(source, str):
        return _declarations(source, lambda: importlib.import_module(source))
    return _declarations(getattr(source, "__name__", repr(source)), lambda: source)


def describe_failure(error: BaseException) -> str:
    """The error, and the innermost line of the user's own code that led to it."""
    frames = [
        each for each in traceback.extract_tb(error.__traceback__) if not each.filename.startswith(_LIBRARY_PATHS)
    ]
    place = f" ({frames[-1].filename}, line {frames[-1].lineno})" if frames else ""
    try:
        text = str(error)
    except Exception:  # noqa: BLE001 - it is the user's own __str__
        text = "its text cannot be shown"
    return f"{type(error).__name__}: {text}{place}"


def _declarations(label: str, load: Callable[[], object]) -> list[Declaration]:
    try:
        loaded = load()
    except (Exception, SystemExit) as error:
        remedy = "correct it"
        if isinstance(error, ModuleNotFoundError):
            is_itself = f"{label}.".startswith(f"{error.name}.")
            remedy = "install it, add its folder to PYTHONPATH, or give its .py file" if is_itself else "install that"
        raise RegistryError(f"cannot load actions from {label}: {describe_failure(error)}; {remedy}") from error
    members = list(vars(loaded).values()) if isinstance(loaded, ModuleType) else [loaded]
    for member in members:
        # functools.wraps copies the mark, which would call the inner function and pass over the wrapper.
        if (marked := declaration_of(member)) and marked is declaration_of(getattr(member, "__wrapped__", None)):
            raise RegistryError(f"{marked.origin} has a decorator above @stepwell.{marked.kind}; move it below")
    if found := list(filter(None, map(declaration_of, members))):
        return found
    raise RegistryError(
        f'{label} has no action, program or connector; decorate a function with @stepwell.action("my.name")'
    )


def _import_file(path: Path) -> ModuleType:
    # The hash keeps a file such as json.py from replacing a real module.
    name = f"{path.stem.replace('.', '_')}_{digest(str(path.resolve()))[:8]}"
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None and spec.loader is not None
    # pydantic and dataclasses look up a class's module while they build it.
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except BaseException:
        del sys.modules[name]
        raise
    return module
