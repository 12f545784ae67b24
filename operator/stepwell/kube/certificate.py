"""A server's certificate, from a folder that the kubelet refills when its Secret changes."""

import asyncio
import hashlib
import logging
import re
import ssl
from pathlib import Path

from stepwell.kube.listening import CannotListenError

logger = logging.getLogger("stepwell")
_RELOAD_SECONDS = 5
_PEM = re.compile(r"-----BEGIN CERTIFICATE-----.+?-----END CERTIFICATE-----", re.DOTALL)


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

    async def keep_fresh(self) -> None:
        while True:
            await asyncio.sleep(_RELOAD_SECONDS)
            try:
                self._load()
            except OSError as error:
                logger.warning("keeping the old certificate of %s: %s", self._flag, error)

    def _load(self) -> None:
        if (contents := [file.read_bytes() for file in self._files]) != self._loaded:
            # Tried apart first: a pair that does not match would leave the live context without a key.
            ssl.create_default_context(ssl.Purpose.CLIENT_AUTH).load_cert_chain(*self._files)
            self.tls.load_cert_chain(*self._files)
            self._loaded = contents
