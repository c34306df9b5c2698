"""The PDF that Ghostscript is given: a page for each thing that is to be drawn again, and nothing else.

It has no bookmarks or links. A warm Ghostscript would remember those from one file to the next.
"""

from collections.abc import Callable
from typing import Any

import pikepdf
from pikepdf import Dictionary, Name

from pipeline.message import Message
from pipeline.processing.media import Unfaithful
from pipeline.processing.media.pdf.objects import Box, entry

Taker = Callable[[Any], None]
"""Puts a page that Ghostscript drew in its place. It gets a dictionary of the page's Contents, Resources and Group."""
DRAWING = ("/Contents", "/Resources", "/Group")


class Sheets:
    def __init__(self, original: pikepdf.Pdf) -> None:
        self.original, self._pdf = original, pikepdf.new()
        self._takers: list[Taker] = []
        self.afterwards: list[Callable[[], None]] = []
        """What is to be done once every page has been taken back."""
        if (layers := drawing_of(original.Root, ("/OCProperties",))).keys():
            self._pdf.Root.OCProperties = self._copied(layers).OCProperties

    def __len__(self) -> int:
        return len(self._takers)

    def add(self, paper: Box, entries: Dictionary, take: Taker) -> None:
        """Add a page with these entries, which are made of the original's objects."""
        page = self._copied(entries)
        page.Type, page.MediaBox = Name.Page, pikepdf.Array(paper)
        if "/Resources" not in page:
            page.Resources = Dictionary()
        self._pdf.pages.append(pikepdf.Page(page))
        self._takers.append(take)

    def save(self, path: str) -> None:
        with open(path, "wb") as stream:
            as_they_are = pikepdf.StreamDecodeLevel.none
            self._pdf.save(stream, compress_streams=False, stream_decode_level=as_they_are, static_id=True)

    def take_back(self, drawn: pikepdf.Pdf) -> None:
        """Put what Ghostscript drew into the original, which must be saved before `drawn` is closed."""
        if len(drawn.pages) != len(self):
            raise Unfaithful(
                Message(
                    "pdf-pages-not-drawn",
                    "Ghostscript drew {drawn:# page|# pages}, and was given {given}",
                    drawn=len(drawn.pages),
                    given=len(self),
                )
            )
        for page, take in zip(drawn.pages, self._takers, strict=True):
            take(self.original.copy_foreign(drawn.make_indirect(drawing_of(page.obj))))
        for finish in self.afterwards:
            finish()

    def as_form(self, drawn: Any, paper: Box) -> pikepdf.Stream:
        """A page that Ghostscript drew, as a form XObject. Ghostscript has moved its corner to the origin."""
        return self.original.make_stream(
            content_of(drawn),
            Subtype=Name.Form,
            Type=Name.XObject,
            BBox=[0, 0, paper[2] - paper[0], paper[3] - paper[1]],
            Resources=drawn.get("/Resources", Dictionary()),
        )

    def _copied(self, entries: Dictionary) -> Any:
        return self._pdf.copy_foreign(self.original.make_indirect(entries))


def drawing_of(holder: Any, keys: tuple[str, ...] = DRAWING) -> Dictionary:
    """A new dictionary with those of the keys that the holder has."""
    return Dictionary({key: value for key in keys if (value := entry(holder, key)) is not None})


def content_of(page: Any) -> bytes:
    contents = page.get("/Contents")
    parts = contents if isinstance(contents, pikepdf.Array) else [contents]
    return b"\n".join(part.read_bytes() for part in parts if isinstance(part, pikepdf.Stream))
