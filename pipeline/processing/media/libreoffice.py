"""Office files, with LibreOffice."""

import os
import shutil
import threading
from contextlib import suppress
from pathlib import Path

from pipeline.base import disk
from pipeline.processing.media import ToolFailed
from pipeline.processing.media.job import Job, Made

# No macros, and nothing that a document links to. The sandbox holds even where LibreOffice disregards these.
_SETTINGS = (
    ("Office.Common/Security/Scripting", "DisableMacrosExecution", "true"),
    ("Office.Common/Security/Scripting", "DisableActiveContent", "true"),
    ("Office.Common/Security/Scripting", "MacroSecurityLevel", "3"),
    ("Office.Common/Security/Scripting", "BlockUntrustedRefererLinks", "true"),
    ("Office.Common/Misc", "UseLocking", "false"),
    ("Office.Writer/Content/Update", "Link", "2"),
    ("Office.Calc/Content/Update", "Link", "1"),
)
_ITEM = '<item oor:path="/org.openoffice.{}"><prop oor:name="{}" oor:op="fuse"><value>{}</value></prop></item>'


def open_document(job: Job, target: str, size: int | None) -> Made:
    _convert(job, target)
    job.call("documents:open_odf", job.written(target))
    return Made("opened as an OpenDocument package; every part passes its CRC")


def pdf(job: Job, target: str, size: int | None) -> Made:
    _convert(job, target)
    job.call("documents:open_pdf", job.written(target))
    job.shared["office pdf"] = target
    return Made("opened with pypdf; it has pages")


def as_pdf(job: Job) -> str:
    """The name of a PDF of it: the access copy, if that is one."""
    if "office pdf" not in job.shared:
        pdf(job, "pages.pdf", None)
    return str(job.shared["office pdf"])


def _convert(job: Job, target: str) -> None:
    # A copy, not a link: LibreOffice looks for other files, and leaves its own, beside the real one.
    source, extension = f"document{job.extension}", target.rpartition(".")[2]
    if not (job.folder / source).exists():
        shutil.copyfile(job.source, job.folder / source)
    # Two instances cannot share a profile, and a new one costs a start of its own, so each thread keeps one.
    profile = job.folder.parent / f"libreoffice-{threading.get_ident()}"
    if not profile.exists():
        _make_profile(job, profile)
    try:
        _run(job, profile, "--convert-to", extension, "--outdir", "out", source)
    except ToolFailed:
        disk.delete(profile)  # It may have been cut off while writing there.
        raise
    if not (made := job.folder / "out" / f"document.{extension}").exists():
        causes = "it is damaged, needs a password, or needs a part of LibreOffice that is not installed"
        raise ToolFailed(f"LibreOffice cannot convert it: {causes}")
    made.rename(job.folder / target)


def _make_profile(job: Job, profile: Path) -> None:
    (profile / "user").mkdir(parents=True)
    items = "".join(_ITEM.format(*setting) for setting in _SETTINGS)
    (profile / "user/registrymodifications.xcu").write_text(
        f'<oor:items xmlns:oor="http://openoffice.org/2001/registry">{items}</oor:items>'
    )
    # LibreOffice fills the profile and restarts itself. In the sandbox that restart fails, on the socket left behind.
    with suppress(ToolFailed):
        _run(job, profile, "--terminate_after_init")


def _run(job: Job, profile: Path, *arguments: str) -> None:
    options = [f"-env:UserInstallation={profile.as_uri()}", "--headless", "--norestore", "--nolockcheck"]
    try:
        job.run("libreoffice", [*options, *arguments], [str(profile)])
    finally:
        if job.tools.settings.sandbox:
            _remove_dead_sockets()


def _remove_dead_sockets() -> None:
    """LibreOffice cannot remove its own from inside the sandbox, and will not start while the last one is there."""
    found = list(Path("/tmp").glob("OSL_PIPE_*SingleOfficeIPC_*"))
    with suppress(OSError):
        bound = Path("/proc/net/unix").read_bytes()
        for path in found:
            with suppress(OSError):
                if path.is_socket() and path.lstat().st_uid == os.getuid() and bytes(path) not in bound:
                    path.unlink()
