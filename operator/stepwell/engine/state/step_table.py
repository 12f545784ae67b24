"""A run's steps, ordered by last change. Each decision copies the table, so copies share the older entries."""

from bisect import bisect_left
from collections.abc import Iterator, Mapping
from itertools import chain, filterfalse
from typing import Any

from pydantic import GetCoreSchemaHandler
from pydantic_core import core_schema

from stepwell.engine.state.step import StepState

_RECENT = 512


class StepTable(Mapping[str, StepState]):
    __slots__ = ("_count", "_older", "_recent", "_sealed")

    def __init__(self, steps: Mapping[str, StepState] | None = None) -> None:
        self._older = dict(steps or {})
        """Never changed, since copies share it."""
        self._recent: dict[str, StepState] = {}
        self._count = len(self._older)
        self._sealed: tuple[int, list[str]] | None = None

    def __getitem__(self, name: str) -> StepState:
        return self._recent.get(name) or self._older[name]

    def __contains__(self, name: object) -> bool:
        return name in self._recent or name in self._older

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[str]:
        return chain(filterfalse(self._recent.__contains__, self._older), self._recent)

    def __reversed__(self) -> Iterator[str]:
        return chain(reversed(self._recent), filterfalse(self._recent.__contains__, reversed(self._older)))

    def __repr__(self) -> str:
        return f"StepTable({dict(self)!r})"

    def find(self, name: str) -> StepState | None:
        return self._recent.get(name) or self._older.get(name)

    def changed_after(self, seq: int) -> Iterator[tuple[str, StepState]]:
        """The latest first."""
        for name in reversed(self):
            if (step := self[name]).seq <= seq:
                return
            yield name, step

    def changed_before(self, seq: int, sealed: int) -> Iterator[str]:
        """The latest first, without a walk past later ones. No step from before the fact `sealed` may change again."""
        if self._sealed is None or self._sealed[0] != sealed:
            self._sealed = sealed, [name for name in self if self[name].seq < sealed]
        names = self._sealed[1]
        return (names[index] for index in reversed(range(bisect_left(names, seq, key=lambda name: self[name].seq))))

    def put(self, name: str, step: StepState) -> None:
        self._count += self._recent.pop(name, None) is None and name not in self._older
        self._recent[name] = step

    def fork(self) -> "StepTable":
        copy = StepTable()
        copy._count, copy._sealed = self._count, self._sealed
        if len(self._recent) < _RECENT:
            copy._older, copy._recent = self._older, self._recent.copy()
        else:
            copy._older = self._older.copy()
            for name in self._recent:
                copy._older.pop(name, None)
            copy._older.update(self._recent)
        return copy

    @classmethod
    def __get_pydantic_core_schema__(cls, _source: Any, handler: GetCoreSchemaHandler) -> core_schema.CoreSchema:
        plain = handler.generate_schema(dict[str, StepState])
        as_plain = core_schema.plain_serializer_function_ser_schema(dict, return_schema=plain)
        return core_schema.no_info_after_validator_function(cls, plain, serialization=as_plain)
