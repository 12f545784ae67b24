"""The webhooks' certificates, as sets of PEM texts."""

import base64
import re

from hack.release import NAME, NAMESPACE
from tests.support.chart import of_kind, render


def certificates(text):
    return set(re.findall(r"-----BEGIN CERTIFICATE-----.+?-----END CERTIFICATE-----", text, re.DOTALL))


def new_certificate():
    (secret,) = of_kind(render({"crds": {"install": False}}, NAME, NAMESPACE), "Secret")
    return {key: base64.b64decode(value).decode() for key, value in secret["data"].items()}


def own(authority):
    return {"source": "secret", "secretName": "own", "caBundle": authority}


def trusted_by(release):
    both = release.commands.get("validatingwebhookconfigurations,mutatingwebhookconfigurations", f"{NAME}.{NAMESPACE}")[
        "items"
    ]
    (bundle,) = {webhook["clientConfig"].get("caBundle", "") for each in both for webhook in each["webhooks"]}
    return certificates(base64.b64decode(bundle).decode())
