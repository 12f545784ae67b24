"""The outside world: a loopback service that notes every call which a step or a Job makes."""

import json
import select
import threading
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from hack.ports import LOOPBACK

_STALE_MILLISECONDS = 8000
"""Twice the time for which the operator would take an idle connection out of its pool."""


def now() -> int:
    """As in a run's facts: milliseconds since 1970."""
    return int(time.time() * 1000)


@dataclass
class Call:
    run: str
    label: str
    """Names the step within its run."""
    key: str
    attempt: int | None
    """Only a Job knows its own."""
    began: int
    ended: int | None = None
    was_held_up: bool = False
    """Its caller had the connection in hand when it was frozen, so it began before it arrived."""
    job: str | None = None
    """The UID of the Job that called."""


class Service(ThreadingHTTPServer):
    """Answers `{run, label, n}` with `n + 1` after `hold` seconds, or with 503 for the first `refusals` calls."""

    request_queue_size = 1024

    def __init__(self) -> None:
        super().__init__((LOOPBACK, 0), _Handler)
        self.url = f"http://{LOOPBACK}:{self.server_port}"
        self.calls: list[Call] = []
        self._counts: Counter[tuple[str, str]] = Counter()
        self._arrivals: dict[tuple[str, str], threading.Event] = {}
        self._lock = threading.Lock()
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def arrival(self, run: str, label: str) -> threading.Event:
        return self._arrivals.setdefault((run, label), threading.Event())

    def has_action_in_flight(self) -> bool:
        return any(call.ended is None and call.attempt is None for call in reversed(self.calls))

    def note(self, call: Call) -> int:
        """How many calls that step has made now."""
        with self._lock:
            self.calls.append(call)
            self._counts[call.run, call.label] += 1
            self.arrival(call.run, call.label).set()
            return self._counts[call.run, call.label]

    def close(self) -> None:
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    server: Service
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def handle(self) -> None:
        self._idle_since = now()
        with suppress(ConnectionError):
            super().handle()

    def do_POST(self) -> None:
        arrived, length = now(), int(self.headers["Content-Length"])
        if len(data := self.rfile.read(length)) < length:  # The caller was killed while it sent.
            return
        asked, attempt = json.loads(data), self.headers["Attempt"]
        key = self.headers["Idempotency-Key"]
        began = min(arrived, self._idle_since + _STALE_MILLISECONDS)
        call = Call(asked["run"], asked["label"], key, int(attempt) if attempt else None, began, None, began < arrived)
        call.job = self.headers["Job"]
        count = self.server.note(call)
        hang_up = select.poll()
        hang_up.register(self.connection, select.POLLIN)
        hang_up.poll(asked["hold"] * 1000)
        call.ended = self._idle_since = now()
        body = json.dumps({"n": asked["n"] + 1}).encode()
        self.send_response(503 if count <= asked.get("refusals", 0) else 200)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_: Any) -> None:
        pass
