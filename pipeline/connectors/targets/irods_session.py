"""Logging in to iRODS, and putting its client's errors into words. Only the child process imports this."""

import ssl
from typing import Any

from irods import exception as ex
from irods.message import set_default_XML_by_name
from irods.session import iRODSSession

from pipeline.errors import Unavailable
from pipeline.message import Message, sentences
from pipeline.settings.replicas import IrodsSettings

_HASH_TYPE_MISMATCH = -380000
_REMEDIES = {
    "CAT_INVALID_AUTHENTICATION": Message("irods-password-refused", "refuses the password. Mend the setting password"),
    "PAM_AUTH_PASSWORD_FAILED": Message("irods-password-refused", "refuses the password. Mend the setting password"),
    "CAT_INVALID_USER": Message("irods-user-unknown", "does not know the user. Mend the settings user and zone"),
    "CAT_NO_ACCESS_PERMISSION": Message(
        "irods-access-denied", "denies access. Ask its administrator to let the user own the collection"
    ),
    "SYS_RESC_DOES_NOT_EXIST": Message(
        "irods-resource-unknown", "does not know the resource. Mend the setting resource"
    ),
    "DIRECT_CHILD_ACCESS": Message("irods-resource-not-root", "wants a root resource. Mend the setting resource"),
    "SYS_RESC_QUOTA_EXCEEDED": Message(
        "irods-quota-used-up", "says that the quota is used up. Ask its administrator for more"
    ),
    "UNIX_FILE_WRITE_ERR": Message(
        "irods-disk-unwritable", "cannot write to its disk, which may be full. Tell its administrator"
    ),
    "UNIX_FILE_OPEN_ERR": Message(
        "irods-vault-file-unusable", "cannot open a file on its disk. Tell its administrator"
    ),
    "USER_FILE_TOO_LARGE": Message("irods-disk-too-small", "has too little free space. Tell its administrator"),
    "HIERARCHY_ERROR": Message("irods-locked-or-down", "has the object locked, or its resource is down"),
}


def open_session(settings: IrodsSettings) -> iRODSSession:
    # With the standard parser, one control character in a name breaks the listing of its whole collection.
    set_default_XML_by_name("QUASI_XML")
    return iRODSSession(
        host=settings.host,
        port=settings.port,
        zone=settings.zone,
        user=settings.user,
        password=settings.password.get_secret_value(),
        authentication_scheme=settings.authentication,
        connection_timeout=None,  # The parent keeps the time, since it knows how long a checksum may take.
        application_name="muniment",
        **_tls(settings),
    )


def refuses_hash_scheme(error: Exception) -> bool:
    """Whether it is a strict zone's USER_HASH_TYPE_MISMATCH. The client has no class for that, and raises KeyError."""
    code = error.args[0] if isinstance(error, KeyError) and error.args else getattr(error, "code", None)
    return code == _HASH_TYPE_MISMATCH


def explain(settings: IrodsSettings, error: Exception) -> str:
    """The cause of the client's error, and what to do about it."""
    server = Message("irods-server", "iRODS at {host}:{port}", host=settings.host, port=settings.port)
    if isinstance(error, ssl.SSLCertVerificationError):
        cause = error.verify_message.rstrip(".")
        return Message(
            "irods-certificate-untrusted",
            "{server} has a certificate that is not trusted: {cause}. Mend the setting ca_file or host.",
            server=server,
            cause=cause,
        )
    if isinstance(error, ex.NetworkException) and "negotiation" in str(error):
        return Message(
            "irods-without-tls",
            "{server} does not offer TLS. Have it enabled; or on a trusted network, set 'tls: false'.",
            server=server,
        )
    if isinstance(error, ex.NetworkException):
        hint = (
            ""
            if settings.tls or "connect" in str(error)
            else Message("irods-may-want-tls", "It may also insist on 'tls: true'.")
        )
        return sentences(
            Message("irods-unreachable", "{server} cannot be reached, or dropped the connection.", server=server), hint
        )
    if refuses_hash_scheme(error):
        return Message(
            "irods-hash-scheme-refused",
            "{server} refuses a checksum in another scheme than its own (USER_HASH_TYPE_MISMATCH). "
            "Ask its administrator to set match_hash_policy to compatible, or default_hash_scheme to SHA256 "
            "on every server.",
            server=server,
        )
    name = next((kind.__name__ for kind in type(error).__mro__ if kind.__name__ in _REMEDIES), None)
    if name:
        return Message("irods-refused", "{server} {remedy} ({name}).", server=server, remedy=_REMEDIES[name], name=name)
    if isinstance(error, OSError):
        return Message(
            "irods-system-error", "{subject}: {cause}.", subject=error.filename or server, cause=error.strerror or error
        )
    return Message("irods-answered", "{server} answered {error}.", server=server, error=repr(error))


def _tls(settings: IrodsSettings) -> dict[str, Any]:
    """The client's options for TLS. Without all of them it falls back to plain TCP, or checks no certificate."""
    if not settings.tls:
        return {}
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
    except OSError as error:
        raise Unavailable(
            Message(
                "irods-ca-file-unreadable",
                "The ca_file {path} cannot be read: {cause}. Mend it.",
                path=settings.ca_file,
                cause=error.strerror,
            )
        ) from None
    return {
        "client_server_negotiation": "request_server_negotiation",
        "client_server_policy": "CS_NEG_REQUIRE",
        "ssl_context": context,
        "encryption_algorithm": "AES-256-CBC",
        "encryption_key_size": 32,
        "encryption_salt_size": 8,
        "encryption_num_hash_rounds": 16,
    }
