"""Adopts and audits an existing collection in a real MinIO, beside a plain parallel download and hash.

    python -m benchmarks.adoption [--files 100000] [--size 16384] [--runs 3] [--data FOLDER]

The bucket is versioned, so any upload would leave a new version, and the versions are compared before and after.
`--data` keeps the bucket for the next time. Every time is that of a whole process, from its start to its end.
"""

import argparse
import hashlib
import json
import os
import random
import resource
import statistics
import subprocess
import sys
import tempfile
import uuid
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import boto3
from botocore.config import Config

from benchmarks.measuring import MUNIMENT, Command, measure, new_site

COLLECTION = "bench/old"
MANIFEST = f"{COLLECTION}/_EM_bench_old.json"
TARGET = 0.7
CORES = len(os.sched_getaffinity(0))
PLAIN_WAYS = ((1, 8), (CORES, 1), (CORES, 4))
"""Processes, and threads in each. The audit is held to the fastest."""


class Place(NamedTuple):
    endpoint: str
    key: str
    bucket: str

    def client(self) -> Any:
        config = Config(
            s3={"addressing_style": "path"},
            request_checksum_calculation="when_required",
            response_checksum_validation="when_required",
        )
        keys = {"aws_access_key_id": self.key, "aws_secret_access_key": self.key}
        return boto3.client("s3", endpoint_url=self.endpoint, region_name="us-east-1", config=config, **keys)


class Timing(NamedTuple):
    seconds: float
    cpu: float
    """Without the server's."""
    megabytes: float


def _upload(place: Place, size: int, numbers: range) -> list[dict[str, Any]]:
    client = place.client()

    def upload(number: int) -> dict[str, Any]:
        path, data = f"box-{number // 500:04}/item-{number:07}.bin", random.Random(number).randbytes(size)
        client.put_object(Bucket=place.bucket, Key=f"{COLLECTION}/{path}", Body=data)
        return {"filepath": path, "sha1": hashlib.sha1(data).hexdigest(), "size": size}

    with ThreadPoolExecutor(8) as threads:
        return list(threads.map(upload, numbers))


def seed(place: Place, files: int, size: int) -> None:
    """Fill the bucket, unless an earlier run has. The manifest comes last, and so shows that it is complete."""
    client = place.client()
    if place.bucket not in {bucket["Name"] for bucket in client.list_buckets()["Buckets"]}:
        client.create_bucket(Bucket=place.bucket)
        client.put_bucket_versioning(Bucket=place.bucket, VersioningConfiguration={"Status": "Enabled"})
    elif client.list_objects_v2(Bucket=place.bucket, Prefix=MANIFEST)["KeyCount"]:
        return
    print(f"Uploading {files:,} files, once.", flush=True)
    with ProcessPoolExecutor(CORES, get_context("spawn")) as processes:
        parts = processes.map(partial(_upload, place, size), [range(first, files, CORES) for first in range(CORES)])
        listed = sorted((file for part in parts for file in part), key=lambda file: file["filepath"])
    packages = [{"package_id": uuid.uuid4().urn, "files": listed}]
    manifest = {"depositor": "bench", "collection_id": "old", "packages": packages}
    client.put_object(Bucket=place.bucket, Key=MANIFEST, Body=json.dumps(manifest, indent=2).encode())


def versions(place: Place) -> set[tuple[str, str]]:
    pages = place.client().get_paginator("list_object_versions").paginate(Bucket=place.bucket)
    kinds = ("Versions", "DeleteMarkers")
    return {(item["Key"], item["VersionId"]) for page in pages for kind in kinds for item in page.get(kind, [])}


def _download(place: Place, threads: int, files: list[dict[str, Any]]) -> bool:
    client = place.client()

    def is_whole(file: dict[str, Any]) -> bool:
        body, digest = (
            client.get_object(Bucket=place.bucket, Key=f"{COLLECTION}/{file['filepath']}")["Body"],
            hashlib.sha1(),
        )
        for block in body.iter_chunks(1 << 20):
            digest.update(block)
        return bool(digest.hexdigest() == file["sha1"])

    with ThreadPoolExecutor(threads) as pool:
        return all(pool.map(lambda first: all(map(is_whole, files[first::threads])), range(threads)))


