from tests.support.actions import act, guard, secrets  # noqa: F401
from tests.support.authority import authority  # noqa: F401
from tests.support.http_servers import failure, sent, serve  # noqa: F401
