"""S3's Object Lock: the retention that a target sets on what it stores. Only the child process imports this."""

import math
import time
from datetime import UTC, datetime
from typing import Any

from botocore import exceptions as ex

from pipeline.connectors.targets.own_keys import is_temporary
from pipeline.connectors.targets.s3_errors import http_status, is_not_offered
from pipeline.errors import Unavailable
from pipeline.message import Message, sentences
from pipeline.settings.replicas import S3Settings


class ObjectLock:
    def __init__(self, client: Any, settings: S3Settings) -> None:
        self._client, self._settings, self._is_offered = client, settings, False

    def arguments(self, key: str) -> dict[str, Any]:
        """What an upload or a copy to this key must carry. Empty with no retention, and for a probe or the like."""
        mode, period = self._settings.retention_mode, self._settings.retention_period
        if mode is None or period is None or is_temporary(key):
            return {}
        self._require_offered()
        until = datetime.fromtimestamp(math.ceil(time.time() + period), UTC)
        return {"ObjectLockMode": mode.upper(), "ObjectLockRetainUntilDate": until}

    def ensure(self, key: str, where: dict[str, str]) -> None:
        """Lock an object that should be and is not. A lock that still runs is neither lengthened nor changed."""
        wanted = self.arguments(key)
        if not wanted or is_locked(self._client.head_object(**where)):
            return
        retention = {"Mode": wanted["ObjectLockMode"], "RetainUntilDate": wanted["ObjectLockRetainUntilDate"]}
        self._client.put_object_retention(**where, Retention=retention)
        if not is_locked(self._client.head_object(**where)):
            raise Unavailable(
                Message(
                    "s3-lock-not-shown",
                    "{key} is stored, but S3 does not show it as locked. Let the keys use s3:GetObjectRetention.",
                    key=key,
                )
            )

    def describe(self) -> str:
        """Whether the bucket has Object Lock, and what is locked. Raises `Unavailable` if the retention cannot work."""
        ours = ""
        if self._settings.retention_period:
            self._require_offered()
            ours = Message(
                "s3-retention",
                "Muniment is set to lock what it stores for {days} days, in {mode} mode.",
                days=f"{round(self._settings.retention_period / 86400, 4):g}",
                mode=self._settings.retention_mode,
            )
        if (configuration := self._configuration()) is None:
            return Message("s3-lock-unknown", "The keys may not ask whether it has Object Lock.")
        if configuration.get("ObjectLockEnabled") != "Enabled":
            return Message("s3-no-lock", "It has no Object Lock.")
        if not (default := configuration.get("Rule", {}).get("DefaultRetention")):
            unused = Message("s3-lock-unused", "Nothing that Muniment stores is locked until you set retention_mode.")
            return sentences(Message("s3-lock", "It has Object Lock, with no default retention."), ours or unused)
        period = (
            Message("s3-years", "{count:# year|# years}", count=default["Years"])
            if default.get("Years")
            else Message("s3-days", "{count:# day|# days}", count=default.get("Days", 0))
        )
        theirs = Message(
            "s3-lock-by-default",
            "It has Object Lock, with a default retention of {period} in {mode} mode.",
            period=period,
            mode=default.get("Mode", "").lower(),
        )
        return sentences(theirs, ours)

    def _require_offered(self) -> None:
        """Asked before anything is written, since some services take a lock's headers and ignore them."""
        if self._is_offered:
            return
        if (configuration := self._configuration()) is None:
            raise Unavailable(
                Message(
                    "s3-lock-denied",
                    "retention_mode is set, but the keys may not ask whether the bucket {bucket} has Object Lock. "
                    "Let them use s3:GetBucketObjectLockConfiguration.",
                    bucket=self._settings.bucket,
                )
            )
        if configuration.get("ObjectLockEnabled") != "Enabled":
            raise Unavailable(
                Message(
                    "s3-lock-lacking",
                    "retention_mode is set, but the bucket {bucket} has no Object Lock. "
                    "Use a bucket that has, or remove retention_mode and retention_period.",
                    bucket=self._settings.bucket,
                )
            )
        self._is_offered = True

    def _configuration(self) -> dict[str, Any] | None:
        """The bucket's lock settings, which are empty if it has none. None if the keys may not read them."""
        try:
            reply = self._client.get_object_lock_configuration(Bucket=self._settings.bucket)
        except ex.ClientError as error:
            if http_status(error) == 403:
                return None
            if http_status(error) == 404 or is_not_offered(error):
                return {}
            raise
        return dict(reply.get("ObjectLockConfiguration", {}))


def is_locked(head: dict[str, Any]) -> bool:
    until = head.get("ObjectLockRetainUntilDate")
    return until is not None and until.timestamp() > time.time()
