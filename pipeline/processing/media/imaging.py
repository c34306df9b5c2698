"""Image conversions with libvips, and Pillow for what that cannot read. It runs in the child process of `libraries`.

The last image stays decoded until `forget`, so that all its copies come from one reading.
"""

import os
from dataclasses import dataclass
from typing import Any

import pyvips

from pipeline.formats.families import family_by_beginning
from pipeline.formats.technical import PILLOW_FORMATS, bits_per_sample
from pipeline.formats.validation import validate
from pipeline.message import Message
from pipeline.processing.media import MadeCopy, ToolFailed, Unsuited, as_clause

pyvips.cache_set_max(0)
_VIPS = ("libvips", ".".join(str(pyvips.version(part)) for part in range(3)))
_JPEG_LIMIT, _CLASSIC_TIFF_LIMIT, _DRAWING_SIZE = 65500, 4_000_000_000, 2000
_NEW_SUBFILE_TYPE = 254
_SAMPLE_BYTES = {"uchar": 1, "char": 1, "ushort": 2, "short": 2, "double": 8}
_PILLOW_MODES = {"L": "b-w", "LA": "b-w", "RGB": "srgb", "RGBA": "srgb", "CMYK": "cmyk", "I;16": "grey16"}


@dataclass
class _Source:
    path: str
    image: Any
    """Its first page."""
    loader: str
    pages: int = 1
    caveat: str = ""
    cut_to_8_bits: bool = False
    preview: Any = None
    """A small version of its access copy."""

    @property
    def library(self) -> tuple[str, str]:
        if self.loader != "pillow":
            return _VIPS
        return f"libvips, from Pillow {_pillow().__version__}", _VIPS[1]


_current: _Source | None = None


def forget() -> None:
    global _current
    _current = None


def version() -> str:
    return f"libvips {_VIPS[1]}, Pillow {_pillow().__version__}"


def tiff(path: str, target: str, max_pixels: int) -> MadeCopy:
    source = _open(path, max_pixels)
    if source.cut_to_8_bits:
        raise ToolFailed(Message("image-too-deep", "it has over 8 bits a sample, and Pillow would drop the rest"))
    if source.pages > 1 and source.loader != "tiffload":
        raise Unsuited(Message("image-animated", "it is animated, and a TIFF would lose that"))
    image, library = source.image, source.library
    if source.pages > 1:
        library = _tiff_pages(source, target, max_pixels)
    else:
        _save_tiff(image, target)
    last = pyvips.Image.tiffload(target, page=source.pages - 1, access="sequential", fail_on="error")
    if last.get("n-pages") != source.pages or (source.pages == 1 and _size(last) != _size(image)):
        raise ToolFailed(Message("image-copy-pages-differ", "the copy has another size or number of pages"))
    last.crop(0, 0, last.width, 1).avg()
    if not (report := validate("tiff", target))["valid"]:
        raise ToolFailed(Message("image-copy-invalid", "the copy is not a valid TIFF: {fault}", fault=report["note"]))
    return MadeCopy("opened with libvips; its size and pages match, and its structure is valid", source.caveat, library)


def jpeg(path: str, target: str, max_pixels: int, size: int | None) -> MadeCopy:
    source = _open(path, max_pixels)
    if source.pages > 1:
        raise Unsuited(
            Message(
                "image-of-several-pages",
                "it has {pages} pages or frames, and a JPEG would show only one",
                pages=source.pages,
            )
        )
    image = _for_screens(source.image, size or _JPEG_LIMIT)
    source.preview = _save_jpeg(image, target)
    return MadeCopy("decoded with libvips; its size matches", source.caveat, source.library)


def thumbnail(path: str, target: str, max_pixels: int, size: int) -> MadeCopy:
    source = _open(path, max_pixels)
    enough = source.preview is not None and max(_size(source.preview)) >= size
    _save_jpeg(_for_screens(source.preview if enough else source.image, size), target)
    return MadeCopy("decoded with libvips; its size matches", "", source.library)


def read_through(path: str, max_pixels: int) -> None:
    """Decode what another program made."""
    image = _decode(path, max_pixels)
    image.image.avg()
    if image.caveat:
        raise ToolFailed(Message("image-copy-damaged", "the copy is damaged"))


