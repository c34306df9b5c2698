"""Makes and runs manifest jobs."""

import hashlib
import json
import re
import uuid

from pipeline.catalog.database import open_catalog
from pipeline.engine.run.runner import Watcher
from pipeline.operations.ingest import follow
from pipeline.site import Site
from tests.support.site import make_tree

MANIFEST_KEY = "RMC/RMA/films/_EM_RMC_RMA_films.json"


def manifest_for(files, source="source"):
    listed = [
        {"filepath": path, "sha1": hashlib.sha1(text.encode()).hexdigest(), "size": len(text.encode())}
        | {"tool_version": "", "media_type": ""}
        for path, text in files.items()
    ]
    package = {"package_id": uuid.uuid4().urn, "source_path": source, "files": listed}
    heading = {"steward": "ab1", "depositor": "RMC/RMA", "collection_id": "films", "documentation": "cular:1"}
    return heading | {"packages": [package]}


def write_request(folder, manifest, files=None):
    """The config's path. `files` go into `source/` beside it."""
    make_tree(folder / "source", files or {})
    (folder / "manifest.json").write_text(json.dumps(manifest))
    lines = f"depositor: {manifest['depositor']}\ncollection: {manifest['collection_id']}\n"
    (folder / "config.yml").write_text(f"{lines}ingest_manifest: manifest.json\nticket_id: CULAR-1\n")
    return folder / "config.yml"


def queue(site, config):
    result = site.run("queue", config, "--yes")
    assert result.status == 0, result.err
    return re.search("Queued as job (.{36})", result.out)[1]


def queue_files(site, folder, files):
    return queue(site, write_request(folder, manifest_for(files), files))


class Until(Watcher):
    def __init__(self, step):
        self.step = step

    def may_run(self, step):
        return step.id != self.step


def run(site, job, until=None):
    """In this process, to its next stop or up to a step."""
    opened = Site.open(site.root)
    follow(opened, open_catalog(opened), job, Until(until))
    return site.status(job)


def retry(site, job):
    site.run("retry", job)
    return site.status(job)


def listed_paths(data):
    return sorted(file["filepath"] for package in json.loads(data)["packages"] for file in package["files"])
