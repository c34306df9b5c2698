"""Makes bags and containers as other people's tools do, and reads a deposit back from its AIP."""

import hashlib
import io
import json
import os
import struct
import tarfile
import zipfile
import zlib

from tests.support.outputs import payload
from tests.support.site import make_tree


def as_bytes(content):
    return content if isinstance(content, bytes) else content.encode()


def md5(content):
    return hashlib.md5(as_bytes(content)).hexdigest()


def bag_files(files, listed=None, info=""):
    """A bag's files. `listed` gives the manifest's spelling of a name, or None to leave it out."""
    spelt = {name: name for name in files} | (listed or {})
    manifest = "".join(f"{md5(files[name])}  data/{written}\n" for name, written in spelt.items() if written)
    tags = {"bagit.txt": "BagIt-Version: 1.0\nTag-File-Character-Encoding: UTF-8\n", "manifest-md5.txt": manifest}
    return tags | ({"bag-info.txt": info} if info else {}) | {f"data/{name}": data for name, data in files.items()}


def make_bag(root, files, listed=None, info=""):
    return make_tree(root, bag_files(files, listed, info))


class _RawName(zipfile.ZipInfo):
    def _encodeFilenameFlags(self):
        return self.filename.encode("latin-1"), self.flag_bits


def zipped(files, system=3, method=zipfile.ZIP_DEFLATED):
    """A name given as bytes is written as it is, with no mark of its encoding. None is a folder."""
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, content in files.items() if isinstance(files, dict) else files:
            entry = _RawName(name.decode("latin-1")) if isinstance(name, bytes) else zipfile.ZipInfo(name)
            entry.filename += "/" if content is None else ""
            entry.create_system, entry.compress_type, entry.date_time = system, method, (2001, 2, 3, 4, 5, 6)
            archive.writestr(entry, content or "")
    return buffer.getvalue()


def tarred(files, compression=""):
    """A content given as a dict sets the entry's own fields, for a link or a device."""
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode=f"w:{compression}") as archive:
        for name, content in files.items():
            entry = tarfile.TarInfo(os.fsdecode(name))
            data = b"" if content is None or isinstance(content, dict) else as_bytes(content)
            entry.size, entry.mtime = len(data), 981173106
            entry.type = tarfile.DIRTYPE if content is None else tarfile.REGTYPE
            for key, value in content.items() if isinstance(content, dict) else ():
                setattr(entry, key, value)
            archive.addfile(entry, io.BytesIO(data))
    return buffer.getvalue()


def seven_zipped(files, password=None):
    import py7zr

    filters = None if password else [{"id": py7zr.FILTER_LZMA2, "preset": 1}]
    with py7zr.SevenZipFile(buffer := io.BytesIO(), "w", password=password, filters=filters) as archive:
        for name, content in files.items():
            archive.writestr(as_bytes(content), name)
    return buffer.getvalue()


def rarred(files):
    """RAR 4 with nothing compressed: no free program writes the format."""

    def block(kind, flags, body):
        header = struct.pack("<BHH", kind, flags, 7 + len(body)) + body
        return struct.pack("<H", zlib.crc32(header) & 0xFFFF) + header

    parts = [b"Rar!\x1a\x07\0", block(0x73, 0, bytes(6))]
    for name, content in files.items():
        data, spelt = as_bytes(content), name.replace("/", "\\").encode()
        fields = (len(data), len(data), 3, zlib.crc32(data), 0x2A432000, 20, 0x30, len(spelt), 0o100644)
        parts += [block(0x74, 0x8000, struct.pack("<IIBIIBBHI", *fields) + spelt), data]
    return b"".join([*parts, block(0x7B, 0, b"")])


def inventory(package):
    return [json.loads(line) for line in payload(package)["inventory.jsonl"].splitlines()[1:]]


def rebuilt(package, origin="deposit"):
    """The deposit from the AIP alone, with none of Muniment's code: bytes, None for a folder, or a link's target."""
    held = payload(package)
    tree = {}
    for entry in map(json.loads, held["inventory.jsonl"].splitlines()[1:]):
        if entry["origin"] == origin and entry["kind"] != "special":
            if entry["kind"] == "link":
                tree[entry["original_path"]] = f"-> {entry['facts']['target']}"
            elif entry["kind"] == "folder":
                tree[entry["original_path"]] = None
            elif "removed" not in entry:
                tree[entry["original_path"]] = held[entry["path"]]
    return tree


def tree_of(root):
    """A folder in the form that `rebuilt` gives."""
    tree = {}
    for folder, folders, files in os.walk(root):
        for path in (os.path.join(folder, name) for name in folders + files):
            if os.path.islink(path):
                tree[os.path.relpath(path, root)] = f"-> {os.readlink(path)}"
            elif os.path.isdir(path):
                tree[os.path.relpath(path, root)] = None
            elif os.path.isfile(path):
                with open(path, "rb") as stream:
                    tree[os.path.relpath(path, root)] = stream.read()
    return tree


def warned(package, *words):
    """The warnings that have all these words."""
    return [warning for warning in package["warnings"] if all(word in warning for word in words)]