def _open(path: str, max_pixels: int) -> _Source:
    global _current
    if _current is None or _current.path != path:
        _current = None
        _current = _decode(path, max_pixels)
    return _current


def _decode(path: str, max_pixels: int) -> _Source:
    # The loader is named, since libvips would otherwise try every one that it has on a depositor's bytes.
    with open(path, "rb") as stream:
        head = stream.read(16)
    family = "webp" if head[8:12] == b"WEBP" else family_by_beginning(path)
    if family not in ("jpeg", "png", "gif", "tiff", "webp"):
        is_xml = head.lstrip(b"\xef\xbb\xbf \t\r\n")[:1] in (b"<", b"")
        return _drawing(path) if is_xml else _through_pillow(path, max_pixels)
    loader, caveat = f"{family}load", ""
    try:
        try:
            image = _load(loader, path, max_pixels, "warning" if family == "jpeg" else "error")
        except pyvips.Error:
            if family != "jpeg":
                raise
            image = _load(loader, path, max_pixels, "error")
            caveat = Message(
                "image-original-faulty", "the decoder met faults in the original, so the copy may show damage"
            )
    except pyvips.Error as error:
        if family == "tiff" and validate("tiff", path)["valid"]:  # This libvips lacks some of TIFF's codings.
            return _through_pillow(path, max_pixels)
        cause = as_clause((error.detail or error.message).strip().splitlines()[0])
        raise ToolFailed(Message("image-undecodable", "it cannot be decoded: {cause}", cause=cause)) from None
    pages = image.get("n-pages") if image.get_typeof("n-pages") else 1
    if family == "tiff" and pages > 1 and _has_only_previews(path):
        pages = 1
    if family == "png":
        with open(path, "rb") as stream:
            before, animated, rest = stream.read(1 << 16).partition(b"\0\0\0\x08acTL")
        pages = int.from_bytes(rest[:4]) if animated and b"IDAT" not in before else 1
    return _Source(path, image, loader, pages, caveat)


def _has_only_previews(path: str) -> bool:
    """Whether all that follows a TIFF's first image is marked as a smaller version of it."""
    try:
        with _pillow().open(path, formats=["TIFF"]) as picture:
            for number in range(1, picture.n_frames):
                picture.seek(number)
                if not picture.tag_v2.get(_NEW_SUBFILE_TYPE, 0) & 1:
                    return False
    except (OSError, SyntaxError):
        return False
    return True


def _load(loader: str, path: str, max_pixels: int, fail_on: str) -> Any:
    image = getattr(pyvips.Image, loader)(path, fail_on=fail_on)
    _within(image.width * image.height, max_pixels)
    image.getpoint(0, 0)  # Decodes all of it: to memory, or to a temporary file if it is large.
    return image


def _drawing(path: str) -> _Source:
    """Draw an SVG. Loaded from bytes it has no folder, and librsvg then follows no reference out of it."""
    with open(path, "rb") as stream:
        data = stream.read()
    scale = _DRAWING_SIZE / max(_size(pyvips.Image.svgload_buffer(data)))
    return _Source(path, pyvips.Image.svgload_buffer(data, scale=scale).copy_memory(), "svgload")


def _pillow() -> Any:
    import PIL.Image

    PIL.Image.MAX_IMAGE_PIXELS = None
    return PIL.Image


def _through_pillow(path: str, max_pixels: int) -> _Source:
    with open(path, "rb") as stream:
        try:
            picture = _pillow().open(stream, formats=PILLOW_FORMATS)
        except OSError:
            raise ToolFailed(
                Message("image-unreadable", "neither libvips nor Pillow can read it as an image")
            ) from None
        _within(picture.width * picture.height, max_pixels)
        info, deep = picture.info, bits_per_sample(picture, path) > 8
        pages = picture.n_frames if picture.format == "TIFF" else 1
        profile = info.get("icc_profile") or (_jp2_profile(path) if picture.format == "JPEG2000" else None)
        if picture.mode.startswith("I"):
            picture = picture.convert("I;16")
        elif picture.mode not in _PILLOW_MODES:
            picture = picture.convert(
                "L" if picture.mode == "1" else "RGBA" if picture.has_transparency_data else "RGB"
            )
        sample = "ushort" if picture.mode == "I;16" else "uchar"
        image = pyvips.Image.new_from_memory(picture.tobytes(), *picture.size, len(picture.getbands()), sample)
    across, down = (float(dots or 72) / 25.4 for dots in info.get("dpi", (72, 72)))
    image = image.copy(interpretation=_PILLOW_MODES[picture.mode], xres=across, yres=down)
    if profile:
        image.set_type(pyvips.GValue.blob_type, "icc-profile-data", profile)
    return _Source(path, image, "tiffload" if pages > 1 else "pillow", pages, cut_to_8_bits=deep and sample == "uchar")


