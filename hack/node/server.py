"""The HTTPS endpoint from which the API server fetches logs."""

import ssl
from contextlib import aclosing, suppress

from aiohttp import web

from hack.node.container import Container
from hack.node.kubelet import Kubelet
from hack.node.logs import Log
from hack.ports import LOOPBACK

_UNSUPPORTED_OPTIONS = ("timestamps", "sinceSeconds", "sinceTime")
_WAITING = {"ErrImagePull": "image can't be pulled", "ImagePullBackOff": "trying and failing to pull image"}


class Server:
    def __init__(self, kubelet: Kubelet) -> None:
        self._kubelet = kubelet
        application = web.Application()
        application.router.add_get("/healthz", self._health)
        application.router.add_get("/containerLogs/{namespace}/{pod}/{container}", self._logs)
        self._runner = web.AppRunner(application, access_log=None, handler_cancellation=True, shutdown_timeout=0.1)

    async def start(self, port: int, tls: ssl.SSLContext) -> None:
        await self._runner.setup()
        await web.TCPSite(self._runner, LOOPBACK, port, ssl_context=tls).start()

    async def stop(self) -> None:
        await self._runner.cleanup()

    async def _health(self, request: web.Request) -> web.Response:
        return web.Response(status=200 if self._kubelet.is_ready else 503)

    async def _logs(self, request: web.Request) -> web.StreamResponse:
        query = request.query
        if unsupported := [option for option in _UNSUPPORTED_OPTIONS if option in query]:
            raise web.HTTPBadRequest(text=f"the local node does not support {', '.join(unsupported)}")
        container, log = self._find_log(request)
        if container.is_removed:
            # A kubelet has sent its 200 by the time that it finds out.
            return web.Response(text=f"unable to retrieve container logs for {container.id}")
        tail_lines = int(query["tailLines"]) if "tailLines" in query else None
        remaining = int(query["limitBytes"]) if "limitBytes" in query else None
        response = web.StreamResponse(headers={"Content-Type": "text/plain"})
        await response.prepare(request)
        with suppress(ConnectionError):
            async with aclosing(log.read(tail_lines, follow=query.get("follow") == "true")) as chunks:
                async for chunk in chunks:
                    await response.write(chunk[:remaining])
                    if remaining is not None and (remaining := remaining - len(chunk)) <= 0:
                        break
        return response

    def _find_log(self, request: web.Request) -> tuple[Container, Log]:
        pod, name = request.match_info["pod"], request.match_info["container"]
        worker = self._kubelet.find(request.match_info["namespace"], pod)
        if worker is None or name not in worker.containers:
            raise web.HTTPNotFound(text=f'container "{name}" of pod "{pod}" does not exist')
        if worker.is_lost:
            raise web.HTTPServiceUnavailable(text="the node is unreachable")
        container = worker.containers[name]
        subject = f'container "{name}" in pod "{pod}"'
        if worker.rejection:
            raise web.HTTPBadRequest(text=f"{subject} is not available")
        if request.query.get("previous") == "true":
            if not container.previous_log.path.exists():
                raise web.HTTPBadRequest(text=f"previous terminated {subject} not found")
            return container, container.previous_log
        if (waiting := container.state.get("waiting")) and not container.has_run.is_set():
            reason = _WAITING.get(waiting["reason"], waiting["reason"])
            raise web.HTTPBadRequest(text=f"{subject} is waiting to start: {reason}")
        log = container.previous_log if waiting else container.log
        if not log.path.exists():
            raise web.HTTPBadRequest(text=f"{subject} is terminated")
        return container, log
