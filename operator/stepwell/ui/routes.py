"""The page's API: each route is a call of the client. It is private to the page, and may change with it."""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable, Sequence
from typing import Literal

from aiohttp import web
from aiohttp.typedefs import Handler
from pydantic import BaseModel, Field, ValidationError

from stepwell.api.selectors import BadSelectorError, parse_selector
from stepwell.api.values import Json, Object
from stepwell.client import Client, ClientError, ForbiddenError, NotFoundError, UnavailableError
from stepwell.engine.plan.step_path import parse_step
from stepwell.ui.form import FieldError, as_text, beside_fields, fields_of, read_input, read_json
from stepwell.ui.guard import refusal
from stepwell.ui.index import Indexes
from stepwell.ui.snapshots import Snapshots
from stepwell.views.runs import run_detail, run_summary, workflow_summary

_ALL = "*"
_PAGE, _LOG_LINES = 50, 1000
_VERDICT_SECONDS = 20
_ERRORS = {
    ForbiddenError: (403, "forbidden"),
    NotFoundError: (404, "missing"),
    UnavailableError: (503, "unavailable"),
    ClientError: (400, "refused"),
}


class Asked(BaseModel, extra="forbid"):
    """A request's query or body."""

    ns: str = ""
    workflow: str = ""
    run: str = ""
    uid: str = ""
    step: str = ""
    name: str = ""
    key: str = ""
    phase: str = ""
    labels: str = ""
    deleted: bool = False
    offset: int = Field(default=0, ge=0)
    cursor: str = ""
    note: str = ""
    input: dict[str, str] = {}
    payload: str = ""
    event: str = ""
    index: str = Field(default="", pattern=r"^[0-9]{0,9}$")
    since: Literal["Start", "Failure", "Compensation"] = "Start"
    irreversible: bool = False


Call = Callable[[Client, Asked], Awaitable[Json]]


