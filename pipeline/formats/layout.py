"""The folders of a package, and where the top-level entries of a deposit belong among them."""

from collections.abc import Iterable

from pipeline.base.names import NamePool
from pipeline.message import Message
from pipeline.model.file import File

DOCUMENTATION = "metadata/submissionDocumentation"
RESERVED = ("objects", "metadata", "logs")
FOLDERS = (*RESERVED, DOCUMENTATION, "logs/fileMeta")


def placements(entries: Iterable[File], root: str = "") -> dict[str, str]:
    """Where each child of the folder `root` belongs: a reserved folder at the top, all else in `objects/`."""
    prefix = f"{root}/" if root else ""
    inside = [
        entry for entry in entries if entry.path.startswith(prefix) and entry.path.count("/") <= prefix.count("/") + 1
    ]
    children = [entry for entry in inside if entry.path == prefix + entry.name]
    places: dict[str, str] = {}
    for reserved in RESERVED:
        spellings = [entry.path for entry in children if entry.kind == "folder" and entry.name.lower() == reserved]
        if spellings:
            places[prefix + reserved if prefix + reserved in spellings else spellings[0]] = reserved
    objects = next((path for path, place in places.items() if place == "objects"), None)
    names = NamePool(entry.name for entry in inside if entry.path == f"{objects}/{entry.name}")
    for entry in children:
        if entry.path not in places and entry.origin != "generated":
            places[entry.path] = f"objects/{names.claim(entry.name)}"
    return {path: place for path, place in places.items() if path != place}


def use_of(path: str) -> str:
    """The METS file group of what a person put at this path of a structured package."""
    if path.lower().startswith(f"{DOCUMENTATION.lower()}/"):
        return "submissionDocumentation"
    return "metadata" if path.startswith(("metadata/", "logs/")) else "original"


def left_out(path: str, target: str | None) -> tuple[str, Message]:
    """The reason to record, and the warning, for a link to `target`, or without one for a pipe or a device."""
    if target is None:
        return "It was a pipe, socket or device, and was not followed.", Message(
            "special-file-left-out",
            "{path} is a pipe, socket or device. It was recorded and left out; deposit the file itself to keep it.",
            path=path,
        )
    return f"It was a link to {target}, and was not followed.", Message(
        "link-left-out",
        "{path} is a link to {target}. It was recorded and left out; deposit the file itself to keep it.",
        path=path,
        target=target,
    )
