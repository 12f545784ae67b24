"""`@action` and `@connector`. They only mark a function: a Registry finds the marks, so nothing here is global."""

import inspect
import re
from collections.abc import Awaitable, Callable, Sequence
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from dataclasses import dataclass, replace
from typing import Any, TypeAlias, TypeVar

from stepwell.actions.annotations import ActionTypes, read_types
from stepwell.actions.base import Action, ActionContext, FinalError, InvalidActionError, SecretKey
from stepwell.actions.guard import AddressGuard
from stepwell.actions.program import Program
from stepwell.api.names import is_object_name
from stepwell.engine.definition.problems import suggest
from stepwell.engine.plan.catalog import Signature

ActionFunction = TypeVar("ActionFunction", bound=Callable[[ActionContext, Any], Awaitable[object]])
Factory = TypeVar("Factory", bound=Callable[..., object])
Opener: TypeAlias = Callable[[AddressGuard], AbstractAsyncContextManager[object]]

_MARK = "__stepwell__"
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_.-]{0,62}")


@dataclass(frozen=True)
class Declaration:
    name: str
    origin: str
    """Where it is defined, for messages."""
    declared: Action | Program | Opener

    @property
    def kind(self) -> str:
        if isinstance(self.declared, Program):
            return "program"
        return "action" if isinstance(self.declared, Action) else "connector"


def declaration_of(value: object) -> Declaration | None:
    return vars(value).get(_MARK) if inspect.isfunction(value) or inspect.isclass(value) else None


def action(
    name: str,
    *,
    version: str | None = None,
    secrets: Sequence[str] = (),
    secret_fields: Sequence[str] = (),
    url_field: str | None = None,
    transaction: SecretKey | None = None,
) -> Callable[[ActionFunction], ActionFunction]:
    """Mark `async def f(ctx, input)` as the action `name`. The function itself is unchanged.

    `secrets` names the Secrets that it reads, and `secret_fields` the keys of `with` in which authors name more.
    Templates in the key `url_field` follow the rules for URLs. With `transaction`, the Secret key that holds a DSN, it
    runs inside `ctx.transaction`.
    """
    check_name("action", name)

    def mark(function: ActionFunction) -> ActionFunction:
        try:
            types = read_types(function)
            signature = Signature(
                input=types.model,
                version=checked_version(version),
                secrets=checked_secrets(secrets, transaction),
                secret_fields=_fields("secret_fields", secret_fields, types),
                url_field=url_field and _fields("url_field", [url_field], types)[0],
            )
        except InvalidActionError as error:
            raise InvalidActionError(f"action {name!r}: {error}") from None
        declare(function, name, Action(signature, _caller(function, types, transaction)))
        return function

    return mark


def connector(name: str) -> Callable[[Factory], Factory]:
    """Mark an async generator, or whatever makes an async context manager, as the source of `ctx.connector(name)`.

    It is entered once for the life of the process. If it takes an argument, that is the installation's AddressGuard.
    """
    check_name("connector", name)

    def mark(factory: Factory) -> Factory:
        if inspect.iscoroutinefunction(factory) or inspect.isgeneratorfunction(factory):
            raise InvalidActionError(f"connector {name!r}: write it as an `async def` that yields the client once")
        required = [
            each
            for each in inspect.signature(factory).parameters.values()
            if each.default is each.empty and each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
        ]
        if len(required) > 1:
            raise InvalidActionError(f"connector {name!r}: it must take no argument, or only the address guard")
        make: Callable[..., Any] = asynccontextmanager(factory) if inspect.isasyncgenfunction(factory) else factory
        declare(factory, name, make if required else lambda _: make())
        return factory

    return mark


def _caller(
    function: Callable[[ActionContext, Any], Awaitable[object]], types: ActionTypes, dsn: SecretKey | None
) -> Callable[[ActionContext, Any], Awaitable[object]]:
    async def call(context: ActionContext, given: object) -> object:
        return types.dump(await function(context, types.unwrap(given)))

    if dsn is None:
        return call

    async def call_in_transaction(context: ActionContext, given: object) -> object:
        async with context.sql.transaction(await context.read_secret(dsn.name, dsn.key)) as transaction:
            result = await function(replace(context, open_transaction=transaction), types.unwrap(given))
            try:
                return types.dump(result)
            except FinalError as error:
                error.work_done = False  # This rolls the transaction back.
                raise

    return call_in_transaction


def declare(target: Callable[..., object], name: str, declared: Action | Program | Opener) -> None:
    if not inspect.isfunction(target) and not inspect.isclass(target):
        raise InvalidActionError(f"{name!r} must decorate a function, not {target!r}; wrap that in one")
    if earlier := declaration_of(target):
        raise InvalidActionError(f"{earlier.origin} is already {earlier.name!r}; write another function for {name!r}")
    setattr(target, _MARK, Declaration(name, f"{target.__module__}.{target.__qualname__}", declared))


def check_name(kind: str, name: object) -> None:
    if not isinstance(name, str):
        raise InvalidActionError(f'@stepwell.{kind} needs a name; write @stepwell.{kind}("my.name")')
    if not _NAME.fullmatch(name):
        raise InvalidActionError(
            f"{name!r} cannot name the {kind}; use up to 63 letters, digits, `.`, `-` and `_`, starting with a letter"
        )


def checked_version(version: object) -> str | None:
    if version is None or (isinstance(version, str) and version.isprintable() and 0 < len(version) <= 63):
        return version
    raise InvalidActionError(f"version is {version!r}; write it as text of 1 to 63 characters, such as '2'")


def checked_secrets(names: Sequence[str], transaction: object = None) -> tuple[str, ...]:
    listed = _texts("secrets", names)
    if isinstance(transaction, SecretKey):
        listed += (transaction.name,)
    elif transaction is not None:
        raise InvalidActionError(
            "transaction must say where the DSN is; write transaction=stepwell.SecretKey(name='my-db', key='dsn')"
        )
    for name in listed:
        if not is_object_name(name):
            raise InvalidActionError(f"{name!r} is not a Secret's name; use lower-case letters, digits, `-` and `.`")
    return tuple(dict.fromkeys(listed))


def _fields(option: str, names: Sequence[str], types: ActionTypes) -> tuple[str, ...]:
    listed = _texts(option, names)
    if types.model and not types.model.__pydantic_root_model__:
        known = [field.alias or name for name, field in types.model.model_fields.items()]
        for name in listed:
            if name not in known:
                raise InvalidActionError(f"{option} has {name!r}, which is no key of its input; {suggest(name, known)}")
    return listed


def _texts(option: str, values: object) -> tuple[str, ...]:
    if not isinstance(values, list | tuple) or not all(isinstance(each, str) for each in values):
        raise InvalidActionError(f"{option} is {values!r}; write a list of names, such as ['one', 'two']")
    return tuple(values)
