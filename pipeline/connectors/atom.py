"""AtoM's SWORD plugin: it is told of a DIP folder that lies in its deposit directory, and queues a job to load it."""

from pathlib import Path
from urllib.parse import quote, urlsplit

import requests
from urllib3.exceptions import MaxRetryError

from pipeline.connectors.programs import run_program
from pipeline.errors import Failure, Unavailable
from pipeline.message import Message
from pipeline.settings.atom import AtomSettings

PACKAGING = "http://purl.org/net/sword-types/METSArchivematicaDIP"
_LOGIN = Message(
    "atom-login-refused", "AtoM refuses the login. Mend atom.email, which must be an e-mail address, and atom.password."
)
_REFUSALS = {
    401: _LOGIN,
    403: Message(
        "atom-user-without-right",
        "AtoM's user may not create descriptions. Give it that right, or name another in atom.email.",
    ),
    500: Message("atom-server-error", "AtoM answered with an error. Check that its job worker runs, and read its log."),
}


class DepositUnconfirmed(Exception):
    """AtoM may or may not have queued the DIP."""


class Atom:
    def __init__(self, settings: AtomSettings) -> None:
        self._settings = settings

    def check(self) -> None:
        """Try the plugin and the login. Raises `Unavailable` if either fails."""
        try:
            answer = self._request("GET", "servicedocument")
        except requests.RequestException as error:
            raise self._unreachable(error) from error
        if answer.status_code == 404 or (answer.status_code == 200 and PACKAGING not in answer.text):
            raise Unavailable(
                Message(
                    "atom-without-sword",
                    "{url} offers no SWORD. Check atom.url, and turn qtSwordPlugin on.",
                    url=self._settings.url,
                )
            )
        if answer.status_code != 200:
            raise self._refusal(answer)

    def deposit(self, folder: str, slug: str) -> None:
        """Have AtoM queue the DIP in this folder, under the description with this slug.

        After `Unavailable` or `Failure` nothing was queued, so it is safe to try again.
        After `DepositUnconfirmed` it is not.
        """
        headers = {"X-Packaging": PACKAGING, "Content-Location": f"file:///{folder}", "Content-Type": "application/zip"}
        try:
            answer = self._request("POST", f"deposit/{quote(slug, safe='')}", headers)
        except requests.RequestException as error:
            if error.args and isinstance(error.args[0], MaxRetryError):  # No connection was made.
                raise self._unreachable(error) from error
            raise DepositUnconfirmed(type(error).__name__) from error
        status, goes_to = answer.status_code, urlsplit(answer.headers.get("Location", "")).path
        # PHP turns AtoM's 202 into a 302 that leads to the description. Any other redirection is not AtoM's.
        if status in (200, 201, 202) or (status == 302 and "/sword/" not in goes_to and not goes_to.endswith("/login")):
            return
        if status in (502, 504):
            raise DepositUnconfirmed(Message("atom-proxy-answered", "a proxy answered {status}", status=status))
        if status == 404:
            raise Failure(
                "atom-refused",
                Message("atom-slug-unknown", "AtoM has no description with the slug '{slug}'.", slug=slug),
            )
        raise self._refusal(answer)

    def rsync(self, dip: Path) -> None:
        target = f"{str(self._settings.rsync_target).rstrip('/')}/"
        arguments = ["rsync", "--recursive", "--perms", "--chmod=D2775,F664", "--delete", "--timeout=600", "--"]
        try:
            done = run_program([*arguments, str(dip), target], None, env={"SSH_ASKPASS_REQUIRE": "never"})
        except FileNotFoundError:
            raise Unavailable(
                Message("atom-rsync-missing", "atom.rsync_target needs rsync, which is not installed. Install it.")
            ) from None
        if done.status:
            raise Unavailable(
                Message(
                    "atom-rsync-failed",
                    "rsync could not copy the DIP to {target}: {said}",
                    target=target,
                    said=" ".join(done.last_lines(3)),
                )
            )

    def _request(self, method: str, path: str, headers: dict[str, str] | None = None) -> requests.Response:
        settings = self._settings
        password = settings.password.get_secret_value() if settings.password else ""
        if settings.ca_file and not settings.ca_file.exists():
            raise Unavailable(
                Message("atom-ca-file-missing", "There is no {path}. Mend atom.ca_file.", path=settings.ca_file)
            )
        return requests.request(
            method,
            f"{settings.url}/sword/{path}",
            headers=headers,
            auth=requests.auth.HTTPBasicAuth(str(settings.email).encode(), password.encode()),
            timeout=settings.timeout,
            allow_redirects=False,
            verify=str(settings.ca_file) if settings.ca_file else True,
        )

    def _unreachable(self, error: requests.RequestException) -> Unavailable:
        cause = getattr(error.args[0], "reason", error) if error.args else error
        return Unavailable(
            Message(
                "atom-unreachable",
                "AtoM does not answer at {url}. Start it, or mend atom.url. Cause: {cause}",
                url=self._settings.url,
                cause=cause,
            )
        )

    @staticmethod
    def _refusal(answer: requests.Response) -> Unavailable:
        if answer.is_redirect:
            return Unavailable(
                Message(
                    "atom-redirects",
                    "AtoM's address redirects to {location}. Mend atom.url or the login.",
                    location=answer.headers["Location"],
                )
            )
        return Unavailable(
            _REFUSALS.get(answer.status_code)
            or Message("atom-answered", "AtoM answered {status}. Read its log.", status=answer.status_code)
        )
