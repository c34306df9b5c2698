"""Small files of many formats, and a short workflow with one gate."""

import io
import struct
import subprocess
import wave
from pathlib import Path
from urllib.parse import unquote

import pypdf
import yaml
from PIL import Image

from tests.support.needs import program
from tests.support.outputs import mets, payload
from tests.support.site import make_tree

STEPS = [
    *("verify-structure", "assign-identities", "sanitize-names", "identify-formats"),
    *("characterize-files", "validate-files", "take-manual-copies", "normalize", "gate"),
    *("take-submission-documentation", {"id": "normalize-documentation", "run": "normalize"}),
    *("remove-leftovers", "compile-mets", "generate-dip", "build-seda", "submit-to-vitam"),
    *({"id": "complete-mets", "run": "compile-mets"}, "store-aip", "delete-working-copy"),
]


def picture(format="PNG", colour="red", size=(40, 30), mode="RGB", **options):
    stream = io.BytesIO()
    Image.new(mode, size, colour).save(stream, format, **options)
    return stream.getvalue()


def opened(data):
    image = Image.open(io.BytesIO(data))
    image.load()
    return image


def colour_of(data):
    """The nearest plain colour to the middle of a picture."""
    image = opened(data).convert("RGB")
    pixel = tuple(round(value / 255) for value in image.getpixel((image.width // 2, image.height // 2)))
    return {(1, 0, 0): "red", (0, 1, 0): "lime", (0, 0, 1): "blue", (1, 1, 1): "white"}.get(pixel, pixel)


def sound(width=2):
    stream = io.BytesIO()
    with wave.open(stream, "wb") as writer:
        writer.setparams((1, width, 8000, 0, "NONE", ""))
        writer.writeframes(bytes(range(240)) * 20)
    return stream.getvalue()


def aiff(frames=4, held=4):
    common = b"COMM" + struct.pack(">IhIhhQ", 18, 1, frames, 16, 0x400B, 0xFA << 56)
    body = b"AIFF" + common + b"SSND" + struct.pack(">III", 8 + 2 * held, 0, 0) + bytes(2 * held)
    return b"FORM" + struct.pack(">I", len(body)) + body


def pdf(pages=2, password=None):
    writer, stream = pypdf.PdfWriter(), io.BytesIO()
    for _ in range(pages):
        writer.add_blank_page(200, 100)
    if password is not None:
        writer.encrypt(password, "owner", algorithm="RC4-128")
    writer.write(stream)
    return stream.getvalue()


def recording(path, *arguments):
    subprocess.run([program("ffmpeg"), "-v", "error", "-f", "lavfi", "-i", *arguments, path], check=True)
    return path.read_bytes()


def take_in(site, files, *arguments):
    """The package, at its gate unless `arguments` say --approve-all."""
    (site.root / "workflows/media.yml").write_text(yaml.safe_dump({"name": "media", "steps": STEPS}))
    deposit = files if isinstance(files, Path) else make_tree(site.root.parent / "deposit", files)
    return site.ingest(deposit, "--workflow", "media", *arguments)


def completed(site, files):
    package = take_in(site, files, "--approve-all")
    assert package["state"] == "completed", package
    return package


def at_gate(site, files):
    """The package's folder."""
    package = take_in(site, files)
    assert (package["state"], package["step"]) == ("waiting", "gate"), package
    return Path(package["path"])


def approved(site, folder):
    assert site.run("approve", folder.name[-36:]).status == 0
    package = site.status(folder.name[-36:])
    assert package["state"] == "completed", package
    return package


def set_rules(site, *rules):
    (site.root / "etc/normalization.yml").write_text(yaml.safe_dump({"rules": list(rules)}))


def groups(package):
    """By the name of each original in the AIP: its `id`, and for each use the (path, bytes) of its copy."""
    held, by_group = payload(package), {}
    for file in mets(package).iter("{*}file"):
        path = unquote(file[0].get("{http://www.w3.org/1999/xlink}href"))
        group = by_group.setdefault(file.get("GROUPID"), {"id": file.get("GROUPID")[6:]})
        assert file.getparent().get("USE") not in group
        group[file.getparent().get("USE")] = path, held[path]
    return {
        group[use][0].removeprefix("objects/"): group
        for group in by_group.values()
        for use in ("original", "submissionDocumentation")
        if use in group
    }


def shown(package, folder="objects"):
    """What the DIP holds, by the UUID that each name starts with."""
    files = list(Path(package["dip"], folder).iterdir())
    assert len(files) == len({file.name[:36] for file in files})
    return {file.name[:36]: file for file in files}


def warned(package, *words):
    return [warning for warning in package["warnings"] if all(word in warning for word in words)]
