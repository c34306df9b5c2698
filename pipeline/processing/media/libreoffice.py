"""Office files, with LibreOffice."""

import os
import shutil
import threading
from contextlib import suppress
from pathlib import Path

from pipeline.base import disk
from pipeline.message import Message
from pipeline.processing.media import MadeCopy, ToolFailed
from pipeline.processing.media.workspace import Workspace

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


def open_document(work: Workspace, target: str, size: int | None) -> MadeCopy:
    _convert(work, target)
    work.call("documents:open_odf", work.written(target))
    return MadeCopy("opened as an OpenDocument package; every part passes its CRC")


def pdf(work: Workspace, target: str, size: int | None) -> MadeCopy:
    _convert(work, target)
    work.call("documents:open_pdf", work.written(target))
    work.office_pdf = target
    return MadeCopy("opened with pypdf; it has pages")


def as_pdf(work: Workspace) -> str:
    """The name of a PDF of it: the access copy, if that is one."""
    if work.office_pdf is None:
        pdf(work, "pages.pdf", None)
    return str(work.office_pdf)


def _convert(work: Workspace, target: str) -> None:
    # A copy, not a link: LibreOffice looks for other files, and leaves its own, beside the real one.
    source, extension = f"document{work.extension}", target.rpartition(".")[2]
    if not (work.folder / source).exists():
        shutil.copyfile(work.source, work.folder / source)
    # Two instances cannot share a profile, and a new one costs a start of its own, so each thread keeps one.
    profile = work.batch.folder.parent / f"libreoffice-{threading.get_ident()}"
    if not profile.exists():
        _make_profile(work, profile)
    try:
        _run(work, profile, "--convert-to", extension, "--outdir", "out", source)
    except ToolFailed:
        disk.delete(profile)  # It may have been cut off while writing there.
        raise
    if not (made := work.folder / "out" / f"document.{extension}").exists():
        raise ToolFailed(
            Message(
                "office-not-converted",
                "LibreOffice cannot convert it: it is damaged, needs a password, or needs a part of LibreOffice that "
                "is not installed",
            )
        )
    made.rename(work.folder / target)


def _make_profile(work: Workspace, profile: Path) -> None:
    (profile / "user").mkdir(parents=True)
    items = "".join(_ITEM.format(*setting) for setting in _SETTINGS)
    (profile / "user/registrymodifications.xcu").write_text(
        f'<oor:items xmlns:oor="http://openoffice.org/2001/registry">{items}</oor:items>'
    )
    # LibreOffice fills the profile and restarts itself. In the sandbox that restart fails, on the socket left behind.
    with suppress(ToolFailed):
        _run(work, profile, "--terminate_after_init")


def _run(work: Workspace, profile: Path, *arguments: str) -> None:
    options = [f"-env:UserInstallation={profile.as_uri()}", "--headless", "--norestore", "--nolockcheck"]
    try:
        work.run("libreoffice", [*options, *arguments], [str(profile)])
    finally:
        if work.tools.settings.sandbox:
            _remove_dead_sockets()


def _remove_dead_sockets() -> None:
    """Remove the sockets that LibreOffice left. It cannot from inside the sandbox, and will not start beside one."""
    found = list(Path("/tmp").glob("OSL_PIPE_*SingleOfficeIPC_*"))
    with suppress(OSError):
        bound = Path("/proc/net/unix").read_bytes()
        for path in found:
            with suppress(OSError):
                if path.is_socket() and path.lstat().st_uid == os.getuid() and bytes(path) not in bound:
                    path.unlink()