def plain(place: Place, processes: int, threads: int) -> None:
    """Download and hash what the manifest lists. It lists nothing, and records nothing."""
    manifest = json.load(place.client().get_object(Bucket=place.bucket, Key=MANIFEST)["Body"])
    files = manifest["packages"][0]["files"]
    with ProcessPoolExecutor(processes, get_context("fork")) as pool:
        if not all(pool.map(partial(_download, place, threads), [files[n::processes] for n in range(processes)])):
            sys.exit("A file is not as the manifest says.")


def timed(command: Command) -> Timing:
    def used() -> float:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    before, taken = used(), measure(command)
    return Timing(taken.seconds, used() - before, taken.megabytes)


def adopt_and_audit(place: Place, files: int) -> dict[str, Timing]:
    target = {"kind": "s3", "endpoint": place.endpoint, "bucket": place.bucket, "region": "us-east-1"}
    settings = {"replicas": {"s3": target | {"access_key": place.key, "secret_key": place.key}}}
    with tempfile.TemporaryDirectory() as scratch:
        site = new_site(Path(scratch), json.dumps(settings))
        taken = {step[0]: timed([MUNIMENT, "--site", site, *step]) for step in (["adopt", COLLECTION], ["audit"])}
        _require_verified(site, files)
    return taken


def _require_verified(root: Path, files: int) -> None:
    from pipeline.catalog.copies import copies_in
    from pipeline.catalog.database import open_catalog
    from pipeline.site import Site

    catalog = open_catalog(Site.open(root))
    verified = sum(copy.is_adopted and copy.state == "verified" for copy in copies_in(catalog, "s3"))
    catalog.dispose()
    if verified != files:
        sys.exit(f"The audit verified {verified:,} adopted files, and not {files:,}.")


def compare(place: Place, files: int, runs: int) -> float:
    """Print the figures, and return the audit's share of the plain rate."""
    before = versions(place)
    taken: dict[str, list[Timing]] = {}
    for _ in range(runs):
        for way in PLAIN_WAYS:
            command = [sys.executable, "-m", __spec__.name, "--plain", *place, *map(str, way)]
            taken.setdefault("plain, {} x {} threads".format(*way), []).append(timed(command))
        for name, timing in adopt_and_audit(place, files).items():
            taken.setdefault(name, []).append(timing)
    if touched := [key for key, _ in before ^ versions(place) if not key.startswith(".manifest/")]:
        sys.exit(f"{len(touched):,} objects were written or deleted, such as {touched[0]}.")
    print(f"All {files:,} files were verified, and none was uploaded again: each has the versions that it had.")
    medians = {name: Timing(*map(statistics.median, zip(*timings, strict=True))) for name, timings in taken.items()}
    for name, (seconds, cpu, megabytes) in medians.items():
        print(f"{name:24}{seconds:7.1f} s{files / seconds:9,.0f} files/s{cpu:7.1f} s of CPU{megabytes:6.0f} MB")
    fastest = min(timing.seconds for name, timing in medians.items() if name.startswith("plain"))
    return fastest / medians["audit"].seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--files", type=int, default=100_000)
    parser.add_argument("--size", type=int, default=16384, help="of each file, in bytes")
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--data", type=Path, help="the folder in which MinIO keeps the bucket")
    parser.add_argument("--plain", nargs=5, help=argparse.SUPPRESS)
    given = parser.parse_args()
    os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
    if given.plain:
        plain(Place(*given.plain[:3]), *map(int, given.plain[3:]))
        return
    with tempfile.TemporaryDirectory() as scratch:
        command = [sys.executable, "-m", "tests.support.minio", (given.data or Path(scratch)).absolute() / "minio"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=Path(__file__).parent.parent) as server:
            try:
                assert server.stdout
                if not all(said := [server.stdout.readline().partition(": ")[2].strip() for _ in range(2)]):
                    sys.exit("MinIO did not start.")
                seed(place := Place(said[0], said[1], f"old-{given.files}-{given.size}"), given.files, given.size)
                share = compare(place, given.files, given.runs)
            finally:
                server.terminate()
    print(f"The audit ran at {share:.2f} of the fastest plain rate. The target is {TARGET}.")
    sys.exit(share < TARGET)


if __name__ == "__main__":
    main()
