"""VITAM's external HTTP API: ingests, their state and replies, the logbook, and archived objects."""

import re
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, Self
from urllib.parse import quote

import requests

from pipeline.base.disk import BLOCK
from pipeline.base.parallel import Progress
from pipeline.connectors.vitam_errors import CHECK_THE_ADDRESS, explain_refusal, explain_silence
from pipeline.connectors.vitam_tls import TlsAdapter, certificate_header, tls_context
from pipeline.errors import Unavailable, UsageError
from pipeline.formats.seda.reply import Reply, read_reply
from pipeline.message import Message, sentences
from pipeline.settings.vitam import VitamSettings

GUID = re.compile("[a-z2-7]{36}")
NO_OPERATION = "aeea" + "a" * 31 + "q"
"""A well-formed id that names nothing, by which to try a right."""
_BYTES, _JSON = "application/octet-stream", "application/json"
_CONNECT_TIMEOUT = 15


class NotReceived(Unavailable):
    """It is certain that VITAM will not process this upload, so the SIP may be sent again."""


class AnswerLost(Unavailable):
    """The whole SIP may have reached VITAM, and no operation id came back."""


class NotPermitted(Unavailable):
    """This site lacks the right or the access contract for that question, so asking again will not help."""


class OnTape(Unavailable):
    """One object cannot be read now. Others may be."""


class OperationState(NamedTuple):
    state: str
    """PAUSE, RUNNING or COMPLETED."""
    status: str
    """UNKNOWN, STARTED, OK, WARNING, KO or FATAL."""


class HeldObject(NamedTuple):
    """What VITAM states of an archived object."""

    algorithm: str
    digest: str


