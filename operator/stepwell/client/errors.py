"""The client's public errors, and the store's errors translated into them. Each message gives cause and remedy."""

import contextlib
import re
from collections.abc import Iterator

from stepwell.kube.client import NoClusterError
from stepwell.runtime import store
from stepwell.runtime.storage.packing import UnreadableError

_WEBHOOK_PREAMBLE = re.compile(r'^admission webhook "[^"]+\.stepwell\.dev" denied the request: ')


class ClientError(Exception):
    """What was asked cannot be done."""


class NotFoundError(ClientError):
    pass


class ForbiddenError(ClientError):
    pass


class UnavailableError(ClientError):
    """The cluster, the operator or the mirror did not answer. A change may have been made all the same."""


class DiffersError(ClientError):
    """The cluster has another Workflow of that name."""


class RejectedError(ClientError):
    """The run, or its program, would not take the message."""

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(f"{message} ({reason})")
        self.reason = reason


@contextlib.contextmanager
def translated() -> Iterator[None]:
    try:
        yield
    except (store.InvalidError, store.ConflictError, UnreadableError) as error:
        raise ClientError(_WEBHOOK_PREAMBLE.sub("", str(error))) from None
    except store.NotFoundError as error:
        raise NotFoundError(f"{error}; check the namespace, and that Stepwell is installed") from None
    except store.UnauthorizedError as error:
        raise ForbiddenError(f"{error}; log in to the cluster again") from None
    except store.ForbiddenError as error:
        raise ForbiddenError(f"{error}; ask for a role that allows it") from None
    except (store.StoreError, NoClusterError) as error:
        raise UnavailableError(str(error)) from None
