"""Small pictures in many forms, and the converters run on them without a workflow."""

import io
import struct
import zlib
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image, ImageDraw

from pipeline.processing.media.making_copies import Order, convert_batch
from pipeline.processing.media.rules import Rule
from pipeline.processing.media.tools import Tools
from pipeline.site import Site

CONVERTERS = {"preservation": "tiff", "access": "jpeg", "thumbnail": "image-thumbnail"}


def scene(size=(240, 180)):
    """A picture with no symmetry: red at the top left, blue at the bottom right, over a gradient."""
    image = Image.linear_gradient("L").resize((240, 180)).convert("RGB")
    draw = ImageDraw.Draw(image)
    draw.rectangle((0, 0, 70, 50), "red")
    draw.rectangle((190, 120, 240, 180), "blue")
    draw.ellipse((90, 60, 150, 130), "yellow")
    return image.resize(size)


def noise(shape, bits=8):
    return (
        np.random.default_rng(1)
        .integers(0, 1 << bits, shape)
        .astype("u1" if bits <= 8 else "u2" if bits <= 16 else "u4")
    )


def saved(image, format, **options):
    image.save(stream := io.BytesIO(), format, **options)
    return stream.getvalue()


def tiff(samples, **options):
    tifffile.imwrite(stream := io.BytesIO(), samples, **{"compression": "zlib", "metadata": None} | options)
    return stream.getvalue()


def packed_rows(samples, bits):
    rows = ["".join(f"{value:0{bits}b}" for value in row.flat) for row in samples]
    size = -(-len(rows[0]) // 8)
    return [int(row.ljust(8 * size, "0"), 2).to_bytes(size) for row in rows]


def packed_tiff(samples, bits):
    """A compressed grey TIFF of any depth, which tifffile does not write."""
    strip = zlib.compress(b"".join(packed_rows(samples, bits)))
    height, width = samples.shape
    fields = {256: width, 257: height, 258: bits, 259: 8, 262: 1, 273: 110, 278: height, 279: len(strip)}
    entries = b"".join(struct.pack("<HHII", tag, 3, 1, value) for tag, value in fields.items())
    return b"II*\0" + struct.pack("<IH", 8, len(fields)) + entries + bytes(4) + strip


def png(samples, bits, kind, *chunks):
    """A PNG of any depth and colour type, with further chunks as (name, body)."""
    header = struct.pack(">2I5B", *samples.shape[1::-1], bits, kind, 0, 0, 0)
    data = zlib.compress(b"".join(b"\0" + row for row in packed_rows(samples, bits)))
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        len(body).to_bytes(4) + name + body + zlib.crc32(name + body).to_bytes(4)
        for name, body in ((b"IHDR", header), *chunks, (b"IDAT", data), (b"IEND", b""))
    )


def tools_of(site):
    return Tools(Site.open(site.root))


def converted(site, files, purposes=CONVERTERS):
    """By name and purpose, what came of our converter, with the path of any copy as its `file_name`."""
    (folder := site.root.parent / "pictures").mkdir()
    rules = {
        purpose: [Rule(name=purpose, purpose=purpose, formats=[".any"], converter=CONVERTERS[purpose])]
        for purpose in purposes
    }
    for name, data in files.items():
        (folder / name).write_bytes(data)
    orders = [Order(str(folder / name), None, rules) for name in files]
    return {
        name: {
            purpose: tried[-1]._replace(file_name=Path(folder, tried[-1].file_name)) for purpose, tried in of.items()
        }
        for name, of in zip(files, convert_batch(orders, folder, folder, tools_of(site)), strict=True)
    }