class Vitam:
    """A client for one thread. Raises `Unavailable` when VITAM is down or does not let us in."""

    def __init__(self, settings: VitamSettings) -> None:
        if not settings.url:
            raise UsageError(
                Message(
                    "vitam-url-not-set",
                    "No VITAM is configured. Set vitam.url and vitam.certificate in etc/muniment.yml.",
                )
            )
        self.settings = settings
        self._ingests = f"{settings.url}/ingest-external/v1"
        access = settings.access_url or re.sub(r":8443(?=/|$)", ":8444", settings.url)
        self._access, self._admin = f"{access}/access-external/v1", f"{access}/admin-external/v1"
        self._session = requests.Session()
        self._session.headers["X-Tenant-Id"] = str(settings.tenant)
        if settings.certificate_in_header:
            self._session.headers["X-SSL-CLIENT-CERT"] = certificate_header(settings)
        self._session.mount("https://", TlsAdapter(tls_context(settings)))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._session.close()

    def require_up(self) -> None:
        with self._request("GET", f"{self._ingests}/status") as answer:
            _require(answer, Message("vitam-right-to-status", "to read its status"), 200, 204)

    def send(
        self,
        sip: Path,
        token: str,
        *,
        context: str | None = None,
        before_last_byte: Callable[[], None] = lambda: None,
        progress: Progress | None = None,
    ) -> str:
        """Upload a SIP and return the operation id, which says nothing of the verdict. `token` goes in the logbook.

        Until `before_last_byte` has returned, VITAM cannot have the whole SIP.
        """
        whole = False

        def blocks() -> Iterator[bytes]:
            nonlocal whole
            size = sip.stat().st_size
            with sip.open("rb") as stream:
                while block := stream.read(BLOCK):
                    if stream.tell() >= size and not whole:
                        before_last_byte()
                        whole = True
                    yield block
                    if progress:
                        progress(stream.tell(), size)

        context = context or self.settings.context
        headers = {"Content-Type": _BYTES, "X-Context-Id": context, "X-Action": "RESUME", "X-Application-Id": token}
        try:
            # A generator is sent in chunks, which every VITAM takes: some refuse an upload with a length.
            with self._request("POST", f"{self._ingests}/ingests", headers, data=blocks()) as answer:
                status, operation = answer.status_code, answer.headers.get("X-Request-Id", "")
                if status == 202 and GUID.fullmatch(operation):
                    return operation
                unknown_context = status == 503 and b"ArchiveTransferReply" in answer.content
                refusal = explain_refusal(answer, "ingests:create")
        except Unavailable as error:
            raise (AnswerLost if whole else NotReceived)(str(error)) from None
        if unknown_context:
            raise NotReceived(
                Message(
                    "vitam-context-unknown",
                    "VITAM has no ingest workflow named {context}. Mend vitam.context.",
                    context=context,
                )
            )
        # A time-out (408, or a proxy's 499) and any 5xx can follow an upload that VITAM went on to process.
        raise (NotReceived if not whole or (300 <= status < 430 and status != 408) else AnswerLost)(refusal)

    def state(self, operation: str) -> OperationState | None:
        """An operation's state. None if VITAM does not say: it forgets an operation an hour or two after its end."""
        with self._request("HEAD", f"{self._admin}/operations/{quote(operation, safe='')}") as answer:
            _require(answer, "operations:id:read:status", 200, 202, 204, 404, 500)
            found = [answer.headers.get(f"X-Global-Execution-{name}", "") for name in ("State", "Status")]
            return OperationState(*found) if answer.status_code in (200, 202) and all(found) else None

    def fetch_reply(self, operation: str, target: Path) -> bool:
        """Save the ATR. False if there is none yet, or no such operation."""
        return self._save(operation, "archivetransferreply", "ingests:id:archivetransfertreply:read", target)

    def fetch_manifest(self, operation: str, target: Path) -> bool:
        return self._save(operation, "manifests", "ingests:id:manifests:read", target)

    def blank_test(self, sip: Path, reply_file: Path, timeout: float = 3600, progress: Progress | None = None) -> Reply:
        """Have VITAM judge a SIP and archive nothing. Waits for the reply, which is saved in `reply_file`."""
        self.require_up()
        operation = self.send(sip, "blanktest", context="BLANK_TEST", progress=progress)
        started = time.monotonic()
        while not self.fetch_reply(operation, reply_file):
            if (waited := time.monotonic() - started) > timeout:
                raise Unavailable(
                    Message(
                        "vitam-blank-test-unfinished",
                        "VITAM has not ended the blank test {operation} after {waited:.0f} seconds.",
                        operation=operation,
                        waited=waited,
                    )
                )
            time.sleep(self.poll_delay(waited))
        return read_reply(reply_file)

    def poll_delay(self, waited: float) -> float:
        """How long to wait before asking again. It is short at first, since a small SIP is judged in seconds."""
        return min(max(waited / 4, 0.2), self.settings.poll_interval)

    def find_operations(self, token: str) -> list[str]:
        """The ingests that the logbook has under this token. Finding none proves nothing."""
        wanted = [{"$eq": {"evTypeProc": "INGEST"}}, {"$eq": {"evIdAppSession": token}}]
        query = {"$query": {"$and": wanted}, "$filter": {"$limit": 100}, "$projection": {}}
        headers = self._contract() | {"Accept": _JSON, "X-Http-Method-Override": "GET"}
        with self._request("POST", f"{self._access}/logbookoperations", headers, json=query) as answer:
            _require(answer, "logbookoperations:read", 200)
            try:
                # The search matches words in any case, so the value is compared here.
                return [str(hit["#id"]) for hit in answer.json()["$results"] if hit.get("evIdAppSession") == token]
            except (ValueError, KeyError, TypeError, AttributeError):
                raise Unavailable(
                    sentences(
                        Message(
                            "vitam-logbook-unreadable", "{url} did not answer as VITAM's logbook does.", url=answer.url
                        ),
                        CHECK_THE_ADDRESS,
                    )
                ) from None

    def forbids_attachment(self, contract: str) -> bool:
        """Whether VITAM shows this ingest contract with `CheckParentLink` set to UNAUTHORIZED."""
        url = f"{self._admin}/ingestcontracts/{quote(contract, safe='')}"
        with self._request("GET", url, {"Accept": _JSON}) as answer:
            _require(answer, "ingestcontracts:id:read", 200)
            try:
                return any(hit.get("CheckParentLink") == "UNAUTHORIZED" for hit in answer.json()["$results"])
            except (ValueError, KeyError, TypeError, AttributeError):
                raise Unavailable(
                    sentences(
                        Message(
                            "vitam-contract-unreadable", "{url} did not answer with an ingest contract.", url=answer.url
                        ),
                        CHECK_THE_ADDRESS,
                    )
                ) from None

    def select_units(self, query: Mapping[str, Any]) -> list[dict[str, Any]]:
        """One page of archive units, for a query in VITAM's language."""
        return self._select("units", query, "units:read", 200)

    def objects_of(self, unit: str) -> dict[str, HeldObject]:
        """A unit's objects by version, such as BinaryMaster_1. Empty if VITAM shows no such unit, or no object."""
        path, right = f"units/{quote(unit, safe='')}/objects", "units:id:objects:read:json"
        groups = self._select(path, {"$projection": {}}, right, 200, 404)
        return {
            str(item.get("DataObjectVersion")): HeldObject(item.get("Algorithm") or "", item.get("MessageDigest") or "")
            for group in groups
            for usage in group.get("#qualifiers") or ()
            for item in usage.get("versions") or ()
        }

    def _select(self, path: str, query: Mapping[str, Any], right: str, *expected: int) -> list[dict[str, Any]]:
        # Without the override, a POST to /units is a mass update.
        headers = self._contract() | {"Accept": _JSON, "X-Http-Method-Override": "GET"}
        with self._request("POST", f"{self._access}/{path}", headers, json=query) as answer:
            _require(answer, right, *expected)
            try:
                return [dict(hit) for hit in answer.json()["$results"]] if answer.status_code == 200 else []
            except (ValueError, KeyError, TypeError):
                said = Message("vitam-search-unreadable", "{url} did not answer as VITAM does.", url=answer.url)
                raise Unavailable(sentences(said, CHECK_THE_ADDRESS)) from None

    def fetch_object(self, unit: str, version: str, write: Callable[[bytes], object]) -> bool:
        """Stream an object, such as the BinaryMaster_1 of a unit. False if VITAM has no such object."""
        usage, _, number = version.partition("_")
        headers = self._contract() | {"Accept": _BYTES, "X-Qualifier": usage, "X-Version": number}
        with self._request("GET", f"{self._access}/units/{quote(unit, safe='')}/objects", headers) as answer:
            if answer.status_code == 460:
                raise OnTape(
                    Message(
                        "vitam-object-on-tape",
                        "VITAM has it on tape. Ask its operator to recall the {version} of the unit {unit}.",
                        version=version,
                        unit=unit,
                    )
                )
            _require(
                answer,
                Message(
                    "vitam-right-to-objects", "units:id:objects:read:binary, and that vitam.access_contract allows it"
                ),
                200,
                404,
            )
            for block in answer.iter_content(BLOCK) if answer.status_code == 200 else ():
                write(block)
            return answer.status_code == 200

    def _contract(self) -> dict[str, str]:
        if not self.settings.access_contract:
            raise NotPermitted(
                Message(
                    "vitam-access-contract-not-set",
                    "VITAM answers that only under an access contract. Set vitam.access_contract.",
                )
            )
        return {"X-Access-Contract-Id": self.settings.access_contract}

    def _save(self, operation: str, document: str, right: str, target: Path) -> bool:
        url = f"{self._ingests}/ingests/{quote(operation, safe='')}/{document}"
        with self._request("GET", url, {"Accept": _BYTES}) as answer:
            _require(answer, right, 200, 404)
            if answer.status_code == 200:
                with target.open("wb") as stream:
                    stream.writelines(answer.iter_content(BLOCK))
            return answer.status_code == 200

    @contextmanager
    def _request(
        self, method: str, url: str, headers: Mapping[str, str] | None = None, **body: Any
    ) -> Iterator[requests.Response]:
        timeout = self.settings.timeout
        try:
            with self._session.request(
                method,
                url,
                headers=headers,
                # requests applies the first time-out to the upload too.
                timeout=(timeout if "data" in body else min(timeout, _CONNECT_TIMEOUT), timeout),
                verify=str(self.settings.ca_file) if self.settings.ca_file else True,
                allow_redirects=False,
                stream=True,
                **body,
            ) as answer:
                yield answer
                for _ in () if answer.raw.closed else answer.iter_content(BLOCK):
                    pass  # Read to its end, so that the connection serves again.
        except requests.RequestException as error:
            raise Unavailable(explain_silence(url, error)) from None


def _require(answer: requests.Response, right: str, *expected: int) -> None:
    if answer.status_code not in expected:
        raise (NotPermitted if answer.status_code in (401, 403) else Unavailable)(explain_refusal(answer, right))
