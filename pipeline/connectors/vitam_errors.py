"""Putting VITAM's refusals, and its silence, into words."""

import ssl

import requests

from pipeline.message import Message, sentences

CHECK_THE_ADDRESS = Message("vitam-check-address", "Check vitam.url and vitam.access_url.")


def explain_refusal(answer: requests.Response, right: str) -> str:
    """What VITAM answered, and what to do about it. `right` is the one that the request needs."""
    status, url = answer.status_code, answer.url
    try:
        said = str(answer.json().get("description") or answer.json()["message"])[:300]
    except (ValueError, KeyError, AttributeError):
        return sentences(
            Message("vitam-http-status", "VITAM answered {status} at {url}.", status=status, url=url),
            _advice(status, right),
        )
    return sentences(
        Message(
            "vitam-http-status-saying", "VITAM answered {status} ({said}) at {url}.", status=status, said=said, url=url
        ),
        _advice(status, right),
    )


def _advice(status: int, right: str) -> str:
    match status:
        case 401:
            return Message(
                "vitam-check-identity",
                "Check that VITAM knows vitam.certificate and vitam.tenant, and that its context has the right "
                "{right}.",
                right=right,
            )
        case 403:
            return Message(
                "vitam-check-right", "Check that the certificate's context in VITAM has the right {right}.", right=right
            )
        case 404:
            return CHECK_THE_ADDRESS
        case 413:
            return Message("vitam-check-proxy-limit", "A proxy limits the size of an upload. Raise its limit.")
    return ""


def explain_silence(url: str, error: requests.RequestException) -> str:
    """Why a request got no answer, from the error at the bottom of those that requests has wrapped."""
    cause: BaseException = error
    while deeper := cause.__cause__ or cause.__context__:
        cause = deeper
    server = "/".join(url.split("/")[:3])
    if isinstance(cause, ssl.SSLCertVerificationError):
        return Message(
            "vitam-certificate-untrusted",
            "The certificate of {server} is not trusted: {reason}. Check vitam.url and vitam.ca_file.",
            server=server,
            reason=cause.verify_message,
        )
    if isinstance(cause, ssl.SSLError) and "ALERT" in str(cause.reason):
        return Message(
            "vitam-tls-refused",
            "{server} refused the TLS connection ({reason}). Check that VITAM trusts vitam.certificate.",
            server=server,
            reason=cause.reason,
        )
    return Message(
        "vitam-unreachable",
        "VITAM does not answer at {server}: {reason}.",
        server=server,
        reason=getattr(cause, "strerror", None) or cause,
    )
