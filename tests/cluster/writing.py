"""A steady stream of Workflow writes, each of which needs the webhook that fails closed."""

import threading
import time
from contextlib import contextmanager

from tests.support.steps import constant
from tests.support.waiting import until

_PAUSE_SECONDS = 0.1


@contextmanager
def no_write_refused(namespace):
    name = "written"
    if namespace.get("Workflow", name) is None:
        namespace.define(name, constant())
    writes, failures, is_over = [], [], threading.Event()

    def write():
        while not is_over.wait(_PAUSE_SECONDS):
            try:
                namespace.patch("Workflow", name, {"spec": {"description": str(time.time())}})
            except Exception as error:  # noqa: BLE001 - a thread's error would be lost
                failures.append(f"{time.strftime('%X')} {error}")
            writes.append(None)

    writer = threading.Thread(target=write)
    writer.start()
    try:
        yield
        so_far = len(writes)
        until(lambda: len(writes) > so_far + 3, "more writes")
    finally:
        is_over.set()
        writer.join()
    assert not failures, f"{len(failures)} of {len(writes)} writes were refused:\n" + "\n".join(failures[:5])
