"""Builds a TLS context from the PEM texts of Secrets."""

import os
import ssl
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import NoReturn

from stepwell.actions.base import FinalError
from stepwell.actions.ports import Tls


@lru_cache(maxsize=64)
def client_context(tls: Tls, *, trusts_system: bool = False) -> ssl.SSLContext:
    """It blocks. Connections are pooled by context, so equal texts must give the same one, and others never."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    load_certificates(context, tls, trusts_system=trusts_system)
    return context


def load_certificates(context: ssl.SSLContext, tls: Tls, *, trusts_system: bool = False) -> None:
    """It blocks."""
    # So that `ca` may be an intermediate authority.
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    if tls.ca is None or trusts_system:
        context.load_default_certs()
    if tls.ca is not None:
        try:
            # Bundles have comments with accents, which the parser refuses.
            context.load_verify_locations(cadata=tls.ca.encode("ascii", "ignore").decode())
        except (ssl.SSLError, ValueError):
            _refuse("tls.ca holds no certificate; store the authority's certificate as PEM text")
    if tls.cert is not None:
        try:
            with _as_file(f"{tls.cert}\n{tls.key or ''}\n") as path:
                context.load_cert_chain(path, password=_refuse_password)
        except ssl.SSLError as error:
            if error.reason == "KEY_VALUES_MISMATCH":
                _refuse("tls.key is not the key of tls.cert; name the two halves of one pair")
            _refuse("tls.cert and tls.key do not hold a certificate and its private key; store both as PEM text")


@contextmanager
def _as_file(text: str) -> Iterator[str]:
    """Python reads a private key only from a path. On Linux, that file never reaches a disk."""
    if hasattr(os, "memfd_create"):
        with os.fdopen(os.memfd_create("tls"), "wb") as memory:
            memory.write(text.encode())
            memory.flush()
            yield f"/proc/self/fd/{memory.fileno()}"
    else:
        with tempfile.NamedTemporaryFile() as file:
            file.write(text.encode())
            file.flush()
            yield file.name


def _refuse_password() -> NoReturn:
    """Without this, OpenSSL would ask on the terminal."""
    _refuse("tls.key is encrypted; store it with no passphrase")


def _refuse(problem: str) -> NoReturn:
    raise FinalError(problem, reason="InvalidInput") from None
