"""S3 and its kin, through boto3. Only the child process imports this: use `target.Target`."""

import base64
import hashlib
import io
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import boto3
from boto3.s3.transfer import TransferConfig
from botocore import exceptions as ex
from botocore.config import Config

from pipeline.base import disk
from pipeline.connectors.targets import driver
from pipeline.connectors.targets.driver import BLOCK, Absent, Allow, BadKey, Cold, Content, Driver, Listed, Unreadable
from pipeline.connectors.targets.s3_errors import explain, http_status
from pipeline.errors import Unavailable
from pipeline.message import Message
from pipeline.settings.replicas import S3Settings

_COLD_CLASSES = ("GLACIER", "DEEP_ARCHIVE")
_READ_BACK = "muniment-read-back"
_PARTS = 1000  # Amazon takes 10,000, and Swift by default no more than this.
_LARGEST_PART = 5 << 30
_THREADS = 4
_TRIES = 3


class S3Driver(Driver):
    def __init__(self, settings: S3Settings, allow: Allow) -> None:
        super().__init__(allow)
        self._settings, self._bucket = settings, {"Bucket": settings.bucket}
        self._prefix = f"{settings.prefix}/" if settings.prefix else ""
        self._client, self._bucket_seen, self._conditional = self._connect(_TRIES), False, True

    def check(self) -> str:
        try:
            self._connect(tries=1).head_bucket(**self._bucket)
        except ex.ClientError as error:
            if http_status(error) == 404:
                error.response["Error"]["Code"] = "NoSuchBucket"
            raise
        self._bucket_seen = True
        return f"The bucket {self._settings.bucket}/{self._prefix} at {self._client.meta.endpoint_url}"

    def put(self, key: str, source: Path, content: Content, labels: Mapping[str, str], replace: bool) -> bool:
        try:
            sent = super().put(key, source, content, labels, replace)
        except Cold:
            if self._metadata(key).get(_READ_BACK) != content.sha256:
                raise
            return False
        self._freeze(key, content)
        return sent

    def resend(self, key: str, source: Path, content: Content, labels: Mapping[str, str]) -> None:
        self._send(key, source, content, labels, overwrite=True)
        self._read_back(key, content)
        self._freeze(key, content)

    def upload(self, key: str, source: Path, content: Content, labels: Mapping[str, str]) -> None:
        try:
            try:
                self._send(key, source, content, labels, overwrite=not self._conditional)
            except ex.ClientError as error:
                if http_status(error) != 501 or not self._conditional:
                    raise
                self._conditional = False
                self._send(key, source, content, labels, overwrite=True)
        except ex.ClientError as error:
            if http_status(error) in (409, 412):
                raise Unavailable(
                    Message("target-key-written-meanwhile", "{key} was written by someone else meanwhile.", key=key)
                ) from None
            raise
        self._read_back(key, content)

    def blocks(self, key: str, start: int, length: int | None) -> Iterator[bytes]:
        position, last, failures = start, "" if length is None else start + length - 1, 0
        same: dict[str, str] = {}
        while length is None or position < start + length:
            wanted = {"Range": f"bytes={position}-{last}"} if position or length else {}
            if (reply := self._get(key, wanted)) is None:
                return
            if same.setdefault("ETag", reply.get("ETag")) != reply.get("ETag"):
                raise Unavailable(Message("s3-changed-while-read", "{key} changed while it was read.", key=key))
            try:
                for block in reply["Body"].iter_chunks(disk.BLOCK):
                    position, failures = position + len(block), 0
                    yield block
                return
            except (ex.IncompleteReadError, ex.ResponseStreamingError):
                if (failures := failures + 1) == _TRIES:
                    raise Unreadable(
                        Message(
                            "s3-read-breaks-off",
                            "{key} breaks off each time that it is read, after byte {position:,}.",
                            key=key,
                            position=position,
                        )
                    ) from None

    def stat(self, key: str) -> Listed | None:
        head = self._head(key)
        return Listed(key, head["ContentLength"], head["LastModified"].timestamp()) if head else None

    def listing(self, folder: str) -> Iterable[Listed]:
        prefix = f"{self._prefix}{folder}/" if folder else self._prefix
        for page in self._client.get_paginator("list_objects_v2").paginate(**self._bucket, Prefix=prefix):
            self.allow(BLOCK)
            for item in page.get("Contents", []):
                if not item["Key"].endswith("/"):  # What consoles write to show an empty folder.
                    yield Listed(item["Key"].removeprefix(self._prefix), item["Size"], item["LastModified"].timestamp())

    def rename(self, key: str, new_key: str) -> None:
        self._copy(key, new_key, {})
        self.delete(key)

    def delete(self, key: str) -> None:
        if self._head(key):
            self._client.delete_object(**self._at(key))

    def labels(self, key: str) -> dict[str, str]:
        return {name.replace("-", "_"): unquote(value) for name, value in self._metadata(key).items()}

    def explain(self, error: Exception) -> str:
        return explain(error, self._client.meta.endpoint_url, self._settings.bucket) or super().explain(error)

    def close(self) -> None:
        self._client.close()

    def _send(self, key: str, source: Path, content: Content, labels: Mapping[str, str], overwrite: bool) -> None:
        """Upload a file. The object appears only once the whole source has been found to be what the caller said."""
        where, storage_class = self._at(key), self._settings.storage_class
        # Proxies drop a header with an underscore, and a header holds only ASCII.
        extra: dict[str, Any] = {"Metadata": {name.replace("_", "-"): quote(text) for name, text in labels.items()}}
        if storage_class and storage_class not in _COLD_CLASSES:
            extra["StorageClass"] = storage_class
        condition = {} if overwrite else {"IfNoneMatch": "*"}
        parts = self._parts(source, content)
        if content.size <= self._settings.part_size:
            [part] = parts
            with part:
                self._client.put_object(**where, **extra, **condition, **part.arguments())
            return
        self._abort_earlier(where["Key"])
        where["UploadId"] = self._client.create_multipart_upload(**where, **extra)["UploadId"]
        try:
            sent: list[Future[dict[str, Any]]] = []
            with ThreadPoolExecutor(_THREADS) as pool:
                for number, part in enumerate(parts, 1):
                    if number > _THREADS:
                        sent[number - 1 - _THREADS].result()
                    sent.append(pool.submit(self._send_part, where, number, part))
            self.allow(content.size)
            listed = {"Parts": [future.result() for future in sent]}
            self._client.complete_multipart_upload(**where, **condition, MultipartUpload=listed)
        except Exception:
            with suppress(ex.ClientError, ex.BotoCoreError):
                self._client.abort_multipart_upload(**where)
            raise

    def _parts(self, source: Path, content: Content) -> Iterator["_Part"]:
        whole = hashlib.sha256()
        with source.open("rb") as stream:
            for start in range(0, content.size or 1, size := self._part_size(content.size)):
                md5, length = hashlib.md5(usedforsecurity=False), min(size, content.size - start)
                for block in driver.read_blocks(stream, length):
                    md5.update(block)
                    whole.update(block)
                    self.allow(BLOCK)
                yield _Part(source, start, length, md5.digest(), self.allow)
        if whole.hexdigest() != content.sha256:
            raise driver.source_differs(source)

    def _part_size(self, size: int) -> int:
        return min(max(self._settings.part_size, -(-size // _PARTS)), _LARGEST_PART)

    def _send_part(self, where: dict[str, str], number: int, part: "_Part") -> dict[str, Any]:
        with part:
            reply = self._client.upload_part(**where, PartNumber=number, **part.arguments())
        return {"PartNumber": number, "ETag": reply["ETag"]}

    def _abort_earlier(self, name: str) -> None:
        """Abort the unfinished uploads of this name. The parts that a killed one left are billed until then."""
        with suppress(ex.ClientError):
            for upload in self._client.list_multipart_uploads(**self._bucket, Prefix=name).get("Uploads", []):
                if upload["Key"] == name:
                    self._client.abort_multipart_upload(**self._bucket, Key=name, UploadId=upload["UploadId"])

    def _read_back(self, key: str, content: Content) -> None:
        if (check := self.verify(key, content)).state != "verified":
            if check.state == "damaged":
                self.set_aside(key)
            raise Unavailable(
                Message(
                    "s3-read-back-failed", "{key} did not read back as written. {detail}", key=key, detail=check.detail
                )
            )

    def _freeze(self, key: str, content: Content) -> None:
        """Move an object to its cold class, if it is to have one. It went up warm, so that it could be read back."""
        wanted = self._settings.storage_class
        if wanted in _COLD_CLASSES and (metadata := self._metadata(key)).get(_READ_BACK) != content.sha256:
            noted = metadata | {_READ_BACK: content.sha256}
            self._copy(key, key, {"StorageClass": wanted, "Metadata": noted, "MetadataDirective": "REPLACE"})

    def _copy(self, key: str, new_key: str, extra: dict[str, Any]) -> None:
        size = self._head(key).get("ContentLength", 0)
        self.allow(size)
        config = TransferConfig(multipart_threshold=_LARGEST_PART, multipart_chunksize=self._part_size(size))
        self._client.copy(self._at(key), **self._at(new_key), ExtraArgs=extra, Config=config)

    def _get(self, key: str, wanted: dict[str, str]) -> Any:
        try:
            return self._client.get_object(**self._at(key), **wanted)
        except ex.ClientError as error:
            if error.response.get("Error", {}).get("Code") == "InvalidObjectState":
                raise Cold(
                    Message(
                        "s3-in-cold-storage",
                        "{key} is in cold storage. Have the provider restore it, and it can be read.",
                        key=key,
                    )
                ) from None
            if http_status(error) == 416:  # The range begins after the end.
                return None
            self._require_absent(error)
            raise Absent(Message("target-key-absent", "{key} is not there.", key=key)) from None

    def _head(self, key: str) -> dict[str, Any]:
        try:
            return dict(self._client.head_object(**self._at(key)))
        except ex.ClientError as error:
            self._require_absent(error)
            return {}

    def _require_absent(self, error: Any) -> None:
        """Raise unless the error means that one key is absent. A wrong bucket must not look like an empty one."""
        if http_status(error) != 404:
            raise error
        if not self._bucket_seen:
            self.check()

    def _metadata(self, key: str) -> dict[str, str]:
        return {name.lower(): value for name, value in self._head(key).get("Metadata", {}).items()}

    def _at(self, key: str) -> dict[str, str]:
        if len((name := self._prefix + key).encode()) > 1024:
            raise BadKey(Message("s3-key-too-long", "{key} is too long for S3, which takes 1,024 bytes.", key=key))
        return {**self._bucket, "Key": name}

    def _connect(self, tries: int) -> Any:
        settings = self._settings
        config = Config(
            retries={"mode": "standard", "total_max_attempts": tries},
            connect_timeout=None,  # The parent keeps the time.
            read_timeout=None,
            # Not every service takes boto3's newer checksums. Content-MD5 and the reading back guard the bytes.
            request_checksum_calculation="when_required",
            response_checksum_validation="when_required",
            s3={"addressing_style": "path" if settings.endpoint else "auto"},
        )
        return boto3.client(
            "s3",
            endpoint_url=settings.endpoint,
            region_name=settings.region,
            aws_access_key_id=settings.access_key,
            aws_secret_access_key=settings.secret_key and settings.secret_key.get_secret_value(),
            verify=str(settings.ca_file) if settings.ca_file else None,
            config=config,
        )


class _Part(io.RawIOBase):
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


DRIVER = S3Driver
