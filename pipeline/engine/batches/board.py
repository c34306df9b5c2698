"""The folder through which batches change hands: `.muniment/batches/<step id>/` in the package.

    board.<token>/                  one run of the step by one holder
        basis.json                  what every batch is told
        <batch>.open, <batch>.own   a batch that any worker may take, or the holder alone
        <batch>.<token>/            a claim: the batch, and the folders in which it is being worked on
    done.<token>.<batch>/           a claim that was finished

Nothing here makes a missing parent folder, and no file stays open. So once a claim or its board has been renamed, or
the package has moved on, whoever still works on it can write nothing that will be read.
"""

import json
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, Self, TypedDict

from pipeline.base import disk
from pipeline.message import StoredMessage, restore_messages, store_messages
from pipeline.model.file import PRIVATE

BATCHES = f"{PRIVATE}/batches"
OPEN, OWN = "open", "own"
_STORED_MESSAGE = StoredMessage.__required_keys__


class BatchFile(TypedDict):
    """A batch as it lies on the board. The lists have an item for each task."""

    keys: list[str]
    paths: list[str]
    given: list[Any]
    tools: list[str]


def to_json(value: Any) -> str:
    """A value as JSON, in which each message keeps its code."""
    return json.dumps(store_messages(value))


def from_json(text: str | bytes) -> Any:
    return json.loads(text, object_hook=lambda item: restore_messages(item) if item.keys() == _STORED_MESSAGE else item)


def new_token() -> str:
    return os.urandom(4).hex()


def step_folder(package_folder: Path, step: str) -> Path:
    return package_folder / BATCHES / step


def discard(folder: Path) -> None:
    """Take a folder from whoever may be writing in it, and delete as much of it as they allow."""
    gone = folder.with_name(f"gone.{new_token()}")
    with suppress(FileNotFoundError, NotADirectoryError):
        folder.rename(gone)
        with suppress(OSError):
            disk.delete(gone)


class Claim(NamedTuple):
    """One worker's hold on one batch."""

    folder: Path

    @property
    def batch(self) -> str:
        return self.folder.name.partition(".")[0]

    def read(self) -> BatchFile:
        batch: BatchFile = from_json((self.folder / "batch.json").read_bytes())
        return batch

    def note(self, name: str, text: str) -> None:
        """Leave the holder a note, whole. Raises FileNotFoundError if the claim has been taken away."""
        (self.folder / f"{name}.new").write_text(text)
        (self.folder / f"{name}.new").replace(self.folder / name)

    def noted(self, name: str) -> str:
        """The text of a note. Empty if there is none."""
        try:
            return (self.folder / name).read_text()
        except OSError:
            return ""


class Board(NamedTuple):
    folder: Path

    @classmethod
    def create(cls, of_step: Path, basis: str) -> Self:
        folder = of_step / f"board.{new_token()}"
        for needed in (of_step.parent, of_step, folder):
            needed.mkdir(exist_ok=True)
        (folder / "basis.json").write_text(basis)
        return cls(folder)

    @classmethod
    def all_in(cls, of_step: Path) -> list[Self]:
        return [cls(folder) for folder in of_step.glob("board.*")]

    @property
    def token(self) -> str:
        return self.folder.name.partition(".")[2]

    def basis(self) -> Any:
        return from_json((self.folder / "basis.json").read_bytes())

    def put(self, batch: str, content: BatchFile, for_whom: str) -> None:
        text = json.dumps(content | {"given": store_messages(content["given"])})
        (self.folder / "new").write_text(text)
        (self.folder / "new").replace(self.folder / f"{batch}.{for_whom}")

    def open_batches(self) -> list[str]:
        """The batches that any worker may take, in the order in which to start them."""
        return sorted(name.partition(".")[0] for name in os.listdir(self.folder) if name.endswith(f".{OPEN}"))

    def take(self, batch: str, for_whom: str) -> Claim | None:
        """Claim a batch. None if another worker has been quicker."""
        (folder := self.folder / f"{batch}.{new_token()}").mkdir()
        try:
            (self.folder / f"{batch}.{for_whom}").rename(folder / "batch.json")
        except FileNotFoundError:
            if not (folder / "batch.json").exists():  # NFS may report this of a rename that it did carry out.
                with suppress(OSError):
                    folder.rmdir()
                return None
        return Claim(folder)

    def take_away(self, claim: Claim) -> bool:
        """End a helper's claim. False if it had no batch: it was finished just now, or never got one."""
        gone = self.folder / f"gone.{new_token()}"
        try:
            claim.folder.rename(gone)
        except FileNotFoundError:
            return False
        had_a_batch = (gone / "batch.json").exists()
        discard(gone)
        return had_a_batch

    def claims(self) -> Iterator[Claim]:
        with os.scandir(self.folder) as entries:
            folders = [Path(entry.path) for entry in entries if entry.is_dir(follow_symlinks=False)]
        return (Claim(folder) for folder in folders if not folder.name.startswith("gone."))

    def done_folder(self, batch: str) -> Path:
        return self.folder.with_name(f"done.{self.token}.{batch}")

    def done_batches(self) -> list[str]:
        prefix = self.done_folder("").name
        return [name.removeprefix(prefix) for name in os.listdir(self.folder.parent) if name.startswith(prefix)]
