"""Where the bytes of contents come from: a directory, or HTTP."""

import os
import re
import threading
import zlib
from contextlib import suppress
from typing import Any

from pipeline.base.disk import BLOCK
from pipeline.errors import Unavailable, UsageError
from pipeline.integrations.swh.objects import Unusable, swhid_of
from pipeline.settings.swh import SwhSettings

_HASHES = ("sha1", "sha1_git", "sha256", "blake2s256")
_FIELD = re.compile(r"\{(\w+)(?:\[(\d*):(\d*)\])?\}")


class ObjectStore:
    def __init__(self, settings: SwhSettings) -> None:
        self._folder, self._url, self._limit = settings.objects_path, settings.objects_url, settings.max_object_size
        if bool(self._folder) == bool(self._url):
            raise UsageError("The journal carries no file's bytes. Set one of swh.objects_path and swh.objects_url.")
        fields = _FIELD.findall(settings.objects_layout)
        if not fields or any(name not in _HASHES for name, _, _ in fields):
            raise UsageError(f"setting 'swh.objects_layout' must name one of {', '.join(_HASHES)}, such as {{sha1}}.")
        self._fields = [(name, slice(int(start or 0), int(end) if end else None)) for name, start, end in fields]
        root = str(self._folder or self._url).rstrip("/")
        self._template = f"{root}/".replace("%", "%%") + _FIELD.sub("%s", settings.objects_layout.replace("%", "%%"))
        self.threads = 16 if self._url else 1
        self._local = threading.local()

    def content(self, swhid: str, value: dict[str, Any]) -> bytes:
        """A content's bytes, verified. Raises Unusable for this content, or Unavailable if the store is at fault."""
        try:
            length = int(value["length"])
            place = self._template % tuple([value[name].hex()[part] for name, part in self._fields])
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise Unusable(f"its message lacks a length or a hash: {error!r}") from None
        if not 0 <= length <= self._limit:
            raise Unusable(f"its length, {length:,} bytes, is past swh.max_object_size")
        most = length + length // 100 + 1024  # Room for gzip's own bytes.
        data = self._download(place, most) if self._url else self._read(place, most)
        if swhid_of("cnt", data) == swhid:
            return data
        with suppress(zlib.error):
            if swhid_of("cnt", unzipped := zlib.decompressobj(31).decompress(data, length + 1)) == swhid:
                return unzipped
        raise Unusable(f"the bytes at {place.removeprefix(str(self._url))} do not give its id")

    def _read(self, path: str, most: int) -> bytes:
        try:
            descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
            try:
                return os.read(descriptor, most)
            finally:
                os.close(descriptor)
        except OSError as error:
            # A bare mount point would otherwise have every content set aside.
            if not (self._folder and self._folder.is_dir() and next(self._folder.glob("*"), None)):
                raise Unavailable(f"The object store {self._folder} is missing or empty. Mount it.") from error
            raise Unusable(f"{path} cannot be read: {error.strerror}") from None

    def _download(self, url: str, most: int) -> bytes:
        import requests

        if not hasattr(self._local, "session"):
            self._local.session = requests.Session()
        try:
            with self._local.session.get(url, stream=True, timeout=60) as answer:
                if answer.status_code in (403, 404, 410):  # S3 says 403 for an absent key that one may not list.
                    raise Unusable(f"the object store answers {answer.status_code} for it")
                if answer.status_code != 200:
                    raise Unavailable(f"The object store answers {answer.status_code}. Check swh.objects_url.")
                data = bytearray()
                for block in answer.iter_content(BLOCK):
                    data += block
                    if len(data) > most:
                        break
                return bytes(data)
        except requests.RequestException as error:
            raise Unavailable(f"The object store does not answer ({type(error).__name__}). Try again later.") from None
