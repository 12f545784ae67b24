"""An HTTP service on loopback for `http` steps to call."""

import json
import select
import threading
from contextlib import suppress
from dataclasses import dataclass
from email.message import Message
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from hack.ports import LOOPBACK
from tests.support.waiting import until


@dataclass
class Call:
    headers: Message
    body: bytes
    hung_up: bool = False
    """The caller left while the call was held."""


class Endpoint:
    def __init__(self, url, reply, statuses, held):
        self.url, self.calls = url, []
        self._reply, self._statuses = reply, statuses
        self._released = threading.Event()
        if not held:
            self.release()

    def release(self):
        """Answer the calls that are held, and all later ones."""
        self._released.set()

    def called(self, times=1):
        """That call, once it has come."""
        until(lambda: len(self.calls) >= times, f"call {times} to {self.url}")
        return self.calls[times - 1]

    def answer(self, call, connection):
        """The status and the JSON reply, or None if the caller left."""
        self.calls.append(call)
        status = self._statuses[min(len(self.calls), len(self._statuses)) - 1]
        while not self._released.wait(0.02):
            if select.select([connection], [], [], 0)[0]:
                call.hung_up = True
                return None
        return status, self._reply(call) if callable(self._reply) else self._reply


class Service:
    def __init__(self):
        self._server = _Server((LOOPBACK, 0), _Handler)
        self._server.endpoints = {}
        threading.Thread(target=self._server.serve_forever, args=[0.05], daemon=True).start()

    def endpoint(self, reply="ok", *, statuses=(200,), held=False):
        """A new URL. `reply` may be a function of the Call. The last of `statuses` repeats."""
        path = f"/{len(self._server.endpoints)}"
        endpoint = Endpoint(f"http://{LOOPBACK}:{self._server.server_port}{path}", reply, statuses, held)
        self._server.endpoints[path] = endpoint
        return endpoint

    def close(self):
        for endpoint in self._server.endpoints.values():
            endpoint.release()
        self._server.shutdown()
        self._server.server_close()


class _Server(ThreadingHTTPServer):
    request_queue_size = 128


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        call = Call(self.headers, self.rfile.read(int(self.headers.get("Content-Length", 0))))
        if answer := self.server.endpoints[self.path.partition("?")[0]].answer(call, self.connection):
            body = json.dumps(answer[1]).encode()
            with suppress(ConnectionError):
                self.send_response(answer[0])
                self.send_header("Content-Type", "application/json")
                self.send_header("Content-Length", str(len(body)))
                self.end_headers()
                self.wfile.write(body)

    def do_GET(self):
        self.do_POST()

    def log_message(self, *_):
        pass
