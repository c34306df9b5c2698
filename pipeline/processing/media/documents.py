"""Opening the documents that converters made. This module runs in the child process of `libraries`."""

import zipfile

import pypdf

from pipeline.message import Message
from pipeline.processing.media import ToolFailed, as_clause


def open_pdf(path: str) -> dict[str, object]:
    with open(path, "rb") as stream:
        try:
            reader = pypdf.PdfReader(stream, strict=True)
            pages = len(reader.pages)
        except pypdf.errors.PyPdfError as error:
            raise ToolFailed(
                Message("pdf-copy-unreadable", "the copy cannot be opened: {cause}", cause=as_clause(str(error)))
            ) from None
        if not pages:
            raise ToolFailed(Message("pdf-copy-without-pages", "the copy has no pages"))
        xmp = reader.root_object.get("/Metadata")
        declared = xmp is not None and b"pdfaid:part" in xmp.get_object().get_data()
        return {"pages": pages, "pdfa": declared and "/OutputIntents" in reader.root_object}


def count_pages(path: str) -> int | None:
    """The number of pages of an original. None for PostScript, and for a PDF that only Ghostscript may mend."""
    with open(path, "rb") as stream:
        if b"%PDF-" not in stream.read(1024):
            return None
        try:
            reader = pypdf.PdfReader(stream)
            if not reader.is_encrypted or reader.decrypt(""):
                return len(reader.pages)
        except Exception:
            return None
    raise ToolFailed(Message("pdf-needs-password", "it needs a password"))


def open_odf(path: str) -> None:
    try:
        with zipfile.ZipFile(path) as archive:
            whole = archive.testzip() is None and archive.getinfo("content.xml").file_size
            if whole and archive.read("mimetype").startswith(b"application/vnd.oasis.opendocument."):
                return
    except (zipfile.BadZipFile, KeyError):
        pass
    raise ToolFailed(Message("odf-copy-unreadable", "the copy cannot be opened as OpenDocument"))


def srgb_profile() -> str:
    from PIL import ImageCms

    return ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes().hex()
