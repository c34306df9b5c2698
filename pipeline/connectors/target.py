"""The one interface to a replica target, whatever its kind. Every call has a deadline.

A key is a path with `/` between its parts. A target that cannot be reached or used raises `Unavailable`.
"""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Self, cast

from pipeline.connectors.child import Broken, Child, Silent
from pipeline.connectors.driver import Absent, BadKey, Cold, Conflict, Content, Listed, SourceDiffers, Verdict
from pipeline.errors import Unavailable
from pipeline.settings.replicas import ReplicaSettings

__all__ = ["Absent", "BadKey", "Cold", "Conflict", "Content", "Listed", "SourceDiffers", "Target", "Verdict"]
_DRIVERS = {"irods": "irods:IrodsDriver"}
_CHECK_SECONDS = 15


class Target:
    """Use it in a `with` block, from one thread. It connects at the first call."""

    def __init__(self, name: str, settings: ReplicaSettings) -> None:
        self.name, self.settings = name, settings
        self.fell_silent = False
        """Whether a call has missed its deadline."""
        self._child: Child | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if self._child:
            self._child.release()
            self._child = None

    def check(self, seconds: float = _CHECK_SECONDS) -> str:
        """Reach the target, and say what answers."""
        return str(self._call("check", seconds=min(seconds, self.settings.timeout)))

    def put(
        self, key: str, source: Path, content: Content, labels: Mapping[str, str] | None = None, replace: bool = False
    ) -> bool:
        """Make the key hold this file, verified at the far end. False if it did already, so that nothing was sent.

        Other bytes are never overwritten: they raise `Conflict`, or with `replace` are set aside.
        """
        return bool(self._call("put", _checked(key), source.absolute(), content, dict(labels or {}), replace))

    def verify(self, key: str, content: Content) -> Verdict:
        """Have every byte read, here or by the server. A stored checksum alone never counts."""
        return cast(Verdict, self._call("verify", _checked(key), content))

    def digest(self, key: str, algorithms: Iterable[str]) -> dict[str, str]:
        """Read every byte, for digests such as `sha1`. Like `read` and `download`, raises `Absent` or `Cold`."""
        return dict(self._call("digest", _checked(key), list(algorithms)))

    def read(self, key: str, start: int = 0, length: int | None = None) -> bytes:
        """A range of bytes, in memory; fewer where it passes the end."""
        return b"" if length == 0 else bytes(self._call("read", _checked(key), start, length))

    def download(self, key: str, file: Path) -> Content:
        """Write to a local file, unsynced, and return what was read. After an error the file is worthless."""
        return cast(Content, self._call("download", _checked(key), file.absolute()))

    def stat(self, key: str) -> Listed | None:
        return cast(Listed | None, self._call("stat", _checked(key)))

    def keys(self, folder: str = "") -> list[Listed]:
        """Everything below a folder, at any depth, in order; but no temporary name, and nothing set aside."""
        return list(self._call("keys", folder and _checked(folder.removesuffix("/"))))

    def labels(self, key: str) -> dict[str, str]:
        """The AVUs in iRODS, of a data object or a collection; the user metadata in S3."""
        return dict(self._call("labels", _checked(key)))

    def label(self, key: str, labels: Mapping[str, str]) -> None:
        """Set AVUs, each replacing those of its name. Only iRODS can."""
        self._call("label", _checked(key), dict(labels))

    def set_aside(self, key: str) -> str:
        """Move it into `.set-aside/`, and return its key there."""
        return str(self._call("set_aside", _checked(key)))

    def delete(self, key: str) -> None:
        """For good. A key that is not there is no error."""
        self._call("delete", _checked(key))

    def _call(self, method: str, *arguments: object, seconds: float | None = None) -> Any:
        try:
            if self._child is None or not self._child.alive:
                self._child = Child.running(f"{__package__}.{_DRIVERS[self.settings.kind]}", self.settings)
            return self._child.call(method, arguments, seconds or self.settings.timeout, self.settings.min_speed)
        except Broken as error:
            self.fell_silent |= isinstance(error, Silent)
            self.close()  # A session that has seen an error cannot be trusted.
            raise Unavailable(f"{self.name}: {error}") from None
        except Unavailable as error:
            raise type(error)(f"{self.name}: {error}") from None


class IrodsTarget(Target):
    """What only iRODS has: collections, which may be empty."""

    def folders(self, folder: str = "") -> list[Listed]:
        """The collections below a folder, at any depth, in order."""
        return list(self._call("folders", folder and _checked(folder)))

    def delete_folder(self, folder: str) -> bool:
        """Delete a collection that holds no data object at any depth. False if it holds one, and so is kept."""
        return bool(self._call("delete_folder", _checked(folder)))


def _checked(key: str) -> str:
    if any(part in ("", ".", "..") for part in key.split("/")) or "\0" in key:
        raise BadKey(f"{key!r} is not a plain relative path.")
    try:
        key.encode()
    except UnicodeEncodeError:
        raise BadKey(f"{key!r} is not valid UTF-8. Rename the file.") from None
    return key
