"""Handing out files. What was deposited is always a download: only a raster picture is ever shown in place."""

import stat
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from urllib.parse import quote

from fastapi import HTTPException, Request, Response
from fastapi.responses import FileResponse, StreamingResponse

from pipeline import disk
from pipeline.catalog.accounts import Account
from pipeline.catalog.copies import Copy, stored_copy
from pipeline.catalog.packages import PackageRecord
from pipeline.engine import desks
from pipeline.engine.decisions import NotPossible
from pipeline.engine.editing import locate
from pipeline.formats.inventory import File
from pipeline.formats.names import safe_name
from pipeline.storage.aip import DamagedAip
from pipeline.storage.store import Store
from pipeline.storage.streaming import blocks_of, member_blocks, verified, zipped_blocks
from pipeline.web.context import Dashboard

_PICTURES = {b"\xff\xd8\xff": "image/jpeg", b"\x89PNG\r\n\x1a\n": "image/png", b"GIF8": "image/gif"}
_LARGEST_PREVIEW = 4_000_000
_INERT = {"Content-Security-Policy": "default-src 'none'; frame-ancestors 'none'; sandbox"}


def refusal(record: PackageRecord, account: Account) -> str:
    """Why this person may not have the files of this package, if they may not."""
    if record.location == desks.QUARANTINE and record.state == "waiting":
        return "Files cannot be downloaded while the package is in quarantine."
    if record.course.get("failures", {}).get("scan-viruses") or (record.error or {}).get("code") == "virus-found":
        return "Files cannot be downloaded from a package that has failed its virus scan."
    if record.state != "completed" and not account.may("approver"):
        return "Until a package is completed, only an approver may download its files."
    return ""


def has_bytes(record: PackageRecord, file: File) -> bool:
    return file.kind == "file" and not file.removed and (file.in_aip or record.location is not None)


def is_picture(file: File) -> bool:
    return file.use == "thumbnail" or (file.mime_type in _PICTURES.values() and file.size <= _LARGEST_PREVIEW)


def attachment(name: str) -> dict[str, str]:
    name = safe_name(name)
    plain = "".join(letter if letter.isascii() and letter != ";" else "_" for letter in name)
    return _INERT | {"Content-Disposition": f"attachment; filename=\"{plain}\"; filename*=UTF-8''{quote(name)}"}


def file_download(here: Dashboard, record: PackageRecord, file: File, account: Account) -> Response:
    blocks, size = _content(here, record, file, account)
    headers = attachment(file.name) | {"Content-Length": str(size)}
    return StreamingResponse(_begun(blocks), headers=headers, media_type="application/octet-stream")


def picture(here: Dashboard, record: PackageRecord, file: File, account: Account) -> Response:
    """Its type is told by its first bytes, whatever its name or the catalog says."""
    blocks = _content(here, record, file, account)[0]
    first = next(blocks, b"")
    for mark, media_type in _PICTURES.items():
        if first.startswith(mark):
            headers = _INERT | {"Cache-Control": "private, max-age=60"}
            return StreamingResponse(chain([first], blocks), headers=headers, media_type=media_type)
    raise HTTPException(404, f"{file.path} is not a JPEG, PNG or GIF picture, so it can only be downloaded.")


def aip_download(here: Dashboard, request: Request, record: PackageRecord) -> Response:
    stored, path = _stored(here, record)
    if path.is_dir():
        blocks, headers = zipped_blocks(path, stored.sha256), attachment(f"{path.name}.zip")
    else:
        headers = attachment(path.name) | {"ETag": f'"{stored.sha256}"', "Accept-Ranges": "bytes"}
        if path.stat().st_size != stored.size:
            raise DamagedAip(f"{path.name}: no longer has the size that it was stored with.")
        if "range" in request.headers:  # A download that is resumed. A part cannot be verified.
            return FileResponse(path, headers=headers, media_type="application/zip")
        blocks = verified(blocks_of(open(path, "rb")), stored.sha256, path.name)
        headers["Content-Length"] = str(stored.size)
    return StreamingResponse(_begun(blocks), headers=headers, media_type="application/zip")


def _stored(here: Dashboard, record: PackageRecord) -> tuple[Copy, Path]:
    if (stored := stored_copy(here.catalog, record.id)) is None:
        raise HTTPException(404, f"{record.name} has no AIP in the store.")
    store = Store(here.site)
    store.require()
    if not (store.root / stored.location).exists():
        raise DamagedAip(f"{stored.location}: is missing.")
    return stored, store.root / stored.location


def _content(here: Dashboard, record: PackageRecord, file: File, account: Account) -> tuple[Iterator[bytes], int]:
    if why := refusal(record, account):
        raise HTTPException(403, why)
    if not has_bytes(record, file):
        raise HTTPException(404, f"{file.path} is not a file that the package still holds.")
    if (record.state == "completed" and stored_copy(here.catalog, record.id) and file.in_aip) or not record.location:
        blocks = member_blocks(_stored(here, record)[1], f"data/{file.path}")
        return verified(blocks, file.sha256, file.path), file.size
    try:
        path = locate(desks.folder_of(here.site, record), file.path)
        if stat.S_ISREG((status := path.lstat()).st_mode):
            return blocks_of(disk.open_regular(path), status.st_size), status.st_size
    except FileNotFoundError:
        pass
    raise NotPossible(f"{file.path} has just been moved or removed. Load the page again.")


def _begun(blocks: Iterator[bytes]) -> Iterator[bytes]:
    """Read the first block now, while a fault can still be answered with a page."""
    return chain([next(blocks, b"")], blocks)
