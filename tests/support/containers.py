"""Makes the containers that no free program writes, and reads a container without a site."""

import struct
import zlib

from pipeline.formats.containers.budget import Budget
from pipeline.formats.containers.contents import ContainerContents
from pipeline.formats.containers.kinds import container_kind
from pipeline.formats.containers.reading import read_container
from pipeline.settings.limits import LimitSettings
from tests.support.needs import lacking
from tests.support.site import make_tree

HARD_LINK, COPY = 4, 5


def lone(tmp_path, name, data):
    return make_tree(tmp_path / "drop", {name: data}) / name


def needs_libarchive():
    try:
        import libarchive
    except (OSError, AttributeError, TypeError):
        lacking("libarchive is not installed")
    return libarchive


def read(tmp_path, data, name="x", **options):
    """A container's files by name, with its contents."""
    path = make_tree(tmp_path, {name: data}) / name
    contents = ContainerContents(tmp_path, Budget(name, len(data), LimitSettings(), 0), **options)
    read_container(path, container_kind(path, name), contents)
    return {member.name: member.data.read_bytes() for member in contents.members if member.data}, contents


def patched(data, **fields):
    """A zip of one entry, with fields of both its headers overwritten."""
    places = {"flags": (6, 8, "<H"), "method": (8, 10, "<H"), "crc": (14, 16, "<I"), "size": (22, 24, "<I")}
    changed, directory = bytearray(data), data.rindex(b"PK\1\2")
    for name, value in fields.items():
        local, central, form = places[name]
        struct.pack_into(form, changed, local, value)
        struct.pack_into(form, changed, directory + central, value)
    return bytes(changed)


def _number(value):
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + _number(value >> 7)


def _rar5_block(kind, body, data=b"", extra=b"", flags=0):
    sizes = (_number(len(extra)) if extra else b"") + (_number(len(data)) if kind in (2, 3) else b"")
    header = _number(kind) + _number(flags | bool(extra) | 2 * (kind in (2, 3))) + sizes + body + extra
    header = _number(len(header)) + header
    return struct.pack("<I", zlib.crc32(header)) + header + data


def rar5_entry(name, data=b"", *, size=None, crc=None, refers=None, locked=False, packing=0, service=False):
    """One entry, stored unless `packing` says otherwise. `refers` is HARD_LINK or COPY, with the target."""
    records = []
    if refers:
        records.append(bytes([5, refers[0], 0, len(refers[1])]) + refers[1].encode())
    if locked:
        records.append(bytes([1, 0, 0, 15]) + bytes(32))
    body = _number(4) + _number(len(data) if size is None else size) + _number(0o100644)
    body += struct.pack("<I", zlib.crc32(data) if crc is None else crc)
    body += _number(packing) + _number(1) + _number(len(name.encode())) + name.encode()
    return _rar5_block(3 if service else 2, body, data, b"".join(_number(len(record)) + record for record in records))


def rar5(*entries):
    return b"Rar!\x1a\x07\1\0" + _rar5_block(1, b"\0") + b"".join(entries) + _rar5_block(5, b"\0")


def old_rar_volumes(name, data, count):
    """One stored file across RAR 2 volumes, which are neither numbered nor closed with an end mark."""

    def block(kind, flags, body):
        header = struct.pack("<BHH", kind, flags, 7 + len(body)) + body
        return struct.pack("<H", zlib.crc32(header) & 0xFFFF) + header

    volumes, length = [], -(-len(data) // count)
    for number in range(count):
        part, is_last = data[number * length : (number + 1) * length], number == count - 1
        crc = zlib.crc32(data if is_last else part)
        fields = struct.pack("<IIBIIBBHI", len(part), len(data), 3, crc, 0x2A432000, 20, 0x30, len(name), 0o100644)
        header = block(0x74, 0x8000 | bool(number) | 2 * (not is_last), fields + name.encode())
        volumes.append(b"Rar!\x1a\x07\0" + block(0x73, 1, bytes(6)) + header + part)
    return volumes
