"""Converts between JSON and Postgres values. They travel as text, so that Postgres casts each to its column's type."""

import json
import math
from collections.abc import Callable, Mapping
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import TYPE_CHECKING, Any, cast

import asyncpg
from pydantic_core import to_jsonable_python

from stepwell.api.values import Json, to_json, to_text

if TYPE_CHECKING:
    _Connection = asyncpg.Connection[asyncpg.Record]
else:
    _Connection = asyncpg.Connection

_TEXT_TYPES = (
    *("text", "varchar", "bpchar", "name", "uuid", "bytea", "date", "time", "timetz", "interval", "inet", "cidr"),
    *("bit", "varbit", "point", "line", "lseg", "box", "path", "polygon", "circle"),
    *("money", "xml", "macaddr", "macaddr8", "regclass", "regtype"),
)
# asyncpg finds neither by its name.
_TEXT_TYPES_BY_OID = {18: "char", 2249: "record"}


class TextConnection(_Connection):
    """Passes as text the types that asyncpg would take apart, which it can do only with binary values."""

    def use_text_for(self, oid: int, name: str, schema: str) -> None:
        """`set_type_codec` refuses ranges and rows, so this does what it does after that check."""
        settings = cast(Any, self)._protocol.get_settings()
        settings.add_python_codec(oid, name, schema, [], "scalar", _as_text, str, "text")

    async def _introspect_types(self, *arguments: object) -> Any:
        """asyncpg calls this for a statement that has types which it has not met."""
        found = await cast(Any, super())._introspect_types(*arguments)
        for each in found[0]:
            is_from_extension = each["kind"] == b"b" and each["ns"] != "pg_catalog" and not each["elemtype"]
            if is_from_extension or each["kind"] in (b"c", b"r", b"m"):
                self.use_text_for(each["oid"], each["name"], each["ns"])
        return found


async def use_json_values(connection: TextConnection) -> None:
    decoders: Mapping[str, Callable[[str], Json]] = {
        **dict.fromkeys(_TEXT_TYPES, str),
        **dict.fromkeys(("int2", "int4", "int8", "oid"), int),
        **dict.fromkeys(("float4", "float8"), _float),
        **dict.fromkeys(("timestamp", "timestamptz"), _time),
        **dict.fromkeys(("json", "jsonb"), json.loads),
        "numeric": _number,
        "bool": lambda text: text == "t",
    }
    for name, decoder in decoders.items():
        encoder = _as_json if name in ("json", "jsonb") else _as_text
        await connection.set_type_codec(name, schema="pg_catalog", encoder=encoder, decoder=decoder, format="text")
    for oid, name in _TEXT_TYPES_BY_OID.items():
        connection.use_text_for(oid, name, "pg_catalog")


def as_json_value(value: object) -> Json:
    """Convert a row, or a value in one."""
    if isinstance(value, asyncpg.Record):
        return {key: as_json_value(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_json_value(item) for item in value]
    return value if value is None or isinstance(value, str | int | float | dict) else str(value)


def _as_json(value: object) -> str:
    return to_json(to_jsonable_python(value))


def _as_text(value: object) -> str:
    if isinstance(value, bytes):
        return f"\\x{value.hex()}"
    if isinstance(value, timedelta):
        return f"{value.days} days {value.seconds} seconds {value.microseconds} microseconds"
    return to_text(to_jsonable_python(value))


def _float(text: str) -> float | str:
    number = float(text)
    return number if math.isfinite(number) and abs(number) < 2**63 else text


def _number(text: str) -> int | float | str:
    """Stays text where a JSON number would lose digits."""
    exact = Decimal(text)
    if not exact.is_finite() or exact.copy_abs() >= 2**63:
        return text
    if exact == int(exact):
        return int(exact)
    return float(text) if Decimal(repr(float(text))) == exact else text


def _time(text: str) -> str:
    try:
        time = datetime.fromisoformat(text)
        return time.astimezone(UTC).isoformat().replace("+00:00", "Z") if time.tzinfo else time.isoformat()
    except (ValueError, OverflowError):
        return text
