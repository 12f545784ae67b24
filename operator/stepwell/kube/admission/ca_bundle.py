"""Checks that the API server trusts the webhooks' certificate. If it did not, no Workflow could be written."""

import base64
import contextlib
import ssl

from stepwell.api.names import Kind
from stepwell.runtime.store import ForbiddenError, Store, StoreError

_VERSION = "admissionregistration.k8s.io/v1"
MUTATING = Kind(_VERSION, "MutatingWebhookConfiguration", "mutatingwebhookconfigurations")
_VALIDATING = Kind(_VERSION, "ValidatingWebhookConfiguration", "validatingwebhookconfigurations")


class CaBundleCheck:
    def __init__(self, store: Store, configuration: str) -> None:
        self._store, self._configuration = store, configuration

    async def problem_with(self, tls: ssl.SSLContext) -> str | None:
        for kind in (MUTATING, _VALIDATING):
            what = f"{kind.name} {self._configuration}"
            try:
                bundles = await self._hosts_and_bundles(kind)
            except StoreError as error:
                return f"cannot read {what} ({error})"
            for host, bundle in bundles:
                try:
                    _handshake(tls, host, bundle)
                except (ssl.SSLError, ValueError) as error:
                    cause = getattr(error, "verify_message", error)
                    return (
                        f"the caBundle of {what} does not trust the certificate for {host} ({cause}); "
                        "add its authority to the bundle, or give a certificate that it trusts"
                    )
        return None

    async def _hosts_and_bundles(self, kind: Kind) -> set[tuple[str, str]]:
        """Only for webhooks behind a Service. Behind a URL, a proxy may present a certificate of its own."""
        try:
            configuration = await self._store.get(kind, "", self._configuration) or {}
        except ForbiddenError:
            return set()
        clients = (webhook["clientConfig"] for webhook in configuration.get("webhooks", []))
        return {
            ("{name}.{namespace}.svc".format_map(client["service"]), client["caBundle"])
            for client in clients
            if "service" in client and client.get("caBundle")
        }


def _handshake(tls: ssl.SSLContext, host: str, bundle: str) -> None:
    """Do a TLS handshake in memory, as the API server would over the network."""
    caller = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    caller.load_verify_locations(cadata=base64.b64decode(bundle).decode("ascii", errors="ignore"))
    # As in Go, any certificate of the bundle can end a chain, and a common name is no host name.
    caller.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    caller.hostname_checks_common_name = False
    to_client, to_server = ssl.MemoryBIO(), ssl.MemoryBIO()
    client = caller.wrap_bio(to_client, to_server, server_hostname=host)
    server = tls.wrap_bio(to_server, to_client, server_side=True)
    # The client has verified the certificate by its third turn, even after a retried hello.
    for side in (client, server, client, server, client):
        with contextlib.suppress(ssl.SSLWantReadError):
            side.do_handshake()
