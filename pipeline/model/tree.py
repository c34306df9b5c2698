"""Walking an inventory as a tree, without recursion: a deposit may be deeper than Python's stack."""

from collections.abc import Iterable, Iterator

from pipeline.model.file import File


def nested(entries: Iterable[File]) -> Iterator[File | None]:
    """The entries in tree order. A folder is followed by its contents, and then by None."""
    open_folders: list[str] = []
    for entry in sorted(entries, key=lambda entry: entry.path.replace("/", "\0")):
        while open_folders and not entry.path.startswith(open_folders[-1]):
            open_folders.pop()
            yield None
        yield entry
        if entry.kind == "folder":
            open_folders.append(f"{entry.path}/")
    yield from (None for _ in open_folders)


def ancestors(path: str) -> Iterator[str]:
    """The folders above a relative path, nearest first."""
    while path := path.rpartition("/")[0]:
        yield path
