"""An HTTP service in a Pod, for steps to call. Its log has the calls."""

import json

from tests.support.waiting import until

_NAME = "service"
_PROGRAM = """
import json, os, time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.rfile.read(int(self.headers.get("Content-Length", 0)))
        os.write(1, json.dumps([self.path, self.headers.get("Idempotency-Key")]).encode() + b"\\n")
        while self.path.startswith("/held") and not os.path.exists("/tmp/released"):
            time.sleep(0.1)
        self.send_response(404 if self.path.startswith("/missing") else 200)
        self.send_header("Content-Length", "0")
        self.end_headers()

    do_POST = do_GET

ThreadingHTTPServer(("", 8000), Handler).serve_forever()
"""


class ServicePod:
    """A path that starts with /held is answered after `release`, and one that starts with /missing gets 404."""

    def __init__(self, namespace):
        self._namespace = namespace
        container = {
            "name": _NAME,
            "image": "python:3.11-slim",
            "command": ["python3", "-c", _PROGRAM],
            "readinessProbe": {"tcpSocket": {"port": 8000}, "periodSeconds": 1},
        }
        spec = {"containers": [container], "terminationGracePeriodSeconds": 0}
        namespace.create("Pod", _NAME, spec=spec)
        namespace.kubectl("wait", f"pod/{_NAME}", "--for=condition=Ready", "--timeout=120s")
        address = namespace.get("Pod", _NAME)["status"]["podIP"]
        self.url = f"http://[{address}]:8000" if ":" in address else f"http://{address}:8000"

    def calls(self, path):
        """The idempotency key of each call to that path."""
        lines = self._namespace.kubectl("logs", _NAME).stdout.splitlines()
        return [key for called, key in (json.loads(line) for line in lines if line.startswith('["')) if called == path]

    def called(self, path):
        until(lambda: self.calls(path), f"a call to {path}")

    def release(self):
        self._namespace.kubectl("exec", _NAME, "--", "touch", "/tmp/released")
