"""The keys, certificates and tokens of one local cluster."""

import base64
import csv
import ipaddress
import secrets
import ssl
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path

import yaml
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from hack.files import write_private
from hack.ports import LOOPBACK

_USERS = ("admin", "controller-manager", "node")
_AUTHORITY = "stepwell-local-ca"


class Credentials:
    def __init__(self, directory: Path, *, addresses: Sequence[str] = (), names: Sequence[str] = ()) -> None:
        """The serving certificate is for loopback, and for the given addresses and DNS names."""
        self._directory = directory
        self._subjects = [
            *(x509.IPAddress(ipaddress.ip_address(address)) for address in (LOOPBACK, *addresses)),
            *(x509.DNSName(name) for name in ("localhost", *names)),
        ]
        self.authority = directory / "ca.crt"
        self.serving_certificate = directory / "serving.crt"
        self.serving_key = directory / "serving.key"
        # The API server's, and the only client certificate: etcd and the node answer nobody else.
        self.client_certificate = directory / "client.crt"
        self.client_key = directory / "client.key"
        self.service_account_key = directory / "service-account.key"
        self.tokens = directory / "tokens.csv"

    def ensure(self) -> None:
        # The tokens are written last, so an interrupted attempt starts over.
        if self.tokens.exists():
            return
        self._directory.mkdir(mode=0o700, exist_ok=True)
        signer = ec.generate_private_key(ec.SECP256R1())
        authority = (
            _draft(_AUTHORITY, signer, signer)
            .add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
            .add_extension(_certificate_signing(), critical=True)
        )
        _sign(authority, signer, self.authority)
        serving = (
            _draft(LOOPBACK, _new_key(self.serving_key), signer)
            .add_extension(x509.SubjectAlternativeName(self._subjects), critical=False)
            .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), critical=False)
        )
        _sign(serving, signer, self.serving_certificate)
        client = _draft("kube-apiserver", _new_key(self.client_key), signer).add_extension(
            x509.ExtendedKeyUsage([ExtendedKeyUsageOID.CLIENT_AUTH]), critical=False
        )
        _sign(client, signer, self.client_certificate)
        _new_key(self.service_account_key)
        rows = [f"{secrets.token_hex(24)},{user},{user},system:masters\n" for user in _USERS]
        write_private(self.tokens, "".join(rows))

    def token(self, user: str) -> str:
        return next(row[0] for row in csv.reader(self.tokens.read_text().splitlines()) if row[1] == user)

    def client_tls(self) -> ssl.SSLContext:
        context = ssl.create_default_context(cafile=self.authority)
        context.load_cert_chain(self.client_certificate, self.client_key)
        return context

    def write_kubeconfig(self, path: Path, user: str, server: str) -> None:
        name = "stepwell-local"
        authority = base64.b64encode(self.authority.read_bytes()).decode()
        config = {
            "apiVersion": "v1",
            "kind": "Config",
            "clusters": [{"name": name, "cluster": {"server": server, "certificate-authority-data": authority}}],
            "users": [{"name": user, "user": {"token": self.token(user)}}],
            "contexts": [{"name": name, "context": {"cluster": name, "user": user, "namespace": "default"}}],
            "current-context": name,
        }
        write_private(path, yaml.safe_dump(config))


def _new_key(path: Path) -> ec.EllipticCurvePrivateKey:
    key = ec.generate_private_key(ec.SECP256R1())
    encoded = key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.TraditionalOpenSSL, serialization.NoEncryption()
    )
    write_private(path, encoded.decode())
    return key


def _draft(name: str, key: ec.EllipticCurvePrivateKey, signer: ec.EllipticCurvePrivateKey) -> x509.CertificateBuilder:
    now = datetime.now(UTC)
    return (
        x509.CertificateBuilder()
        .subject_name(x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name)]))
        .issuer_name(x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, _AUTHORITY)]))
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - timedelta(days=1))
        .not_valid_after(now + timedelta(days=800))
        # Python 3.13 and newer refuse certificates that lack these two.
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key()), critical=False)
    )


def _certificate_signing() -> x509.KeyUsage:
    return x509.KeyUsage(
        digital_signature=True,
        key_cert_sign=True,
        crl_sign=False,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        encipher_only=False,
        decipher_only=False,
    )


def _sign(draft: x509.CertificateBuilder, signer: ec.EllipticCurvePrivateKey, path: Path) -> None:
    write_private(path, draft.sign(signer, hashes.SHA256()).public_bytes(serialization.Encoding.PEM).decode())
