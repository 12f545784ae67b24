"""A private certificate authority, for servers on loopback and their clients."""

import ssl
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

PEM = serialization.Encoding.PEM


class Authority:
    def __init__(self, folder, name="authority"):
        self._key, self._name = ec.generate_private_key(ec.SECP256R1()), name
        self.pem = self._sign(name, self._key, x509.BasicConstraints(True, None))
        self.file = folder / f"{name}.pem"
        self.file.write_text(self.pem)

    def _sign(self, subject, key, extension):
        issuer, name = (x509.Name.from_rfc4514_string(f"CN={each}") for each in (self._name, subject))
        now, day = datetime.now(UTC), timedelta(1)
        builder = x509.CertificateBuilder(
            issuer, name, key.public_key(), x509.random_serial_number(), now - day, now + day
        )
        return builder.add_extension(extension, False).sign(self._key, hashes.SHA256()).public_bytes(PEM).decode()

    def issue(self, subject, password=None):
        """A certificate for 127.0.0.1, and its key."""
        key = ec.generate_private_key(ec.SECP256R1())
        lock = serialization.BestAvailableEncryption(password) if password else serialization.NoEncryption()
        names = x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1"))])
        return self._sign(subject, key, names), key.private_bytes(PEM, serialization.PrivateFormat.PKCS8, lock).decode()

    def server(self, clients=ssl.CERT_NONE):
        context, file = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), self.file.with_suffix(".server")
        file.write_text("".join(self.issue("server")))
        context.load_cert_chain(file)
        context.load_verify_locations(self.file)
        context.verify_mode = clients
        return context


CA = {"ca": {"name": "tls", "key": "ca"}}
MUTUAL = {part: {"name": "tls", "key": part} for part in ("ca", "cert", "key")}


@pytest.fixture
def authority(tmp_path, secrets):
    """Also fills the Secret that CA and MUTUAL name."""
    made = Authority(tmp_path)
    secrets["tls", "ca"] = made.pem
    secrets["tls", "cert"], secrets["tls", "key"] = made.issue("shop")
    return made
