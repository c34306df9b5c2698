"""Reads a container of any kind into a harvest, with the reader that suits it, and proves the result."""

import errno
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from pipeline.errors import MunimentError
from pipeline.formats.containers.disc_reader import read_disc
from pipeline.formats.containers.harvest import BreaksOff, Harvest, Unreadable
from pipeline.formats.containers.kinds import ContainerKind
from pipeline.formats.containers.streams import open_joined
from pipeline.formats.containers.tar_reader import read_tar
from pipeline.formats.containers.zip_reader import read_zip

Reader = Callable[[IO[bytes], Harvest], str]


def read_container(path: Path, kind: ContainerKind, harvest: Harvest, later: Sequence[Path] = ()) -> str:
    """Returns the name of the library that read it. `later` are the volumes that follow `path`, in their order.

    Every member then has the size and checksum that the container states. After `Unreadable`, the harvest is empty.
    """
    with _reading(harvest), open_joined([path, *later]) as stream:
        if kind == "rar":
            from pipeline.formats.containers.rar_reader import read_rar

            library = read_rar(stream, harvest, [path, *later])
        elif kind == "7z":
            from pipeline.formats.containers.seven_zip_reader import read_7z

            library = read_7z(stream, harvest)
        else:
            readers: dict[str, Reader] = {"zip": read_zip, "tar": read_tar, "iso": read_disc}
            library = readers[kind](stream, harvest)
        harvest.prove()
    return library


@contextmanager
def _reading(harvest: Harvest) -> Iterator[None]:
    """Turns the ways in which libraries trip over damaged bytes into `Unreadable`. A fault of our own disk stays."""
    try:
        yield
    except MunimentError:
        raise
    except Exception as error:
        harvest.discard()
        if isinstance(error, Unreadable) or (isinstance(error, OSError) and error.errno not in (None, errno.EINVAL)):
            raise
        cause = str(error)[:300] or type(error).__name__
        fault = BreaksOff if isinstance(error, EOFError) else Unreadable
        raise fault(f"is incomplete or damaged ({cause.rstrip('.')})") from None
