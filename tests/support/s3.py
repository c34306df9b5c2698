"""Real S3 servers on loopback: rclone, and OpenStack Swift.

with running_rclone(tmp_path / "s3") as s3:
    bucket = s3.new_bucket()
    bucket.configure(site, "s3-west")
    bucket.keys(); bucket.read(key); bucket.write(key, data); bucket.remove(key)
    s3.stop(); ...; s3.start()
"""

import json
import os
import socket
import subprocess
import sys
from contextlib import contextmanager

import boto3
from botocore.config import Config

from tests.support.needs import lacking, program, shared
from tests.support.site import free_port, wait_for

# Runs in a process of its own, since importing Swift swaps parts of the standard library for eventlet's.
PRINT_SWIFT_NAMES = """
import json, sys
from swift.obj.diskfile import read_metadata
print(json.dumps([read_metadata(file)["name"] for file in sys.argv[1:]]))
"""


class Server:
    secret_key = "testing"

    def __init__(self, folder, access_key, command):
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self.access_key, self._command, self.port = folder, access_key, command, free_port()
        self.endpoint = f"http://127.0.0.1:{self.port}"
        config = Config(s3={"addressing_style": "path"}, request_checksum_calculation="when_required")
        keys = {"aws_access_key_id": access_key, "aws_secret_access_key": self.secret_key}
        self.client = boto3.client("s3", endpoint_url=self.endpoint, region_name="us-east-1", config=config, **keys)

    def start(self):
        with open(log := self.folder.with_suffix(".log"), "ab") as output:
            self._process = subprocess.Popen(self._command(self.port), stdout=output, stderr=output)

        def answers():
            assert self._process.poll() is None, log.read_text()
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", self.port)) == 0

        wait_for(answers, "the S3 server")

    def stop(self):
        self._process.kill()
        self._process.wait()

    def new_bucket(self, name=None):
        self.client.create_bucket(Bucket=(name := name or f"test-{os.urandom(4).hex()}"))
        return Bucket(self, name)


class Bucket:
    def __init__(self, server, name):
        self.server, self.name, self._client = server, name, server.client
        keys = {"access_key": server.access_key, "secret_key": server.secret_key}
        self.settings = {"kind": "s3", "endpoint": server.endpoint, "bucket": name} | keys

    def configure(self, site, name="s3", **changes):
        site.configure(replicas={name: self.settings | changes})

    def keys(self):
        pages = self._client.get_paginator("list_objects_v2").paginate(Bucket=self.name)
        return [item["Key"] for page in pages for item in page.get("Contents", [])]

    def read(self, key):
        return self._client.get_object(Bucket=self.name, Key=key)["Body"].read()

    def write(self, key, data):
        self._client.put_object(Bucket=self.name, Key=key, Body=data)

    def remove(self, key):
        self._client.delete_object(Bucket=self.name, Key=key)

    def file(self, key):
        """Where the server keeps the bytes, for a test to make them rot behind its back."""
        if (plain := self.server.folder / self.name / key).parent.is_dir():
            return plain
        files = list((self.server.folder / "node").rglob("objects/*/*/*/*.data"))
        names = json.loads(subprocess.check_output([sys.executable, "-c", PRINT_SWIFT_NAMES, *files]))
        return next(file for file, name in zip(files, names, strict=True) if name.endswith(f"/{self.name}/{key}"))


@contextmanager
def _running(server):
    server.start()
    try:
        yield server
    finally:
        server.stop()


def running_rclone(folder):
    """Quick. An object is the file `folder/bucket/key`. It ignores If-None-Match."""
    command = [program("rclone"), "serve", "s3", "--config", ""]
    if b"--auth-key" not in subprocess.run([*command, "--help"], capture_output=True).stdout:
        lacking(f"{command[0]} cannot serve S3: install rclone 1.65 or later")
    keys = ["--auth-key", "test,testing", "--cache-dir", f"{folder}-cache"]
    return _running(Server(folder, "test", lambda port: [*command, "--addr", f"127.0.0.1:{port}", *keys, folder]))


def running_swift(folder):
    """Slower, and nearer to Amazon."""
    script = shared("tools/swift_s3.py")
    return _running(Server(folder, "test:tester", lambda port: [sys.executable, script, folder, str(port)]))
