"""Proving a copy of an office file, whatever made it."""

from pipeline.message import Message
from pipeline.processing.media import NotComparable, Proof
from pipeline.processing.media.office import forms, libreoffice
from pipeline.processing.media.pdf.converters import page_thumbnail_prover
from pipeline.processing.media.workspace import Workspace

_OPEN_DOCUMENTS = ("odt", "ods", "odp", "odg")


def first_pages(work: Workspace) -> str:
    return work.remembered(forms.pdf_of)


def prove(work: Workspace, target: str) -> Proof:
    """Compare the copy with the workspace's source. Raises `Unfaithful` or `NotComparable`."""
    kind, has_libreoffice = target.rpartition(".")[2].lower(), bool(work.tools.path("libreoffice"))
    arguments = work.source, work.written(target), work.batch.folder.name
    fields = None
    if kind == "pdf":
        reading = work.remembered(forms.open_form_of).path if has_libreoffice else None
        fields = work.call("office.comparison:with_pdf", *arguments, reading)
    elif kind in _OPEN_DOCUMENTS:
        fields = work.call("office.comparison:with_opendocument", *arguments, None)
        if fields is None and has_libreoffice:
            second = libreoffice.convert(work, work.remembered(forms.source_of).name, kind, f"second-reading.{kind}")
            work.call("office.saved_values:remove_our_traces", second)
            fields = work.call("office.comparison:with_opendocument", *arguments, second)
    elif kind == "jpg" and has_libreoffice:
        return page_thumbnail_prover(first_pages)(work, target)
    if fields is None:
        raise NotComparable(Message("copy-not-a-document", "Muniment cannot read the text of both"))
    return Proof(*fields)
