"""The allowlist of actions and programs that a process may run, and the connectors that they use."""

from collections.abc import AsyncIterator, Iterable, Mapping
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path

from stepwell.actions import builtin
from stepwell.actions.base import Action
from stepwell.actions.decorators import Declaration, Opener
from stepwell.actions.guard import AddressGuard
from stepwell.actions.loading import RegistryError, Source, declarations_in, describe_failure, installed_declarations
from stepwell.actions.program import Program
from stepwell.engine.definition.problems import suggest
from stepwell.engine.plan.catalog import Catalog, Signature


class Registry:
    """The built-in actions, those of installed packages, and those in `sources`. It raises RegistryError."""

    def __init__(self, sources: Iterable[Source] = (), disabled: Iterable[str] = (), *, installed: bool = True) -> None:
        self._actions: dict[str, Action] = {}
        self._programs: dict[str, Program] = {}
        self._openers: dict[str, Opener] = {}
        declarations = [
            *(Declaration(name, "Stepwell itself", each) for name, each in builtin.ACTIONS.items()),
            *(Declaration(name, "Stepwell itself", each) for name, each in builtin.CONNECTORS.items()),
            *(installed_declarations() if installed else ()),
            *(each for source in _distinct(sources) for each in declarations_in(source)),
        ]
        first: dict[tuple[str, str], Declaration] = {}
        for each in declarations:
            if (earlier := first.setdefault((each.kind, each.name), each)) is not each:
                raise RegistryError(
                    f"the {each.kind} {each.name!r} is defined twice, by {earlier.origin} and by {each.origin}; "
                    "rename one, or load only one"
                )
            if isinstance(each.declared, Action):
                self._actions[each.name] = each.declared
            elif isinstance(each.declared, Program):
                self._programs[each.name] = each.declared
            else:
                self._openers[each.name] = each.declared
        for name in disabled:
            if name not in self._actions:
                raise RegistryError(f"cannot disable {name!r}: no action has that name; {suggest(name, self._actions)}")
            self._actions[name] = Action(Signature(disabled=True))

    @property
    def catalog(self) -> Catalog:
        return catalog_of(self._actions, self._programs)

    @property
    def programs(self) -> Mapping[str, Program]:
        return self._programs

    @property
    def connector_names(self) -> list[str]:
        return list(self._openers)

    @asynccontextmanager
    async def connect(
        self, guard: AddressGuard, stand_ins: Mapping[str, object] | None = None
    ) -> AsyncIterator[dict[str, Action]]:
        """Open the connectors, except those that have a stand-in, and give the actions that use them."""
        connectors = dict(stand_ins or {})
        for name in connectors.keys() - self._openers.keys():
            raise RegistryError(f"cannot replace {name!r}: no connector has that name; {suggest(name, self._openers)}")
        stack = AsyncExitStack()
        try:
            for name, opener in self._openers.items():
                if name not in connectors:
                    connectors[name] = await _open(stack, name, opener, guard)
            yield {name: action.using(connectors) for name, action in self._actions.items()}
        finally:
            # Not told why, so that code after a connector's `yield` always runs and cannot swallow the error.
            await stack.aclose()


def catalog_of(actions: Mapping[str, Action], programs: Mapping[str, Program]) -> Catalog:
    return Catalog(
        {name: action.signature for name, action in actions.items()},
        {name: program.signature for name, program in programs.items()},
    )


async def _open(stack: AsyncExitStack, name: str, opener: Opener, guard: AddressGuard) -> object:
    try:
        return await stack.enter_async_context(opener(guard))
    except Exception as error:
        raise RegistryError(f"cannot open the connector {name!r}: {describe_failure(error)}") from error


def _distinct(sources: Iterable[Source]) -> Iterable[Source]:
    """A file is run each time that it is loaded, so two spellings of its path would define everything twice."""
    return {Path(each).resolve() if isinstance(each, str | Path) else each: each for each in sources}.values()
