"""Ways through a PDF's objects, which may be of the wrong type or go round in a circle."""

from collections.abc import Collection, Iterator
from decimal import Decimal
from typing import Any

import pikepdf
from pikepdf import Array, Dictionary, Stream

from pipeline.message import Message
from pipeline.processing.media import ToolFailed

Box = tuple[float, float, float, float]
"""Left, bottom, right and top."""
HIDDEN = 1 | 2 | 32
"""The flags Invisible, Hidden and NoView of an annotation."""
MEDIA = ("/Screen", "/Movie", "/Sound", "/RichMedia", "/3D")
_ACTIONS = ("/GoTo", "/GoToR", "/Thread", "/URI", "/SubmitForm")
_NAMED_ACTIONS = ("/NextPage", "/PrevPage", "/FirstPage", "/LastPage")


def open_pdf(path: str) -> pikepdf.Pdf:
    try:
        return pikepdf.open(path)
    except pikepdf.PasswordError:
        raise ToolFailed(Message("pdf-needs-password", "it needs a password")) from None


def entry(holder: Any, *keys: str) -> Any:
    """What lies at the end of these keys, or None."""
    for key in keys:
        holder = holder.get(key) if isinstance(holder, Dictionary | Stream) else None
    return holder


def word(holder: Any, *keys: str) -> str:
    """The name, with its slash, or the text at the end of these keys. Empty if there is neither."""
    value = entry(holder, *keys)
    try:
        return str(value) if isinstance(value, pikepdf.Name | pikepdf.String) else ""
    except UnicodeError:
        return str(value.unparse().decode("latin-1"))


def listed(value: Any) -> list[Any]:
    """The items of an array, or else the value alone."""
    return list(value) if isinstance(value, Array) else [] if value is None else [value]


def dictionaries(value: Any) -> list[Any]:
    return [item for item in listed(value) if isinstance(item, Dictionary)]


def descendants(first: Any, *keys: str) -> Iterator[Any]:
    """The dictionaries in `first`, and those that the keys lead to from them, each once."""
    waiting, seen = dictionaries(first), set()
    while waiting:
        node = waiting.pop()
        if not node.is_indirect or node.objgen not in seen:
            seen.add(node.objgen)
            waiting.extend(child for key in keys for child in dictionaries(node.get(key)))
            yield node


def inherited(field: Any, key: str) -> Any:
    """A value of a form field or, if it has none, of its nearest parent."""
    return next((node[key] for node in descendants(field, "/Parent") if key in node), None)


def numbers(value: Any) -> list[float]:
    return [float(item) for item in listed(value) if isinstance(item, int | float | Decimal)]


def box(value: Any) -> Box | None:
    if len(corners := numbers(value)) != 4:
        return None
    across, up = corners[::2], corners[1::2]
    return min(across), min(up), max(across), max(up)


def flags(annotation: Any) -> int:
    return int(next(iter(numbers(annotation.get("/F"))), 0))


def without_pictures(pdf: pikepdf.Pdf) -> Iterator[tuple[int, Any]]:
    """The comments and fields that each reader draws in its own way, each after the index of its page."""
    redraws_fields = entry(pdf.Root, "/AcroForm", "/NeedAppearances") is True
    for index, page in enumerate(pdf.pages):
        for annotation in dictionaries(page.obj.get("/Annots")):
            kind = word(annotation, "/Subtype")
            undrawn = entry(annotation, "/AP", "/N") is None or (redraws_fields and kind == "/Widget")
            if undrawn and kind not in ("/Link", "/Popup", "/FileAttachment", *MEDIA):
                yield index, annotation


def is_allowed(action: Any) -> bool:
    """Whether PDF/A allows this action, leaving aside those that follow it."""
    return word(action, "/S") in _ACTIONS or (word(action, "/S") == "/Named" and word(action, "/N") in _NAMED_ACTIONS)


def remove(holder: Any, *keys: str) -> None:
    if isinstance(holder, Dictionary | Stream):
        for key in keys:
            if key in holder:
                del holder[key]


def keep_only(holder: Any, keys: Collection[str]) -> None:
    if isinstance(holder, Dictionary):
        remove(holder, *(key for key in holder.keys() if key not in keys))


def layers(pdf: pikepdf.Pdf) -> list[Any]:
    """The layers that a reader can choose among. One alone that is shown is no choice."""
    found = dictionaries(entry(pdf.Root, "/OCProperties", "/OCGs"))
    return found if len(found) > 1 or hidden_layers(pdf) else []


def hidden_layers(pdf: pikepdf.Pdf) -> set[tuple[int, int]]:
    """The object numbers of the layers that are off when the document is opened."""
    settings = entry(pdf.Root, "/OCProperties", "/D")
    if word(settings, "/BaseState") == "/OFF":
        every = {layer.objgen for layer in dictionaries(entry(pdf.Root, "/OCProperties", "/OCGs"))}
        return every - {layer.objgen for layer in dictionaries(entry(settings, "/ON"))}
    return {layer.objgen for layer in dictionaries(entry(settings, "/OFF"))}


def tags(pdf: pikepdf.Pdf) -> Iterator[Any]:
    """The elements of the structure tree."""
    return (node for node in descendants(entry(pdf.Root, "/StructTreeRoot", "/K"), "/K") if "/S" in node)
