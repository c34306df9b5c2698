"""A real MinIO on loopback: the one S3 server here that has versioning and Object Lock.

Tests take the fixture `minio`, which they all share, and each makes a bucket of its own. Elsewhere:

with running_minio(folder) as minio:
    bucket = minio.new_bucket()              # or (versioned=True), (locked=True), (default_retention_days=1)
    bucket.configure(site, "s3-west")
    bucket.keys(); bucket.read(key); bucket.write(key, data); bucket.remove(key); bucket.versions(key)

`python -m tests.support.minio FOLDER` runs one until Ctrl-C, and prints how to reach it.
"""

import http.client
import os
import signal
import sys
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from tests.support.needs import program
from tests.support.s3 import Bucket, Server
from tests.support.site import wait_for

KEY = "dummydummy"
ENVIRONMENT = [
    "MINIO_UPDATE=off",
    "MINIO_BROWSER=off",
    "MINIO_CALLHOME_ENABLE=off",
    f"MINIO_ROOT_USER={KEY}",
    f"MINIO_ROOT_PASSWORD={KEY}",
]


class MinIO(Server):
    secret_key = KEY

    def __init__(self, folder):
        own_folders = ["--config-dir", f"{folder}-config", "--certs-dir", f"{folder}-config/certs"]
        command = [program("env"), *ENVIRONMENT, program("minio"), "server", "--quiet", *own_folders]
        super().__init__(folder, KEY, lambda port: [*command, "--address", f"127.0.0.1:{port}", folder])

    def start(self):
        super().start()
        wait_for(self._is_ready, "MinIO to open its disk")

    def _is_ready(self):
        with closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=30)) as connection:
            connection.request("GET", "/minio/health/cluster")
            return connection.getresponse().status == 200

    def new_bucket(self, name=None, *, versioned=False, locked=False, default_retention_days=None):
        """A locked bucket is versioned too. With a default retention, all that is written to it is kept that long."""
        name = name or f"test-{os.urandom(4).hex()}"
        lock = {"ObjectLockEnabledForBucket": True} if locked or default_retention_days else {}
        self.client.create_bucket(Bucket=name, **lock)
        if versioned and not lock:
            self.client.put_bucket_versioning(Bucket=name, VersioningConfiguration={"Status": "Enabled"})
        if default_retention_days:
            rule = {"DefaultRetention": {"Mode": "COMPLIANCE", "Days": default_retention_days}}
            configuration = {"ObjectLockEnabled": "Enabled", "Rule": rule}
            self.client.put_object_lock_configuration(Bucket=name, ObjectLockConfiguration=configuration)
        return MinIOBucket(self, name)


class MinIOBucket(Bucket):
    def versions(self, prefix=""):
        """Every version that holds bytes, hidden or not: by key, and newest first."""
        return self._listed("Versions", prefix)

    def delete_markers(self, prefix=""):
        return self._listed("DeleteMarkers", prefix)

    def _listed(self, kind, prefix):
        pages = self._client.get_paginator("list_object_versions").paginate(Bucket=self.name, Prefix=prefix)
        return [item for page in pages for item in page.get(kind, [])]

    def file(self, key):
        raise NotImplementedError("MinIO keeps no plain files. To damage an object, write other bytes over it.")


@contextmanager
def running_minio(folder):
    server = MinIO(Path(folder))
    server.start()
    try:
        yield server
    finally:
        server.stop()


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with running_minio(sys.argv[1]) as running, suppress(KeyboardInterrupt):
        print(f"endpoint: {running.endpoint}\naccess_key: {KEY}\nsecret_key: {KEY}", flush=True)
        signal.pause()
