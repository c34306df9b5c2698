"""Collections that were in the stores before Muniment was."""

import hashlib
import json
import uuid

NAME = "RMC/RMA/films"
OLD = {"reel 1/a.txt": b"first", "reel 1/b%25.txt": b"second", "bobine é/c.txt": b"third", "empty": b""}


def entry(path, data):
    return {"filepath": path, "sha1": hashlib.sha1(data).hexdigest(), "size": len(data)}


def manifest_key(name=NAME):
    depositor, _, collection = name.rpartition("/")
    return f"{name}/_EM_{depositor.replace('/', '_', 1)}_{collection}.json"


def storage_manifest(entries, name=NAME):
    depositor, _, collection = name.rpartition("/")
    package = {"package_id": uuid.uuid5(uuid.NAMESPACE_URL, name).urn, "files": list(entries)}
    return json.dumps({"depositor": depositor, "collection_id": collection, "packages": [package]}).encode()


def seed(stores, files=OLD, name=NAME, entries=None):
    """Put the files and their manifest in each store, and return the manifest."""
    manifest = storage_manifest(entries or [entry(path, data) for path, data in files.items()], name)
    for store in stores:
        for path, data in files.items():
            store.write(f"{name}/{path}", data)
        store.write(manifest_key(name), manifest)
    return manifest


def found(report):
    """What an audit or an adoption did not find good, by store and path."""
    return {(f["target"], f["location"].removeprefix(f"{NAME}/")): f["state"] for f in report["findings"]}
