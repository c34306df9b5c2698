"""The antivirus."""

import tempfile
from collections.abc import Iterator

from pipeline.connectors.clamav import Clamd, ScanAnswer
from pipeline.errors import Unavailable
from pipeline.message import human_size
from pipeline.operations.doctor import Diagnosis
from pipeline.site import Site


def examine(site: Site) -> Iterator[Diagnosis]:
    if site.settings.antivirus.engine == "none":
        remedy = "Install clamav-daemon, and set antivirus.engine to clamd."
        yield Diagnosis("antivirus", "warning", f"There is none, so every package says 'not scanned'. {remedy}")
        return
    try:
        clamd = Clamd(site.settings.antivirus)
        # It lies where packages do, since what clamd may read depends on the file system.
        with tempfile.NamedTemporaryFile(dir=site.watched, prefix=".doctor-") as sample:
            sample.write(b"A harmless file, with which muniment doctor tries the antivirus.\n")
            sample.flush()
            passed = clamd.scan(sample.name)
            streamed = _streamed(clamd, sample.name)
    except Unavailable as error:
        yield Diagnosis("antivirus", "problem", str(error))
        return
    except OSError as error:
        cause = f"No test file could be written in {site.watched} ({error.strerror}), so no scan was tried."
        yield Diagnosis("antivirus", "problem", f"{cause} Run doctor as the daemon's user, or mend that folder.")
        return
    answers = f"{clamd.version} answers at {site.settings.antivirus.address}"
    if passed.result != "clean":
        remedy = "Ingest would fare no better. Look for the cause in clamd's log."
        yield Diagnosis(
            "antivirus", "problem", f"{answers}, but did not pass a harmless file: {passed.detail}. {remedy}"
        )
        return
    yield Diagnosis("antivirus", "ok", f"{answers}, and scanned a test file in watched/.")
    for warning in _warnings(clamd, streamed):
        yield Diagnosis("antivirus", "warning", warning)


def _streamed(clamd: Clamd, path: str) -> ScanAnswer:
    """Try the fallback too: clamd may take open files from this shell, and be refused those of the service."""
    try:
        return clamd.scan(path, as_stream=True)
    except Unavailable:
        return ScanAnswer("unscanned", "clamd gave no answer")


def _warnings(clamd: Clamd, streamed: ScanAnswer) -> Iterator[str]:
    limits = clamd.limits
    if streamed.result != "clean":
        yield (
            f"clamd does not scan a file that is sent as a stream: {streamed.detail}. The service needs that if "
            "AppArmor or SELinux keeps its open files from clamd. Check TemporaryDirectory in clamd.conf."
        )
    if clamd.refusal and limits.stream_size < limits.file_size:
        yield (
            f"clamd cannot take open files ({clamd.refusal}), so they are sent as streams, and any that is larger than "
            "its StreamMaxLength is recorded as not scanned. In clamd.conf, set that as high as MaxFileSize."
        )
    if not limits.reported:
        yield (
            f"clamd does not say when it skips a file, so files over {human_size(limits.file_size)} and most "
            "archives are recorded as not scanned. Set 'AlertExceedsMax yes' in clamd.conf, and restart clamd."
        )
