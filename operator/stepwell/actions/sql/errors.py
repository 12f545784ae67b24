"""Says what went wrong with Postgres, and whether another attempt may help."""

import os
import re
import socket
import ssl
from collections.abc import Iterator
from contextlib import contextmanager

import asyncpg

from stepwell.actions.base import ActionError, FinalError, RetryableError
from stepwell.actions.guard import AddressRefusedError
from stepwell.actions.sql.dsn import SQL_ERROR

# Connection trouble, deadlocks and serialization failures, a lack of resources, shutdowns and cancelled statements,
# system errors, a lock or object in use, and a primary that has become a standby.
_TRANSIENT_STATES = ("08", "40", "53", "57", "58", "55P03", "55006", "25006", "25P03")
# PgBouncer and Supavisor each have one code for all refusals, so only the text tells a full pool from a bad login.
_POOLER_STATES = ("08P01", "XX000")
_POOLER_TROUBLE = re.compile(
    r"no more connections|too many (clients|connections)|max[ _]?client|max_(db|user)_|_timeout|shutting down"
    r"|server conn crashed|server connection closed|server login has been failing|cannot connect to server"
    r"|unable to check out|does not allow connections|database is disabled",
    re.IGNORECASE,
)


@contextmanager
def as_action_error(subject: str) -> Iterator[None]:
    try:
        yield
    except AddressRefusedError as refusal:
        raise FinalError(f"{subject} failed: {refusal}", reason=SQL_ERROR) from None
    except asyncpg.PostgresError as error:
        state = error.sqlstate or ""
        is_transient = state.startswith(_TRANSIENT_STATES)
        if state in _POOLER_STATES:
            is_transient = bool(_POOLER_TROUBLE.search(str(error)))
        message = f"{subject} failed: {' '.join(str(error).split())} (SQLSTATE {state})"
        raise ActionError(SQL_ERROR, message, retryable=is_transient) from None
    except asyncpg.UnsupportedClientFeatureError:
        message = f"{subject} uses a type that has no JSON form; cast it to text or jsonb"
        raise FinalError(message, reason=SQL_ERROR) from None
    except asyncpg.TargetServerAttributeNotMatched:
        message = f"{subject} failed: the server is not what the DSN's target_session_attrs asks for; check its hosts"
        raise RetryableError(message, reason=SQL_ERROR) from None
    except (asyncpg.InterfaceError, asyncpg.InternalClientError) as error:
        text = " ".join(str(error).split())
        raise ActionError(SQL_ERROR, f"{subject} failed: {text}", retryable="is closed" in text) from None
    except OSError as error:
        raise RetryableError(f"{subject} failed: {_describe(error)}", reason=SQL_ERROR) from None


def _describe(error: OSError) -> str:
    match error:
        case socket.gaierror():
            return f"the host name was not found ({error.strerror}); check its spelling and namespace"
        case ssl.SSLError():
            return f"the TLS handshake failed ({error}); check the DSN's sslmode and the server's certificate"
        case TimeoutError():
            return "the server did not answer in time; check the host, the port and any NetworkPolicy"
        case _:
            cause = os.strerror(error.errno) if error.errno else error
            return f"{cause}; check that the server is up on this host and port, and the DSN's sslmode"
