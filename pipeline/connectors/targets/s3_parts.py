"""A file as the parts of an upload to S3. Only the child process imports this."""

import base64
import hashlib
import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pipeline.base import disk
from pipeline.connectors.targets.driver import BLOCK, Allow, Content, read_blocks, source_differs


class Part(io.RawIOBase):
    """A stretch of a file, sent from the disk: a part may be gigabytes."""

    def __init__(self, source: Path, start: int, length: int, md5: bytes, allow: Allow) -> None:
        self._stream, self._start, self._length, self._md5, self._allow = source.open("rb"), start, length, md5, allow
        self._position = 0

    def arguments(self) -> dict[str, Any]:
        return {"Body": self, "ContentLength": self._length, "ContentMD5": base64.b64encode(self._md5).decode()}

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._length)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        self._stream.seek(self._start + self._position)
        size = self._stream.readinto(memoryview(buffer)[: max(0, self._length - self._position)])
        if self._position // disk.BLOCK != (self._position + size) // disk.BLOCK:
            self._allow(BLOCK)
        self._position += size
        return size

    def close(self) -> None:
        self._stream.close()
        super().close()


def parts_of(source: Path, content: Content, size: int, allow: Allow) -> Iterator[Part]:
    """The parts in order. After the last, it raises `SourceDiffers` unless they make up the content."""
    whole = hashlib.sha256()
    with source.open("rb") as stream:
        for start in range(0, content.size or 1, size):
            md5, length = hashlib.md5(usedforsecurity=False), min(size, content.size - start)
            for block in read_blocks(stream, length):
                md5.update(block)
                whole.update(block)
                allow(BLOCK)
            yield Part(source, start, length, md5.digest(), allow)
    if whole.hexdigest() != content.sha256:
        raise source_differs(source)
