"""Repairs a spec of the wrong shape well enough that its graph and its expressions can be checked too."""

from copy import deepcopy
from dataclasses import replace

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from stepwell.api.values import Json, Object, Path
from stepwell.api.workflow import WorkflowSpec
from stepwell.engine.definition.foreign_words import our_word
from stepwell.engine.definition.problems import Code, Problem, fields_at
from stepwell.engine.plan.spelling import closest

_ROUNDS = 8
_RENAMED_FIELDS = 50
_STEP_LISTS = ("steps", "finally")
_ORDER = (Code.UNREACHABLE, Code.NOT_UPSTREAM, Code.DEAD_END, Code.FAN_OUT_NOT_JOINED)
_EVENTS = (Code.UNDECLARED_EVENT, Code.UNHANDLED_EVENT)
# What can no longer be judged once a field of the spec, or of a step, has been taken out.
_DEPENDS_ON = {
    "input": (Code.UNKNOWN_INPUT, Code.INVALID_INPUT),
    **dict.fromkeys(("name", *_STEP_LISTS), (Code.UNKNOWN_STEP, Code.DUPLICATE_STEP, *_ORDER)),
    **dict.fromkeys(("after", "start", "deadline"), _ORDER),
    **dict.fromkeys(("next", "events", "approval"), (*_ORDER, *_EVENTS)),
}


class Repair:
    def __init__(self, source: Object) -> None:
        self._source = deepcopy(source)
        self._removed: set[Path] = set()
        self._renamed: dict[Path, str] = {}
        """The name that the author wrote, by the path that the field has now."""

    def spec(self) -> WorkflowSpec | None:
        for _ in range(_ROUNDS):
            try:
                return WorkflowSpec.model_validate(self._source)
            except ValidationError as error:
                for position, detail in enumerate(error.errors()):
                    self._mend(detail, may_rename=position < _RENAMED_FIELDS)
        return None

    def real_problems(self, problems: list[Problem]) -> list[Problem]:
        """Those that the repair did not cause, at the paths that the author wrote."""
        fields = {
            path[2] if len(path) == 3 and path[0] in _STEP_LISTS else path[0]
            for path in self._removed
            if len(path) <= 3
        }
        unsure = {code for field in fields for code in _DEPENDS_ON.get(str(field), ())}
        parents = {path[:-1] for path in self._removed}
        real = []
        for problem in problems:
            path = problem.path[1:]
            starts = [path[:length] for length in range(1, len(path) + 1)]
            # A rule across the fields of a map cannot be judged while one of them is missing.
            is_beside = path in parents or (path[:-1] in parents and path[-1] in ("parallelism", "idempotencyKey"))
            is_guess = is_beside or any(start in self._renamed for start in starts)
            if problem.code in unsure or not self._removed.isdisjoint(starts):
                continue
            if not is_guess or problem.code not in (Code.INVALID_FIELD, Code.INVALID_SCHEMA):
                real.append(replace(problem, path=("spec", *(self._renamed.get(each, each[-1]) for each in starts))))
        return real

    def _mend(self, error: ErrorDetails, may_rename: bool) -> None:
        path: Path = tuple(part for part in error["loc"] if part != "[key]")
        if len(path) in (2, 3) and path[0] in _STEP_LISTS and path[2:] in ((), ("name",)):
            self._keep_place(path[0], int(path[1]))
            return
        if error["type"] == "missing":
            path = path[:-1]
        # Taking an item out of a list would move the others, so the whole list goes.
        while path and isinstance(path[-1], int):
            path = path[:-1]
        if not path or not isinstance(parent := self._at(path[:-1]), dict) or path[-1] not in parent:
            return
        value = parent.pop(key := str(path[-1]))
        if error["type"] == "list_type" and isinstance(value, str) and path == error["loc"]:
            parent[key] = [value]
        elif error["type"] == "extra_forbidden" and may_rename and (meant := _meant(path)) and meant not in parent:
            parent[meant] = value
            self._renamed[*path[:-1], meant] = key
            if our_word(key, [meant]) is None:
                # A spelling is only a guess, so the value is used but not judged.
                self._removed.add((*path[:-1], meant))
        else:
            self._removed.add(path)

    def _keep_place(self, field: str | int, index: int) -> None:
        if isinstance(steps := self._source.get(str(field)), list):
            steps[index] = (steps[index] if isinstance(steps[index], dict) else {}) | {"name": f"{field}{index}"}
            self._removed.add((field, index, "name"))

    def _at(self, path: Path) -> Json:
        value: Json = self._source
        try:
            for key in path:
                value = value[key]
        except (LookupError, TypeError):
            return None
        return value


def _meant(path: Path) -> str | None:
    fields = fields_at(WorkflowSpec, path[:-1])
    meant = our_word(str(path[-1]), fields) or closest(str(path[-1]), fields, 0.75)
    # A guess must not turn on checks that the author may not have asked for.
    return meant if meant in fields and meant != "strict" else None
