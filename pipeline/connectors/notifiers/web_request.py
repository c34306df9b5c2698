"""A notifier's HTTP request. Its errors name the server alone, since the rest of an address may be a secret."""

from collections.abc import Mapping
from urllib.parse import urlsplit

import requests

from pipeline.connectors.notifiers.notifier import Undelivered
from pipeline.settings.notifications import NotifierSettings

_LONGEST_RETRY_AFTER = 3600


def server_of(url: str) -> str:
    return urlsplit(url).netloc.rpartition("@")[2]


def request(
    settings: NotifierSettings, method: str, url: str, headers: Mapping[str, str], body: bytes | None = None
) -> requests.Response:
    """Redirects are not followed: they would turn a POST into a GET that seems to succeed."""
    server = server_of(url)
    try:
        answer = requests.request(
            method,
            url,
            data=body,
            headers={"Accept": "application/json", **({"Content-Type": "application/json"} if body else {}), **headers},
            auth=(lambda prepared: prepared) if "Authorization" in headers else None,  # Or ~/.netrc would replace it.
            timeout=settings.timeout,
            verify=str(settings.ca_file) if settings.ca_file else True,
            allow_redirects=False,
        )
    except requests.exceptions.SSLError:
        raise Undelivered(f"TLS with {server} failed. Check its certificate, and the setting ca_file.") from None
    except requests.ReadTimeout:
        cause = f"{server} did not answer within {settings.timeout:g} seconds."
        raise Undelivered(cause, wait=settings.timeout) from None
    except requests.RequestException:
        raise Undelivered(f"{server} cannot be reached, or cut the connection. Check the setting url.") from None
    except OSError:
        raise Undelivered(f"The ca_file {settings.ca_file} cannot be read.") from None
    if answer.status_code == 429 or (answer.status_code >= 500 and (method, answer.status_code) != ("OPTIONS", 501)):
        asked = answer.headers.get("Retry-After", "").strip()
        wait = min(float(asked), _LONGEST_RETRY_AFTER) if asked.isdecimal() else 0
        if answer.status_code in (502, 504):  # A proxy gave up, and the server behind it may still be at work.
            wait = max(wait, settings.timeout)
        raise Undelivered(f"{server} is busy or out of order (HTTP {answer.status_code}).", wait=wait)
    if 300 <= answer.status_code < 400:
        raise Undelivered(f"{server} redirects to another address (HTTP {answer.status_code}). Set url to that one.")
    return answer
