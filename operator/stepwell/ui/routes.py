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


class Params(BaseModel, extra="forbid"):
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
    since: Literal["Start", "Failure", "Step", "Compensation"] = "Start"
    current: bool = False
    irreversible: bool = False


Call = Callable[[Client, Params], Awaitable[Json]]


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
        status, kind = next(reply for cause, reply in _ERRORS.items() if isinstance(error, cause))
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
            "explain": lambda client, params: client.explain(params.run, flags=self._flags),
            "steps": _steps,
            "step": _step,
            "logs": _logs,
            "approvals": lambda client, params: client.approvals(all_namespaces=params.ns == _ALL),
        }
        changes: dict[str, Call] = {
            "start": _start,
            "suspend": lambda client, params: client.suspend(params.run, note=params.note or None),
            "resume": lambda client, params: client.resume(params.run, note=params.note or None),
            "cancel": lambda client, params: client.cancel(params.run, note=params.note or None),
            "requeue": lambda client, params: client.requeue(params.run),
            "replay": _replay,
            "signal": _signal,
            "approve": lambda client, params: _stored(
                client.approve(params.run, params.step, comment=params.note or None)
            ),
            "reject": lambda client, params: _stored(
                client.reject(params.run, params.step, comment=params.note or None)
            ),
        }
        return [
            *(web.get(f"/api/{name}", self._handler(call)) for name, call in reads.items()),
            *(web.post(f"/api/{name}", self._handler(call)) for name, call in changes.items()),
        ]

    def _handler(self, call: Call) -> Handler:
        async def handle(request: web.Request) -> web.Response:
            is_change = request.method == "POST"
            params = (
                Params.model_validate_json(await request.read())
                if is_change
                else Params.model_validate(dict(request.query))
            )
            client = self._client if params.ns in ("", _ALL) else self._client.within(params.ns)
            return web.json_response(await call(self._snapshots.pinned(client, params.uid), params))

        return handle

    async def _settings(self, client: Client, _: Params) -> Object:
        """This does not call the cluster, so the page opens even while that is unreachable."""
        return {
            "namespace": _ALL if self._all_namespaces else client.namespace,
            "cluster": client.cluster.connection.configuration.host,
            "pageSize": _PAGE,
        }

    async def _run(self, client: Client, params: Params) -> Object:
        self._snapshots.keep(record := await client.record(params.run))
        return run_detail(record) | {"revision": record.resource["metadata"].get("resourceVersion", "")}

    async def _runs(self, client: Client, params: Params) -> Object:
        if params.deleted:
            page = await client.runs(
                workflow=params.workflow or None,
                phase=params.phase or None,
                labels=params.labels,
                all_namespaces=params.ns == _ALL,
                archived=True,
                limit=_PAGE,
                cursor=params.cursor,
            )
            return page | {"items": [run for run in page["items"] if params.name.lower() in run["name"]]}
        has_labels, part = parse_selector(params.labels).matches, params.name.strip().lower()

        def is_wanted(run: Object) -> bool:
            return part in run["name"] and params.workflow in ("", run["workflow"]) and has_labels(run["labels"])

        index = self._indexes.of("" if params.ns == _ALL else client.namespace)
        return await index.page(is_wanted, params.phase, params.offset, _PAGE)


async def _identity(client: Client, _: Params) -> Object:
    namespaces = {client.namespace}
    with contextlib.suppress(ForbiddenError):
        namespaces |= {each["namespace"] for each in await client.workflows(all_namespaces=True)}
    return {"user": (await client.cluster.whoami()).get("username"), "namespaces": sorted(namespaces)}


async def _workflows(client: Client, params: Params) -> list[Object]:
    return [each | {"input": None} for each in await client.workflows(all_namespaces=params.ns == _ALL)]


async def _workflow(client: Client, params: Params) -> Object:
    workflow = await client.workflow(params.workflow)
    summary = workflow_summary(workflow)
    return summary | {"input": fields_of(summary["input"]), "spec": as_text(workflow["spec"])}


async def _payloads(client: Client, params: Params) -> Object:
    record = await client.record(params.run)
    summary = run_summary(record.resource, payloads=True)
    return _payloads_as_text(summary | ({"input": record.state.start.input} if record.state.start else {}))


async def _steps(client: Client, params: Params) -> Object:
    of, phase = params.step or None, params.phase or None
    page = await client.steps(params.run, of=of, phase=phase, offset=params.offset, limit=_PAGE)
    return page | {"items": [_with_item_parts(step) for step in page["items"]]}


async def _step(client: Client, params: Params) -> Object:
    return _payloads_as_text(_with_item_parts(await client.step(params.run, params.step)))


def _with_item_parts(step: Object) -> Object:
    path = parse_step(step["name"])
    return step | {"itemOf": path.base, "index": path.item_index} if path.is_item else step


def _with_labels(graph: Object) -> Object:
    """The page shows a node's role on a line of its own, so the label leaves it out."""
    nodes = [
        node | {"label": str(parse_step(node["name"]).subject)} if "role" in node else node for node in graph["nodes"]
    ]
    return graph | {"nodes": nodes}


async def _graph(client: Client, params: Params) -> Object:
    return _with_labels(await client.graph(params.run))


async def _workflow_graph(client: Client, params: Params) -> Object:
    return _with_labels(await client.workflow_graph(params.workflow))


def _payloads_as_text(view: Object) -> Object:
    return view | {name: as_text(view[name]) for name in ("input", "output", "published") if name in view}


async def _logs(client: Client, params: Params) -> Object:
    lines = [line async for line in client.logs(params.run, params.step or None, tail=_LOG_LINES)]
    return {"lines": lines[-_LOG_LINES:], "isCut": len(lines) >= _LOG_LINES}


async def _start(client: Client, params: Params) -> Object:
    schemas = (await client.workflow(params.workflow))["spec"].get("input", {})
    given = read_input(schemas, params.input)
    try:
        return await client.start(params.workflow, given, name=params.name or None, key=params.key or None)
    except ClientError as error:
        raise beside_fields(error, schemas) from None


async def _replay(client: Client, params: Params) -> Object:
    if bool(params.step) != (params.since == "Step"):
        raise FieldError({"step": "name a step if the replay is from a step, and only then"})
    given = read_json("payload", params.payload) if params.payload.strip() else {}
    if not isinstance(given, dict):
        raise FieldError({"payload": 'give a JSON object, such as {"region": "eu"}'})
    return await client.replay(
        params.run,
        from_=params.since,
        step=params.step or None,
        current=params.current,
        input=given,
        allow_irreversible=params.irreversible,
        note=params.note or None,
    )


async def _signal(client: Client, params: Params) -> Object:
    payload = read_json("payload", params.payload) if params.payload.strip() else None
    index = int(params.index) if params.index else None
    return await _stored(client.signal(params.run, params.name, payload, event=params.event or None, index=index))


async def _stored(sending: Awaitable[Object]) -> Object:
    try:
        return await asyncio.wait_for(sending, _VERDICT_SECONDS)
    except TimeoutError:
        raise UnavailableError(
            "the operator has not confirmed it yet, and may be down; it keeps signals, so do not send this one again"
        ) from None
