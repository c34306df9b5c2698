"""Logging in to iRODS, and putting its client's errors into words. Only the child process imports this."""

import ssl
from typing import Any

from irods import exception as ex
from irods.message import set_default_XML_by_name
from irods.session import iRODSSession

from pipeline.errors import Unavailable
from pipeline.settings.replicas import IrodsSettings

_HASH_TYPE_MISMATCH = -380000
_REMEDIES = {
    "CAT_INVALID_AUTHENTICATION": "refuses the password. Mend the setting password",
    "PAM_AUTH_PASSWORD_FAILED": "refuses the password. Mend the setting password",
    "CAT_INVALID_USER": "does not know the user. Mend the settings user and zone",
    "CAT_NO_ACCESS_PERMISSION": "denies access. Ask its administrator to let the user own the collection",
    "SYS_RESC_DOES_NOT_EXIST": "does not know the resource. Mend the setting resource",
    "DIRECT_CHILD_ACCESS": "wants a root resource. Mend the setting resource",
    "SYS_RESC_QUOTA_EXCEEDED": "says that the quota is used up. Ask its administrator for more",
    "UNIX_FILE_WRITE_ERR": "cannot write to its disk, which may be full. Tell its administrator",
    "USER_FILE_TOO_LARGE": "has too little free space. Tell its administrator",
    "HIERARCHY_ERROR": "has the object locked, or its resource is down",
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
    server = f"iRODS at {settings.host}:{settings.port}"
    if isinstance(error, ssl.SSLCertVerificationError):
        cause = error.verify_message.rstrip(".")
        return f"{server} has a certificate that is not trusted: {cause}. Mend the setting ca_file or host."
    if isinstance(error, ex.NetworkException) and "negotiation" in str(error):
        return f"{server} does not offer TLS. Have it enabled; or on a trusted network, set 'tls: false'."
    if isinstance(error, ex.NetworkException):
        hint = "" if settings.tls or "connect" in str(error) else " It may also insist on 'tls: true'."
        return f"{server} cannot be reached, or dropped the connection.{hint}"
    if refuses_hash_scheme(error):
        return (
            f"{server} refuses a checksum in another scheme than its own (USER_HASH_TYPE_MISMATCH). Ask its "
            "administrator to set match_hash_policy to compatible, or default_hash_scheme to SHA256 on every server."
        )
    name = next((kind.__name__ for kind in type(error).__mro__ if kind.__name__ in _REMEDIES), None)
    if name:
        return f"{server} {_REMEDIES[name]} ({name})."
    if isinstance(error, OSError):
        return f"{error.filename or server}: {error.strerror or error}."
    return f"{server} answered {error!r}."


def _tls(settings: IrodsSettings) -> dict[str, Any]:
    """The client falls back to plain TCP, or checks no certificate, unless it is given all of these."""
    if not settings.tls:
        return {}
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
    except OSError as error:
        raise Unavailable(f"The ca_file {settings.ca_file} cannot be read: {error.strerror}. Mend it.") from None
    return {
        "client_server_negotiation": "request_server_negotiation",
        "client_server_policy": "CS_NEG_REQUIRE",
        "ssl_context": context,
        "encryption_algorithm": "AES-256-CBC",
        "encryption_key_size": 32,
        "encryption_salt_size": 8,
        "encryption_num_hash_rounds": 16,
    }
