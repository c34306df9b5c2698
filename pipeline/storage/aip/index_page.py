"""`index.html` in the store: a list of the AIPs that any browser shows, with no Muniment running."""

import html
import os
from pathlib import Path
from urllib.parse import quote

from pipeline.base import disk
from pipeline.base.times import timestamp
from pipeline.message import human_size
from pipeline.storage.aip.store import Store

# HTML lets the closing tags go, so a row is appended and the cost of an AIP does not grow with the store.
_HEAD = """<!DOCTYPE html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>AIP store</title>
<style>
body { font: 15px/1.5 system-ui, sans-serif; margin: 2rem auto; max-width: 64rem; padding: 0 1rem; color: #1c2430 }
table { border-collapse: collapse; width: 100% }
th, td { text-align: left; padding: .4rem .6rem; border-bottom: 1px solid #d8dde4; overflow-wrap: anywhere }
code { font-size: .85em }
</style>
<h1>AIP store</h1>
<p>Each package is a BagIt bag. Its METS file, in <code>data/</code>, describes every file.
<table><thead><tr><th>Package<th>Identifier<th>Stored (UTC)<th>Size<tbody>
"""


def add_to_index(store: Store, aip: Path, may_be_listed: bool) -> None:
    page = store.root / "index.html"
    with disk.locked(store.root / ".index.lock"):
        if may_be_listed or not page.exists():
            write_index(store)
            return
        with page.open("a", encoding="utf-8") as stream:
            stream.write(_row(store, aip))
            stream.flush()
            os.fsync(stream.fileno())


def write_index(store: Store) -> None:
    aips = sorted(store.aips(), key=lambda aip: aip.stat().st_mtime)
    disk.write_text(store.root / "index.html", _HEAD + "".join(_row(store, aip) for aip in aips))


def _row(store: Store, aip: Path) -> str:
    stem = aip.name if aip.is_dir() else aip.name.removesuffix(".zip")
    status = aip.stat()
    size = sum(inner.st_size for _, inner in disk.walk(aip)) if aip.is_dir() else status.st_size
    stored = timestamp(status.st_mtime)[:16].replace("T", " ")
    link = f'<a href="{quote(str(aip.relative_to(store.root)))}">{html.escape(stem[:-37])}</a>'
    return f"<tr><td>{link}<td><code>{html.escape(stem[-36:])}</code><td>{stored}<td>{human_size(size)}</tr>\n"
