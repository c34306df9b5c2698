"""Running Ghostscript: kept warm for the sheets that Muniment wrote, and in a process of its own for anything else."""

import os
from contextlib import closing, suppress
from pathlib import Path

from pipeline.base import disk
from pipeline.base.ids import new_id
from pipeline.connectors.programs import WarmProgram
from pipeline.message import Message
from pipeline.processing.media import ToolFailed
from pipeline.processing.media.workspace import Batch, Workspace

_SAFE = ("-dSAFER", "-dNOPAUSE")
_WITHOUT_LOSS = (
    *("-sDEVICE=pdfwrite", "-dAutoRotatePages=/None"),
    *(f"-dAutoFilter{kind}Images=false" for kind in ("Color", "Gray")),
    *(f"-d{kind}ImageFilter=/FlateEncode" for kind in ("Color", "Gray")),
)
_PDFA = (
    *("-q", *_SAFE, *_WITHOUT_LOSS, "-dPDFA=2", "-dPDFACompatibilityPolicy=1", "-sColorConversionStrategy=RGB"),
    *("-dPreserveAnnots=false", "-dPrinted=false"),
)
_WHOLE_FILE = (*_SAFE, "-dBATCH", "-dEPSCrop")
_REQUEST = (
    "{{ save << /OutputFile <{target}> >> setpagedevice <{source}> (r) file runpdf "
    "<< /OutputFile (/dev/null) >> setpagedevice restore }} stopped "
    "{{ (\\n{token} failed) }} {{ (\\n{token} done) }} ifelse = flush\n"
)
_GAVE_UP_PDFA = "reverting to normal"
_START_SECONDS = 60
_MOST_REMEMBERED, _LARGEST_REMEMBERED = 32, 128 << 10


class _Warm:
    """One Ghostscript for the files of a batch. After any trouble it is ended, and the next file gets a new one."""

    def __init__(self, batch: Batch) -> None:
        self._batch = batch
        self._program: WarmProgram | None = None
        self._takes_requests = True
        self.drawn: dict[bytes, bytes] = {}
        """What it made of small sheets, by their bytes. The files that one system writes often have the same fonts."""

    def draw(self, source: Path, target: Path, timeout: float) -> bool:
        """Return whether it drew the file and kept to PDF/A."""
        if not (program := self._running(timeout)):
            return False
        token = new_id()
        request = _REQUEST.format(source=_as_string(source), target=_as_string(target), token=token)
        finished = program.ask(request, f"{token} (done|failed)", timeout)
        if finished.status is None:
            raise ToolFailed(
                Message(
                    "converter-timed-out",
                    "{title} took longer than {timeout:g} seconds",
                    title="Ghostscript",
                    timeout=timeout,
                )
            )
        if f"{token} done" in finished.output and _GAVE_UP_PDFA not in finished.output and target.exists():
            return True
        program.end()
        return False

    def close(self) -> None:
        if self._program:
            self._program.end()

    def _running(self, timeout: float) -> WarmProgram | None:
        """None if the site's program takes no requests, as a script around Ghostscript may not."""
        if self._takes_requests and (self._program is None or self._program.ended):
            folder, tools = self._batch.folder, self._batch.tools
            options = ["-dNOPROMPT", f"--permit-file-all={folder}/*", f"-sOutputFile={os.devnull}"]
            self._takes_requests = False
            with suppress(OSError):
                self._program = WarmProgram([str(tools.path("ghostscript")), *_PDFA, *options], folder, tools.settings)
                greeting = self._program.ask("(ready) = flush\n", "ready", min(timeout, _START_SECONDS))
                self._takes_requests = greeting.status == 0
        return self._program if self._takes_requests else None


def _keep_warm(batch: Batch) -> closing[_Warm]:
    return closing(_Warm(batch))


def _as_string(path: Path) -> str:
    return os.fsencode(path).hex()


def _bytes_if_few(path: str) -> bytes:
    return Path(path).read_bytes() if os.path.getsize(path) <= _LARGEST_REMEMBERED else b""


def draw_sheets(work: Workspace, sheets: str, target: str) -> bool:
    """Draw the sheets again, and return whether Ghostscript kept to PDF/A."""
    disk.delete(work.folder / target)
    warm, given = work.batch.kept(_keep_warm), _bytes_if_few(work.written(sheets))
    if given in warm.drawn:
        (work.folder / target).write_bytes(warm.drawn[given])
        return True
    if warm.draw(work.folder / sheets, work.folder / target, work.timeout):
        if given and len(warm.drawn) < _MOST_REMEMBERED and (drawn := _bytes_if_few(work.written(target))):
            warm.drawn[given] = drawn
        return True
    finished = work.run("ghostscript", [*_PDFA, "-dBATCH", "-o", target, sheets])
    return _GAVE_UP_PDFA not in finished.output + finished.errors


def distil(work: Workspace) -> str:
    """The path of a plain PDF of the source. PostScript is a program, so it shares its process with no other file."""
    work.run("ghostscript", [*_WHOLE_FILE, *_WITHOUT_LOSS, "-o", "distilled.pdf", work.input])
    return work.written("distilled.pdf")


def print_pages(work: Workspace, dots_per_inch: float) -> list[str]:
    """The paths of pictures of the source's pages, which Ghostscript draws straight from it into a new folder."""
    disk.delete(folder := work.folder / "printed")
    folder.mkdir()
    options = ["-sDEVICE=png16m", f"-r{dots_per_inch:.3f}", "-dTextAlphaBits=4", "-dUseCropBox"]
    work.run("ghostscript", [*_WHOLE_FILE, *options, "-o", "printed/%08d.png", work.input])
    if not (pictures := sorted(os.listdir(folder))):
        raise ToolFailed(Message("postscript-without-pages", "it draws no page"))
    return [work.written(f"printed/{picture}") for picture in pictures]
