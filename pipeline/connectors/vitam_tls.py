"""The certificates with which Muniment and VITAM know each other."""

import re
import ssl
from pathlib import Path
from typing import Any
from urllib.parse import quote

from requests.adapters import HTTPAdapter

from pipeline.errors import Unavailable
from pipeline.message import Message
from pipeline.settings.vitam import VitamSettings


class TlsAdapter(HTTPAdapter):
    """Has requests use our own TLS context. By itself it cannot use a key that has a password."""

    def __init__(self, context: ssl.SSLContext) -> None:
        self._context = context
        super().__init__()

    def build_connection_pool_key_attributes(self, *given: Any, **named: Any) -> Any:
        host, pool = super().build_connection_pool_key_attributes(*given, **named)
        return host, {**pool, "ssl_context": self._context}


def tls_context(settings: VitamSettings) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    try:
        if settings.ca_file:
            context.load_verify_locations(settings.ca_file)
    except OSError as error:
        raise Unavailable(
            Message(
                "vitam-ca-file-unreadable",
                "vitam.ca_file, {path}, is not a PEM file that can be read: {cause}.",
                path=settings.ca_file,
                cause=error.strerror,
            )
        ) from None
    try:
        if settings.certificate and not settings.certificate_in_header:
            password = settings.key_password.get_secret_value() if settings.key_password else ""
            context.load_cert_chain(settings.certificate, settings.key, password)
    except OSError as error:
        raise Unavailable(
            Message(
                "vitam-certificate-unusable",
                "The client certificate {path} cannot be used: {cause}. "
                "vitam.certificate and vitam.key must be PEM files of one pair, with vitam.key_password if the "
                "key has one.",
                path=settings.certificate,
                cause=error.strerror,
            )
        ) from None
    return context


def certificate_header(settings: VitamSettings) -> str:
    """The client certificate, for a header. It is the file's first alone: the file may hold the private key too."""
    try:
        text = Path(str(settings.certificate)).read_text("latin-1")
    except OSError as error:
        raise Unavailable(
            Message(
                "vitam-certificate-unreadable",
                "The client certificate {path} cannot be read: {cause}.",
                path=settings.certificate,
                cause=error.strerror,
            )
        ) from None
    if not (found := re.search("-----BEGIN CERTIFICATE-----.*?-----END CERTIFICATE-----", text, re.DOTALL)):
        raise Unavailable(
            Message(
                "vitam-certificate-not-pem",
                "{path} holds no PEM certificate. Mend vitam.certificate.",
                path=settings.certificate,
            )
        )
    return quote(f"{found[0]}\n", safe="")
