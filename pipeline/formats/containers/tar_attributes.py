"""What a tar's pax headers hold besides names, dates and rights: comments and extended attributes."""

import base64
import os
import re
from collections import Counter
from collections.abc import Mapping
from urllib.parse import unquote

from pipeline.base.text import counted
from pipeline.formats.containers.arranging import EMPTY_FORK_SIZE
from pipeline.formats.containers.contents import LONGEST_COMMENTS, ContainerContents
from pipeline.formats.containers.faults import attachment_of
from pipeline.message import Message, some_of

_LONGEST_VALUE = 2048
_RESOURCE_FORK = "com.apple.ResourceFork"
_PLAIN, _IN_BASE64 = "SCHILY.xattr.", "LIBARCHIVE.xattr."
_FILE_SYSTEM_FIELD = re.compile(
    r"path|linkpath|size|[amc]time|[ug]id|[ug]name|(hdr)?charset|GNU\.(sparse\..*|dumpdir)|RHT\.security\.selinux"
    r"|SCHILY\.(?!xattr\.).*|LIBARCHIVE\.(creationtime|symlinktype)|MSWINDOWS\.(fileattr|rawsd)"
)
# Systems put these on files by themselves, often on every file.
_SYSTEM_ATTRIBUTE = re.compile(
    r"com\.apple\.(provenance|quarantine|macl|lastuseddate#PS|TextEncoding|metadata:kMDLabel_\w+)"
    r"|(user\.)?com\.dropbox\.(attrs|attributes)|security\.selinux|system\.(posix_acl_\w+|nfs4_acl)|user\.DOSATTRIB"
)


class Attributes:
    """Gathers the attributes and comments of a tar.

    Small values become comments, which an event records. A large one, or a resource fork, is left inside.
    """

    def __init__(self, contents: ContainerContents) -> None:
        self._contents = contents
        self._of_the_tar: dict[str, str] = {}
        self._by_the_system: Counter[str] = Counter()
        self._left: list[str] = []
        self._recorded = 0

    def take_global(self, headers: Mapping[str, str]) -> None:
        """Take the headers in force for the whole tar. Those that were taken before are passed over."""
        self.take("", headers)
        self._of_the_tar = dict(headers)

    def take(self, entry: str, headers: Mapping[str, str]) -> None:
        """Take the headers of the entry with this name, or with no name those of the tar itself."""
        own = (
            _decoded(key, value)
            for key, value in headers.items()
            if not _FILE_SYSTEM_FIELD.fullmatch(key) and self._of_the_tar.get(key) != value
        )
        for name, value in dict.fromkeys(own):  # bsdtar writes each attribute in both ways.
            if len(value) > (EMPTY_FORK_SIZE if name.endswith(_RESOURCE_FORK) else _LONGEST_VALUE):
                self._left.append(_attribute_of(entry, name))
            elif _SYSTEM_ATTRIBUTE.fullmatch(name):
                self._by_the_system[name] += 1
            elif self._recorded <= LONGEST_COMMENTS:  # Past that, the tar is kept instead.
                text = _as_text(value) if name == "comment" else f"{name}={_as_text(value)}"
                self._contents.comments.append(f"{entry}: {text}" if entry else text)
                self._recorded += len(self._contents.comments[-1])

    def finish(self) -> None:
        if self._by_the_system:
            names = [f"{name} ({counted(count, 'item')})" for name, count in self._by_the_system.most_common()]
            self._contents.comments.append(f"Attributes that a system set were not kept: {some_of(names)}")
        if self._left:
            problem = Message(
                "tar-attributes-left",
                "has extended attributes or comments that were not extracted: {attributes}",
                attributes=some_of(self._left),
            )
            self._contents.left_inside.append(problem)


def _attribute_of(entry: str, name: str) -> Message:
    if entry:
        return attachment_of(entry, name)
    return Message("tar-own-attribute", "the tar's own {attribute}", attribute=name)


def _decoded(key: str, value: str) -> tuple[str, bytes]:
    if key.startswith(_IN_BASE64):
        try:
            return unquote(key.removeprefix(_IN_BASE64)), base64.b64decode(value + "==")
        except ValueError:
            return key, os.fsencode(value)
    return unquote(key.removeprefix(_PLAIN)), value.encode("utf-8", "surrogateescape")


def _as_text(value: bytes) -> str:
    text = value.decode("utf-8", "surrogateescape")
    return text if "".join(text.split()).isprintable() else f"base64:{base64.b64encode(value).decode()}"
