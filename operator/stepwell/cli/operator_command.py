"""`stepwell operator`."""

import logging
import re
from urllib.parse import urlsplit

import uvloop

from stepwell.api.names import is_object_name
from stepwell.cli.errors import UsageError
from stepwell.kube.client import NoClusterError
from stepwell.runtime.logs import JsonFormatter
from stepwell.server.endpoints import CannotListenError
from stepwell.server.process import run_operator
from stepwell.server.settings import Settings

_HOST = r"(\[[^\]]+\]|[^:/?#@,]*)(:[0-9]{1,5})?"
_DATABASE_URL = re.compile(rf"postgres(ql)?://([^/?#@]*@)?{_HOST}(,{_HOST})*(/[^?#@]*)?(\?[^#]*)?")


def operate(settings: Settings, log_level: str) -> int:
    for namespace in settings.namespaces:
        if not is_object_name(namespace):
            raise UsageError(f"--namespace {namespace!r} is not a name; list namespaces in full, or none for all")
    if settings.database_url and not _DATABASE_URL.fullmatch(settings.database_url):
        raise UsageError(
            "--database-url is not a Postgres URL; write postgresql://USER:PASSWORD@HOST:5432/DATABASE, "
            "and percent-encode the password"
        )
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter())
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    logging.captureWarnings(True)
    logging.getLogger("stepwell").setLevel(log_level.upper())
    try:
        return 0 if uvloop.run(run_operator(settings)) else 1
    except (NoClusterError, CannotListenError) as error:
        raise UsageError(str(error)) from None


def parse_listen(text: str) -> tuple[str, int]:
    try:
        address = urlsplit(f"//{text}")
        if address.hostname and address.port:
            return address.hostname, address.port
    except ValueError:
        pass
    raise UsageError(f"--listen {text!r} is not HOST:PORT; write it as in 127.0.0.1:8080")
