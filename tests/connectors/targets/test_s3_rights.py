"""Keys with few rights, as a real MinIO enforces them. The driver runs here, where it can be given a session token."""

import json

import boto3
import pytest

from pipeline.connectors.targets.s3 import S3Driver
from pipeline.errors import MunimentError, Unavailable
from pipeline.settings.replicas import S3Settings
from tests.support.irods_sample import CONTENT, DATA

pytestmark = pytest.mark.slow

BASIC = ["ListBucket", "GetObject", "PutObject", "DeleteObject"]
FOR_LOCKS = ["GetBucketObjectLockConfiguration", "PutObjectRetention", "GetObjectRetention"]
RETENTION = {"retention_mode": "governance", "retention_period": "1d"}


@pytest.fixture
def driver_with(minio, monkeypatch):
    def make(bucket, allowed, denied=(), **settings):
        statements = [
            {"Effect": effect, "Action": [f"s3:{action}" for action in actions], "Resource": ["arn:aws:s3:::*"]}
            for effect, actions in (("Allow", allowed), ("Deny", denied))
            if actions
        ]
        keys = {"aws_access_key_id": minio.access_key, "aws_secret_access_key": minio.secret_key}
        given = boto3.client("sts", endpoint_url=minio.endpoint, region_name="us-east-1", **keys).assume_role(
            RoleArn="arn:minio:iam:::role/unused",
            RoleSessionName="test",
            Policy=json.dumps({"Version": "2012-10-17", "Statement": statements}),
        )["Credentials"]
        session = boto3.Session(given["AccessKeyId"], given["SecretAccessKey"], given["SessionToken"])
        monkeypatch.setattr(boto3, "DEFAULT_SESSION", session)
        return S3Driver(S3Settings(bucket=bucket.name, endpoint=minio.endpoint, **settings), lambda size: None)

    return make


def test_the_documented_rights_suffice_to_lock(minio, driver_with, source):
    bucket = minio.new_bucket(locked=True)
    assert driver_with(bucket, BASIC + FOR_LOCKS, **RETENTION).put("a", source, CONTENT, {}, False)
    assert minio.client.head_object(Bucket=bucket.name, Key="a")["ObjectLockMode"] == "GOVERNANCE"


@pytest.mark.parametrize("lacking", ["GetBucketObjectLockConfiguration", "GetObjectRetention"])
def test_a_lock_that_cannot_be_seen_is_not_claimed(minio, driver_with, source, lacking):
    rights = [right for right in BASIC + FOR_LOCKS if right != lacking]
    with pytest.raises(Unavailable, match=f"s3:{lacking}"):
        driver_with(minio.new_bucket(locked=True), rights, **RETENTION).put("a", source, CONTENT, {}, False)


def test_keys_that_may_not_see_versions_still_store_and_say_what_they_cannot_tell(minio, driver_with, source):
    driver = driver_with(bucket := minio.new_bucket(versioned=True), BASIC)
    assert driver.put("a", source, CONTENT, {}, False) and bucket.read("a") == DATA
    assert driver.protection().count("may not ask") == 2
    driver = driver_with(bucket, BASIC[1:])  # Unlike Amazon, MinIO lets whoever may list keys list versions too.
    with pytest.raises(MunimentError, match="s3:ListBucketVersions"):
        driver.spares("a")
    assert "may only be hidden" in driver.erase("a")
    assert (bucket.keys(), len(bucket.versions())) == ([], 1)


def test_a_version_that_the_keys_may_not_delete_is_not_called_deleted(minio, driver_with, source):
    bucket = minio.new_bucket(versioned=True)
    driver = driver_with(bucket, [*BASIC, "ListBucketVersions"], denied=["DeleteObjectVersion"])
    driver.put("a", source, CONTENT, {}, False)
    assert "would not delete its version" in driver.erase("a")
    assert len(bucket.versions()) == 1