@web.middleware
async def report_errors(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except ValidationError as error:
        fields = {".".join(map(str, each["loc"])) or "request": each["msg"] for each in error.errors()}
        return refusal(400, "refused", "; ".join(f"{name}: {text}" for name, text in fields.items()), fields)
    except FieldError as error:
        return refusal(400, "refused", str(error), error.fields)
    except BadSelectorError as error:
        return refusal(400, "refused", str(error))
    except ClientError as error:
        status, kind = next(told for cause, told in _ERRORS.items() if isinstance(error, cause))
        return refusal(status, kind, str(error))


class Routes:
    def __init__(self, client: Client, indexes: Indexes, all_namespaces: bool, flags: Sequence[str]) -> None:
        self._client, self._indexes, self._all_namespaces = client, indexes, all_namespaces
        self._flags, self._snapshots = flags, Snapshots()

    def table(self) -> list[web.RouteDef]:
        reads: dict[str, Call] = {
            "settings": self._settings,
            "identity": _identity,
            "workflows": _workflows,
            "workflow": _workflow,
            "workflow-graph": _workflow_graph,
            "runs": self._runs,
            "run": self._run,
            "payloads": _payloads,
            "graph": _graph,
            "explain": lambda client, asked: client.explain(asked.run, flags=self._flags),
            "steps": _steps,
            "step": _step,
            "logs": _logs,
            "approvals": lambda client, asked: client.approvals(all_namespaces=asked.ns == _ALL),
        }
        changes: dict[str, Call] = {
            "start": _start,
            "suspend": lambda client, asked: client.suspend(asked.run, note=asked.note or None),
            "resume": lambda client, asked: client.resume(asked.run, note=asked.note or None),
            "cancel": lambda client, asked: client.cancel(asked.run, note=asked.note or None),
            "requeue": lambda client, asked: client.requeue(asked.run),
            "replay": _replay,
            "signal": _signal,
            "approve": lambda client, asked: _stored(client.approve(asked.run, asked.step, comment=asked.note or None)),
            "reject": lambda client, asked: _stored(client.reject(asked.run, asked.step, comment=asked.note or None)),
        }
        return [
            *(web.get(f"/api/{name}", self._handler(call)) for name, call in reads.items()),
            *(web.post(f"/api/{name}", self._handler(call)) for name, call in changes.items()),
        ]

    def _handler(self, call: Call) -> Handler:
        async def handle(request: web.Request) -> web.Response:
            is_change = request.method == "POST"
            asked = (
                Asked.model_validate_json(await request.read())
                if is_change
                else Asked.model_validate(dict(request.query))
            )
            client = self._client if asked.ns in ("", _ALL) else self._client.within(asked.ns)
            return web.json_response(await call(self._snapshots.pinned(client, asked.uid), asked))

        return handle

    async def _settings(self, client: Client, _: Asked) -> Object:
        """It asks nothing of the cluster, so the page opens while that is away."""
        return {
            "namespace": _ALL if self._all_namespaces else client.namespace,
            "cluster": client.cluster.connection.configuration.host,
            "pageSize": _PAGE,
        }

    async def _run(self, client: Client, asked: Asked) -> Object:
        self._snapshots.keep(record := await client.record(asked.run))
        return run_detail(record) | {"revision": record.resource["metadata"].get("resourceVersion", "")}

    async def _runs(self, client: Client, asked: Asked) -> Object:
        if asked.deleted:
            page = await client.runs(
                workflow=asked.workflow or None,
                phase=asked.phase or None,
                labels=asked.labels,
                all_namespaces=asked.ns == _ALL,
                archived=True,
                limit=_PAGE,
                cursor=asked.cursor,
            )
            return page | {"items": [run for run in page["items"] if asked.name.lower() in run["name"]]}
        has_labels, part = parse_selector(asked.labels).matches, asked.name.strip().lower()

        def is_wanted(run: Object) -> bool:
            return part in run["name"] and asked.workflow in ("", run["workflow"]) and has_labels(run["labels"])

        index = self._indexes.of("" if asked.ns == _ALL else client.namespace)
        return await index.page(is_wanted, asked.phase, asked.offset, _PAGE)


async def _identity(client: Client, _: Asked) -> Object:
    namespaces = {client.namespace}
    with contextlib.suppress(ForbiddenError):
        namespaces |= {each["namespace"] for each in await client.workflows(all_namespaces=True)}
    return {"user": (await client.cluster.whoami()).get("username"), "namespaces": sorted(namespaces)}


async def _workflows(client: Client, asked: Asked) -> list[Object]:
    return [each | {"input": None} for each in await client.workflows(all_namespaces=asked.ns == _ALL)]


async def _workflow(client: Client, asked: Asked) -> Object:
    workflow = await client.workflow(asked.workflow)
    summary = workflow_summary(workflow)
    return summary | {"input": fields_of(summary["input"]), "spec": as_text(workflow["spec"])}


async def _payloads(client: Client, asked: Asked) -> Object:
    record = await client.record(asked.run)
    summary = run_summary(record.resource, payloads=True)
    return _payloads_as_text(summary | ({"input": record.state.start.input} if record.state.start else {}))


async def _steps(client: Client, asked: Asked) -> Object:
    of, phase = asked.step or None, asked.phase or None
    page = await client.steps(asked.run, of=of, phase=phase, offset=asked.offset, limit=_PAGE)
    return page | {"items": [_with_item_parts(step) for step in page["items"]]}


async def _step(client: Client, asked: Asked) -> Object:
    return _payloads_as_text(_with_item_parts(await client.step(asked.run, asked.step)))


def _with_item_parts(step: Object) -> Object:
    path = parse_step(step["name"])
    return step | {"itemOf": path.base, "index": path.item_index} if path.is_item else step


def _with_labels(graph: Object) -> Object:
    """The page shows a node's role on a line of its own, so the label leaves it out."""
    nodes = [
        node | {"label": str(parse_step(node["name"]).subject)} if "role" in node else node for node in graph["nodes"]
    ]
    return graph | {"nodes": nodes}


async def _graph(client: Client, asked: Asked) -> Object:
    return _with_labels(await client.graph(asked.run))


async def _workflow_graph(client: Client, asked: Asked) -> Object:
    return _with_labels(await client.workflow_graph(asked.workflow))


def _payloads_as_text(view: Object) -> Object:
    return view | {name: as_text(view[name]) for name in ("input", "output", "published") if name in view}


async def _logs(client: Client, asked: Asked) -> Object:
    lines = [line async for line in client.logs(asked.run, asked.step or None, tail=_LOG_LINES)]
    return {"lines": lines[-_LOG_LINES:], "isCut": len(lines) >= _LOG_LINES}


async def _start(client: Client, asked: Asked) -> Object:
    schemas = (await client.workflow(asked.workflow))["spec"].get("input", {})
    given = read_input(schemas, asked.input)
    try:
        return await client.start(asked.workflow, given, name=asked.name or None, key=asked.key or None)
    except ClientError as error:
        raise beside_fields(error, schemas) from None


async def _replay(client: Client, asked: Asked) -> Object:
    note = asked.note or None
    return await client.replay(asked.run, from_=asked.since, allow_irreversible=asked.irreversible, note=note)


async def _signal(client: Client, asked: Asked) -> Object:
    payload = read_json("payload", asked.payload) if asked.payload.strip() else None
    index = int(asked.index) if asked.index else None
    return await _stored(client.signal(asked.run, asked.name, payload, event=asked.event or None, index=index))


async def _stored(sending: Awaitable[Object]) -> Object:
    try:
        return await asyncio.wait_for(sending, _VERDICT_SECONDS)
    except TimeoutError:
        raise UnavailableError(
            "the operator has not confirmed it yet, and may be down; it keeps signals, so do not send this one again"
        ) from None
