"""Which of the event loop's complaints reach the log."""

import asyncio

import pytest

from stepwell.runtime.logs import log_loop_error

TLS = "Fatal error on SSL protocol"
CLOSED = RuntimeError("unable to perform operation on <TCPTransport closed=True>; the handler is closed")


@pytest.mark.parametrize(
    ("message", "error", "errors"), [(TLS, CLOSED, 0), (TLS, RuntimeError("other"), 1), ("Task failed", CLOSED, 1)]
)
async def test_only_a_closed_tls_connection_is_no_error(caplog, message, error, errors):
    log_loop_error(asyncio.get_running_loop(), {"message": message, "exception": error})
    assert [record.levelname for record in caplog.records].count("ERROR") == errors
