"""The tests' Postgres has no TLS, so a proxy in front of it supplies that."""

import asyncio
import ssl
from contextlib import closing
from datetime import UTC, datetime, timedelta
from urllib.parse import urlsplit

import pytest
import uvloop
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

import stepwell
from stepwell.actions.ports import Tls
from stepwell.actions.sql.action import SqlClient


@pytest.fixture
def certificate(tmp_path):
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name = x509.Name.from_rfc4514_string("CN=localhost")
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - timedelta(1), now + timedelta(1))
    signed = builder.add_extension(x509.SubjectAlternativeName([x509.DNSName("localhost")]), False)
    pem = serialization.Encoding.PEM
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    (tmp_path / "server.pem").write_bytes(signed.sign(key, hashes.SHA256()).public_bytes(pem) + private)
    return tmp_path / "server.pem"


async def copy(reader, writer):
    with closing(writer):
        while data := await reader.read(65536):
            writer.write(data)


async def query_through_tls(postgres, certificate, host, mode, statement, tls=None, wants_certificate=False):
    context, real = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), urlsplit(postgres.url)
    context.load_cert_chain(certificate)
    if wants_certificate:
        context.verify_mode = ssl.CERT_REQUIRED
        context.load_verify_locations(certificate)

    async def serve(reader, writer):
        await reader.readexactly(8)
        writer.write(b"S")
        try:
            await writer.start_tls(context)
        except OSError:
            return
        answers, requests = await asyncio.open_connection(real.hostname, real.port)
        await asyncio.gather(copy(reader, requests), copy(answers, writer), return_exceptions=True)

    with closing(await asyncio.start_server(serve, "127.0.0.1")) as proxy:
        dsn = postgres.url.replace(f"{real.hostname}:{real.port}", f"{host}:{proxy.sockets[0].getsockname()[1]}")
        try:
            async with SqlClient(stepwell.AddressGuard(["127.0.0.1"])).transaction(
                f"{dsn}?sslmode={mode}", tls=tls
            ) as open_one:
                return str(await open_one.query(statement))
        except stepwell.ActionError as error:
            return error.message


@pytest.mark.parametrize("run", [asyncio.run, uvloop.run])
@pytest.mark.parametrize(
    ("host", "mode", "trusted", "statement", "said"),
    [
        ("127.0.0.1", "prefer", False, "SELECT 1 AS one", "{'one': 1}"),
        ("127.0.0.1", "require", False, "SELECT generate_series(1, 10000000000)", "over the limit"),
        ("localhost", "verify-full", True, "SELECT 1 AS one", "{'one': 1}"),
        ("localhost", "verify-ca", False, "SELECT 1", "certificate verify failed"),
        ("127.0.0.1", "verify-full", True, "SELECT 1", "mismatch"),
    ],
)
def test_tls(postgres, certificate, monkeypatch, run, host, mode, trusted, statement, said):
    if trusted:
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
    assert said in run(query_through_tls(postgres, certificate, host, mode, statement))


@pytest.mark.parametrize(
    ("host", "mode", "parts", "said"),
    [
        ("localhost", "verify-full&sslrootcert=/ca.pem", ("ca", "cert", "key"), "{'one': 1}"),
        ("127.0.0.1", "prefer", ("cert",), "{'one': 1}"),
        ("localhost", "verify-full", ("ca",), "failed"),
        ("localhost", "verify-full", ("cert",), "certificate verify failed"),
        ("127.0.0.1", "require&channel_binding=require", ("ca", "cert"), "mismatch"),
    ],
)
async def test_certificates_from_secrets(postgres, certificate, host, mode, parts, said):
    tls = Tls(**dict.fromkeys(parts, certificate.read_text()))
    assert said in await query_through_tls(postgres, certificate, host, mode, "SELECT 1 AS one", tls, True)
