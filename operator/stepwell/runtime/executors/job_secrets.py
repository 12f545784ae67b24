"""Reads the Secrets that a Job is given, so that its log and its output can be stored without them."""

import base64
import re
from collections.abc import Iterator
from functools import partial

from stepwell.api.job import Job
from stepwell.api.names import SECRET
from stepwell.api.values import BadValueError, Json, Object, check_storable
from stepwell.engine.plan.catalog import members
from stepwell.engine.state.reports import Outcome, Success, invalid_output
from stepwell.runtime.executors.redaction import Redactor
from stepwell.runtime.executors.secret_parts import credentials_in, is_compound
from stepwell.runtime.store import ForbiddenError, InvalidError, Store
from stepwell.runtime.tasks import with_retries

_SETTING = re.compile(
    r"(^|[_.-])(pg|db)?(host|server|port|endpoint|url|user|bucket|region|database|db|schema|namespace|project|account"
    r"|tenant|env|environment)([_.-]?(name|id))?$",
    re.IGNORECASE,
)


class JobSecrets:
    def __init__(self, store: Store, namespace: str, job: Job) -> None:
        self._store, self._namespace = store, namespace
        self._wanted = list(_references(job.model_dump(by_alias=True, exclude_none=True)))
        self._redactor = Redactor()
        self._values: set[tuple[str, str]] = set()
        self._unread = {name for name, _, _ in self._wanted}

    async def read(self) -> None:
        """Call it when the Job starts and when it has ended, since a Secret may change in between."""
        for name in dict.fromkeys(name for name, _, _ in self._wanted):
            secret = await with_retries("read a Job's Secret", partial(self._get, name))
            for _, keys, is_optional in (each for each in self._wanted if each[0] == name):
                if secret is not None and (secret or is_optional):
                    self._unread.discard(name)
                    self._remember(secret.get("data") or {}, keys)

    async def _get(self, name: str) -> Object | None:
        """Empty if it does not exist, and None if that cannot be known."""
        try:
            return await self._store.get(SECRET, self._namespace, name) or {}
        except (ForbiddenError, InvalidError):
            return None

    def _remember(self, data: Object, keys: list[str]) -> None:
        for key in keys or data:
            if key in data and (key, data[key]) not in self._values:
                self._values.add((key, data[key]))
                value = base64.b64decode(data[key]).decode(errors="replace")
                self._redactor.remember(value, in_outputs=not _is_setting(key, value.strip()))

    def log(self, text: str) -> str:
        if self._unread and text.strip():
            return f"[not shown, since Secret {min(self._unread)!r} cannot be read to redact it; use `stepwell logs`]"
        return self.line(text)

    def line(self, text: str) -> str:
        return self._redactor.message(text)

    def result(self, outcome: Outcome) -> Outcome:
        """Redacts an output, or the message that says why it cannot be read."""
        if isinstance(outcome, Success) and self._values:
            try:
                check_storable(outcome.output)
            except BadValueError as error:  # Its text names the output's keys.
                return invalid_output(self.line(error.describe("output")))
        return self._redactor.clean(outcome)


def _references(value: Json) -> Iterator[tuple[str, list[str], bool]]:
    """Each Secret's name, the keys that a container gets (none listed means all), and whether it is optional."""
    for field, item in members(value):
        if field in ("secretKeyRef", "secretRef", "secret") and isinstance(item, dict):
            sources = [item, *(each for _, each in members(item.get("items")))]
            keys = [str(each["key"]) for each in sources if isinstance(each, dict) and "key" in each]
            if isinstance(name := item.get("name") or item.get("secretName"), str):
                yield name, keys, bool(item.get("optional"))
        else:
            yield from _references(item)


def _is_setting(key: str, value: str) -> bool:
    """`envFrom` brings a bucket's name along with its password, and an output that names the bucket must stay right."""
    return bool(_SETTING.search(key)) and not (is_compound(value) and any(credentials_in(value)))