def _jp2_profile(path: str) -> bytes | None:
    """The colour profile of a JP2 file, which Pillow does not read."""
    with open(path, "rb") as stream:
        before, box, rest = stream.read(1 << 20).partition(b"colr")
    return rest[3 : int.from_bytes(before[-4:]) - 8] if box and rest[:1] in (b"\2", b"\3") else None


def _within(pixels: int, max_pixels: int) -> None:
    if pixels > max_pixels:
        raise ToolFailed(
            Message(
                "image-too-large",
                "it has {megapixels:,.0f} megapixels, more than tools.max_megapixels allows",
                megapixels=pixels / 1000000.0,
            )
        )


def _size(image: Any) -> tuple[int, int]:
    return image.width, image.height


def _save_tiff(image: Any, target: str) -> None:
    size = image.width * image.height * image.bands * _SAMPLE_BYTES.get(image.format, 4)
    bilevel = image.bands == 1 and image.get_typeof("bits-per-sample") and image.get("bits-per-sample") == 1
    depth = {"bitdepth": 1} if bilevel and not image.get_typeof("palette") else {}
    image.tiffsave(target, bigtiff=size > _CLASSIC_TIFF_LIMIT, resunit="inch", **depth)


def _tiff_pages(source: _Source, target: str, max_pixels: int) -> tuple[str, str]:
    """Copy a TIFF page by page, and return the library used. Pages may differ in size and depth."""
    from PIL import TiffImagePlugin

    single = f"{target}.page"
    with TiffImagePlugin.AppendingTiffWriter(target, new=True) as writer:
        for number in range(source.pages):
            page = pyvips.Image.tiffload(source.path, page=number, access="sequential", fail_on="error")
            _within(page.width * page.height, max_pixels)
            _save_tiff(page, single)
            with open(single, "rb") as stream:
                writer.write(stream.read())
            writer.newFrame()
    os.unlink(single)
    return f"libvips, joined by Pillow {_pillow().__version__}", _VIPS[1]


def _for_screens(image: Any, size: int) -> Any:
    """The image upright, opaque, in 8-bit grey or sRGB, and at most `size` pixels each way."""
    if image.get_typeof("orientation") and image.get("orientation") != 1:
        image = image.autorot()
    if image.get_typeof("icc-profile-data") and not _is_srgb(image.get("icc-profile-data")):
        image = image.icc_transform("srgb", embedded=True)
    if image.interpretation not in ("srgb", "b-w") or image.format != "uchar":
        image = image.colourspace("b-w" if image.bands < 3 else "srgb")
    if image.hasalpha():
        image = image.flatten(background=255)
    return image.thumbnail_image(size, height=size) if max(_size(image)) > size else image


def _is_srgb(profile: bytes) -> bool:
    return b"sRGB" in profile or "sRGB".encode("utf-16-be") in profile


def _save_jpeg(image: Any, target: str) -> Any:
    """Save a JPEG, and return it decoded at reduced size. Only the profile is kept: Exif may give an address."""
    image.jpegsave(target, Q=85, keep="icc")
    shrink = 8 if min(_size(image)) >= 8 else 1
    decoded = pyvips.Image.jpegload(target, shrink=shrink, access="sequential", fail_on="warning").copy_memory()
    if _size(decoded) != (image.width // shrink, image.height // shrink):
        raise ToolFailed(Message("image-copy-size-differs", "the copy has another size"))
    return decoded
