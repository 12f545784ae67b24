"""Loads a server's certificate from a folder, and loads it again when the kubelet updates the mounted Secret."""

import asyncio
import hashlib
import logging
import re
import ssl
from collections.abc import Awaitable, Callable
from pathlib import Path

from stepwell.kube.listening import CannotListenError

logger = logging.getLogger("stepwell")
_RELOAD_SECONDS = 5
_PEM = re.compile(r"-----BEGIN CERTIFICATE-----.+?-----END CERTIFICATE-----", re.DOTALL)

CertificateCheck = Callable[[ssl.SSLContext], Awaitable[str | None]]
"""Says why a certificate must not be served, if it must not."""


class Certificate:
    def __init__(self, folder: Path, flag: str) -> None:
        self._files, self._flag = (folder / "tls.crt", folder / "tls.key"), flag
        self._loaded: list[bytes] = []
        self.tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        try:
            self._load()
        except OSError as error:
            raise CannotListenError(f"cannot load tls.crt and tls.key from {folder} ({error}); check {flag}") from None

    @property
    def fingerprint(self) -> bytes:
        first = _PEM.findall(self._loaded[0].decode(errors="replace"))[0]
        return hashlib.sha256(ssl.PEM_cert_to_DER_cert(first)).digest()

    async def reload_for_ever(self, check: CertificateCheck | None = None) -> None:
        """A new certificate is used once `check` finds no problem with it."""
        while True:
            await asyncio.sleep(_RELOAD_SECONDS)
            try:
                if (contents := self._read()) == self._loaded:
                    continue
                if check and (problem := await check(self._new_context())):
                    logger.warning("keeping the old certificate of %s: %s", self._flag, problem)
                elif self._read() == contents:
                    self._load()
            except OSError as error:
                logger.warning("keeping the old certificate of %s: %s", self._flag, error)

    def _read(self) -> list[bytes]:
        return [file.read_bytes() for file in self._files]

    def _new_context(self) -> ssl.SSLContext:
        tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        tls.load_cert_chain(*self._files)
        return tls

    def _load(self) -> None:
        contents = self._read()
        # Try a new context first: a pair that does not match would leave the live one without a key.
        self._new_context()
        self.tls.load_cert_chain(*self._files)
        self._loaded = contents
